"""What `delayed` fits anew for each speaker that it is asked to decode, from that speaker's own speech.

Ten words fix a room, but not what each later talker adds to it. Mean normalisation leaves a channel that depends
on the talker, the position and the share of pauses, so each speaker gets an offset to h, by Gauss-Newton on the
static means. Each order of the features then gets an affine transform, as in fMLLR. Both have Gaussian priors,
so little speech moves them little.

The frames are labelled by a phone loop on a merged model. That takes a fraction of a decoding pass, and no graph:
decoding, aligning and `compute-likes` all see the same likelihoods.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from roomadapt.features.settings import Features
from roomadapt.features.voice import Voice
from roomadapt.graphs.phone_loop import phone_loop
from roomadapt.hmm.feature_transform import TransformStatistics
from roomadapt.hmm.merging import merged
from roomadapt.hmm.system import System
from roomadapt.hmm.weights import DURATION_SCALE
from roomadapt.methods.delayed.gaussians import ACOUSTIC_SCALE, Composed, Gaussians, by_order, domain_of
from roomadapt.search.viterbi import Pruning, best_path

if TYPE_CHECKING:
    from roomadapt.methods.delayed.room import Room

MERGED_RATIO = 5
STRIDE = 2  # neighbouring frames say much the same, so only every other one is used
PHONE_COST = 1.5
PRUNING = Pruning(ACOUSTIC_SCALE, beam=5.0)  # a beam below the cost of a phone would never leave the first
FIRST_ROUND_FRAMES = 400  # a fit on these few sharpens the labels of all
CHANNEL_PRIOR_FRAMES, TRANSFORM_PRIOR_FRAMES = 15.0, 50.0
NEWTON_STEPS, SWEEPS = 3, 2
PAUSE_WEIGHT = 0.1  # or long pauses would decide the transform


class _Speech(NamedTuple):
    values: np.ndarray  # (frames, dim), untransformed
    log_late: np.ndarray  # (frames, orders * bands): log r and its deltas
    scale: np.ndarray


class _Labelled(NamedTuple):
    """Speech with a Gaussian for each frame."""

    speech: _Speech
    gaussians: Gaussians
    log_late: np.ndarray  # (orders, frames, bands)
    weights: np.ndarray  # (frames, 1)


class VoiceFitter:
    """Holds what all speakers share."""

    def __init__(self, room: "Room", system: System) -> None:
        gmm, transitions = system.gmm, system.transitions
        self.room, self.system, self.mel = room, system, domain_of(system.settings)
        self.loop = phone_loop(transitions, DURATION_SCALE, PHONE_COST)
        self.small = replace(system, gmm=merged(gmm, MERGED_RATIO))
        self.apart = replace(system, gmm=gmm.apart())
        self.variance = gmm.variances.mean(0)
        self.mean_square = np.average(gmm.variances + gmm.means**2, 0, gmm.weights)

        # No lang directory is at hand to name the silence, but it is the quietest phone.
        phones, _, pdfs = transitions.triples.T
        levels = gmm.pdf_average(gmm.means[:, [system.settings.energy_index % self.mel.num_ceps]])[pdfs, 0]
        quietest = min(transitions.topology.phones, key=lambda phone: levels[phones == phone].mean())
        self.is_pause = np.isin(np.arange(gmm.num_pdfs), pdfs[phones == quietest])

    def fit(self, excerpts: Sequence[Features]) -> Voice:
        speech = _Speech(
            np.concatenate([excerpt.values[::STRIDE] for excerpt in excerpts]),
            np.concatenate([self.room.log_late(self.system.settings, excerpt)[::STRIDE] for excerpt in excerpts]),
            np.mean([excerpt.scale for excerpt in excerpts], 0),
        )
        rounds = [speech]
        if len(speech.values) > FIRST_ROUND_FRAMES:
            few = slice(FIRST_ROUND_FRAMES)
            rounds.insert(0, _Speech(speech.values[few], speech.log_late[few], speech.scale))
        dim = self.system.gmm.dim
        voice = Voice(np.zeros(self.mel.num_ceps), np.eye(dim, dim + 1))
        for part in rounds:
            labelled = self._labelled(part, voice)
            channel = self._channel(labelled, np.asarray(voice.channel))
            voice = Voice(channel, self._transform(labelled, channel))
        return voice

    def _labelled(self, speech: _Speech, voice: Voice) -> _Labelled:
        """By the likeliest Gaussian in the pdf of the phone loop's best path."""
        gmm, features = self.system.gmm, voice.applied_to(Features(speech.values, speech.scale))
        frames = self.room.frame_arrays(self.system.settings, features, speech.log_late)
        path = best_path(self.loop, self.room.scorer_of(self.small, frames, features), PRUNING)
        pairs = gmm.candidates(self.system.transitions.ids.pdf[path.ids])
        scores = self.room.scorer_of(self.apart, frames, features).at(pairs.frames, pairs.gaussians)
        labels = pairs.cheapest(-scores)
        return _Labelled(
            speech,
            Gaussians(self.mel, gmm, labels, speech.scale),
            by_order(speech.log_late, self.mel.num_bands),
            np.where(self.is_pause[gmm.pdf_of[labels]], PAUSE_WEIGHT, 1.0).astype(np.float32)[:, None],
        )

    def _composed(self, labelled: _Labelled, channel: np.ndarray) -> Composed:
        return labelled.gaussians.composed(replace(self.room, channel=self.room.channel + channel), labelled.log_late)

    def _channel(self, labelled: _Labelled, channel: np.ndarray) -> np.ndarray:
        mel, size, (values, _, scale) = self.mel, self.mel.num_ceps, labelled.speech
        observed = (values[:, :size] * scale[:size]).astype(np.float32)
        prior = CHANNEL_PRIOR_FRAMES / (self.variance * scale**2)[:size]
        per_band = np.einsum("cb,bd->bcd", mel.analysis, mel.synthesis).reshape(mel.num_bands, -1).astype(np.float32)
        for _ in range(NEWTON_STEPS):
            composed = self._composed(labelled, channel)
            slopes = (composed.share @ per_band).reshape(-1, size)  # of each static mean by h: A diag(f) B
            weighted = slopes.T * (labelled.weights / composed.variances[0]).ravel()
            gradient = weighted @ (observed - composed.means[0]).ravel() - prior * channel
            channel = channel + np.linalg.solve(weighted @ slopes + np.diag(prior), gradient)
        return channel

    def _transform(self, labelled: _Labelled, channel: np.ndarray) -> np.ndarray:
        size, (values, _, scale), weights = self.mel.num_ceps, labelled.speech, labelled.weights
        composed, matrix = self._composed(labelled, channel), np.zeros((len(scale), len(scale) + 1))
        for order, (means, variances) in enumerate(zip(composed.means, composed.variances, strict=True)):
            own = slice(order * size, (order + 1) * size)
            precisions = weights * np.float32(scale[own] ** 2) / variances
            pulls = precisions * means / np.float32(scale[own])
            stats = TransformStatistics.of(values[:, own], precisions, pulls, float(weights.sum()))
            prior = TRANSFORM_PRIOR_FRAMES * np.outer(1 / self.variance[own], np.append(self.mean_square[own], 2))
            block = stats.drawn_to_identity(prior).maximised(np.eye(size, size + 1), SWEEPS)
            matrix[own, own], matrix[own, -1] = block[:, :-1], block[:, -1]
        return matrix
