"""Fitting a speaker just before their speech is scored: label its frames, fit an affine transform, and repeat.

That is the first pass of a SAT model, as in Kaldi's decode_fmllr.sh: the first labels come from the alignment
model, and the transform is fitted against the model proper. `delayed` does the same through its room. A Gaussian
prior draws the transform to the identity, so little speech moves it little.

The frames are labelled by a phone loop on a merged model. That takes a fraction of a decoding pass, and no graph:
decoding, aligning and `compute-likes` all see the same likelihoods.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from roomadapt.base.sampling import spread_evenly
from roomadapt.features.dynamics import affine
from roomadapt.features.settings import Features, FeatureSettings
from roomadapt.features.utterance import Utterance
from roomadapt.features.voice import Voice
from roomadapt.graphs.phone_loop import phone_loop
from roomadapt.hmm.feature_transform import TransformStatistics
from roomadapt.hmm.gmm import Gmm
from roomadapt.hmm.merging import merged
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.search.viterbi import Pruning, best_path

VOICE_FRAMES, EXCERPT_FRAMES = 6000, 1000  # a voice is fitted on so much speech, in pieces no longer than this
MERGED_RATIO = 5
STRIDE = 2
PHONE_COST, DURATION_SCALE = 1.5, 0.4
PRUNING = Pruning(0.13, beam=5.0)  # a beam below the cost of a phone would never leave the first
PRIOR_FRAMES = 25.0
SWEEPS = 5
ROUNDS = 3
PAUSE_WEIGHT = 0.1  # or long pauses would decide the transform


def excerpts_of(
    utterances: Sequence[Utterance], settings: FeatureSettings, dim: int, features: Callable[[Utterance], Features]
) -> list[Features]:
    """Spread evenly over one speaker's speech; none if it is all silent. `dim` is that of the statics."""
    pieces = []
    num_frames = 0
    for utterance in utterances:
        statics = utterance.read_speech(dim)
        for span in (slice(start, start + EXCERPT_FRAMES) for start in range(0, len(statics), EXCERPT_FRAMES)):
            if not settings.is_silent(statics[span]):
                pieces.append((utterance, span))
                num_frames += len(statics[span])
    if not pieces:
        return []
    features = lru_cache(maxsize=1)(features)
    return [features(utterance).cut(span) for utterance, span in spread_evenly(pieces, VOICE_FRAMES, num_frames)]


class VoiceFitter:
    def __init__(
        self, settings: FeatureSettings, transitions: TransitionModel, gmm: Gmm, alignment_gmm: Gmm | None
    ) -> None:
        self.gmm = gmm
        self.pdf_of_id = transitions.ids.pdf
        self.loop = phone_loop(transitions, DURATION_SCALE, PHONE_COST)
        self.small = merged(gmm, MERGED_RATIO), gmm.apart()
        self.first = (merged(alignment_gmm, MERGED_RATIO), alignment_gmm.apart()) if alignment_gmm else self.small
        mean_square = np.average(gmm.variances + gmm.means**2, 0, gmm.weights)
        self.prior = PRIOR_FRAMES * np.outer(1 / gmm.variances.mean(0), np.append(mean_square, 2))
        phones, _, pdfs = transitions.triples.T
        levels = gmm.pdf_average(gmm.means @ settings.level_direction(gmm.dim)[:, None])[pdfs, 0]
        quietest = min(transitions.topology.phones, key=lambda phone: levels[phones == phone].mean())
        self.is_pause = np.isin(gmm.pdf_of, pdfs[phones == quietest])

    def pdfs(self, small: Gmm, values: np.ndarray) -> np.ndarray:
        return self.pdf_of_id[best_path(self.loop, small.scorer(values), PRUNING).ids]

    def fit(self, excerpts: Sequence[Features]) -> Voice:
        values = np.concatenate([excerpt.values[::STRIDE] for excerpt in excerpts])
        gmm = self.gmm
        matrix = np.eye(gmm.dim, gmm.dim + 1)
        for small, apart in [self.first] + [self.small] * (ROUNDS - 1):
            moved = affine(values, matrix)
            pairs = gmm.candidates(self.pdfs(small, moved))
            labels = pairs.cheapest(-apart.scorer(moved).at(pairs.frames, pairs.gaussians))
            weights = np.where(self.is_pause[labels], PAUSE_WEIGHT, 1.0)[:, None]
            precisions = (weights / gmm.variances[labels]).astype("f4")
            stats = TransformStatistics.of(values, precisions, precisions * gmm.means[labels], weights.sum())
            matrix = stats.drawn_to_identity(self.prior).maximised(matrix, SWEEPS)
        return Voice(None, matrix)
