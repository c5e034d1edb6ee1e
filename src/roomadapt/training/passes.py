"""What a job does with its shares in each kind of pass. It reads them from disk, and returns only statistics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from roomadapt.features.settings import Features
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.hmm.alignment import force_align
from roomadapt.hmm.feature_transform import TransformStatistics
from roomadapt.hmm.system import System
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.search.viterbi import Graph
from roomadapt.training.baum_welch import Occupancy, forward_backward
from roomadapt.training.contexts import ContextStatistics, converted, frame_contexts, moments_by_label
from roomadapt.training.estimation import Statistics, likeliest_gaussians, on_grid
from roomadapt.training.projection import ClassStatistics, mllt_statistics
from roomadapt.training.shares import ALIGNMENTS, TRANSFORMS, OpenShare, Share

BEAM = 15.0
UNALIGNED = 0  # the transition-id of the frames of an utterance that no path fits
STRIDE = 2  # neighbouring frames say much the same, so transforms are fitted on every other one
PAUSE_WEIGHT = 0.1  # or pauses would decide a speaker's transform
PRIOR_FRAMES, SWEEPS = 50.0, 5


@dataclass(frozen=True)
class Counts:
    gaussians: Statistics
    transitions: np.ndarray  # by transition-id

    def __add__(self, other: "Counts") -> "Counts":
        return Counts(self.gaussians + other.gaussians, self.transitions + other.transitions)


def first_moments(system: System, share: Share) -> np.ndarray:
    """By monophone pdf, from the guessed alignment; the last row is of the frames without a guess."""
    speech, rows = share.opened(), system.tree.num_pdfs + 1
    return moments_by_label(speech.features(system.settings, 1), speech.arrays["first_pdfs"] % rows, rows)


@dataclass(frozen=True, eq=False)
class Pass:
    system: System
    silence: frozenset[int]
    num_copies: int
    compiler: TranscriptCompiler | None = None  # for a pass that aligns
    pause_bonus: float = 0.0

    @cached_property
    def _is_pause(self) -> np.ndarray:
        """By transition-id."""
        return np.isin(self.system.transitions.ids.phone, list(self.silence))

    def _graphs(self, speech: OpenShare) -> Iterator[tuple[slice, Graph]]:
        assert self.compiler
        refunds = -self.pause_bonus * (self._is_pause & self.system.transitions.ids.ends_phone)
        for span, graph in zip(speech.utterances, speech.share.graphs(self.compiler, speech.transcripts), strict=True):
            yield span, graph.plus(refunds[graph.ids]) if self.pause_bonus else graph

    def _aligned(self, speech: OpenShare, recorded: np.ndarray) -> np.ndarray:
        """The speech as recorded is the clearest, and its alignment holds for every copy."""
        if not self.compiler:
            return speech.share.read(ALIGNMENTS)
        ids = np.full(len(recorded), UNALIGNED, np.int32)
        for span, graph in self._graphs(speech):
            if path := force_align(self.system, Features(recorded[span], np.ones(recorded.shape[1])), graph, BEAM):
                ids[span] = path.ids
        speech.share.write(ALIGNMENTS, ids)
        return ids

    def _all_paths(self, speech: OpenShare, recorded: np.ndarray) -> Occupancy:
        costs, parts = self.system.transitions.costs(1.0), []
        for span, graph in self._graphs(speech):
            part, _ = forward_backward(graph.plus(costs[graph.ids]), self.system.gmm.scorer(recorded[span]))
            parts.append(part._replace(frames=part.frames + span.start))
        return Occupancy(*map(np.concatenate, zip(*parts, strict=True)))

    def align(self, shares: Sequence[Share]) -> int:
        """Returns the number of frames that could not be aligned."""
        opened = (share.opened() for share in shares)
        return sum(int((self._aligned(s, *s.features(self.system.settings, 1)) == UNALIGNED).sum()) for s in opened)

    def count(self, shares: Sequence[Share], all_paths: bool = False, untransformed: bool = False) -> Counts:
        """If `untransformed`, frames are shared out as ever, but summed as they were before the transforms."""
        gmm, transitions = self.system.gmm, self.system.transitions
        counts = Counts(Statistics.zeros(gmm), np.zeros(len(transitions.log_probs)))
        for share in shares:
            speech = share.opened()
            for copy, plain in enumerate(speech.plain_features(self.system.settings, self.num_copies)):
                features = speech.transformed(plain, copy)
                if copy == 0:
                    frames, ids, weights = (
                        self._all_paths(speech, features)
                        if all_paths
                        else Occupancy.of_path(self._aligned(speech, features))
                    )
                    counts.transitions[:] += on_grid(np.bincount(ids, weights, len(counts.transitions)), 1.0)
                scored = features.take(frames, 0)
                summed = plain.take(frames, 0) if untransformed else scored
                counts.gaussians.add_frames(gmm, scored, transitions.ids.pdf[ids], weights / self.num_copies, summed)
        return counts

    def _contexts(self, speech: OpenShare) -> np.ndarray:
        ids = speech.share.read(ALIGNMENTS)
        return frame_contexts(ids, speech.utterances, self.system.transitions, self.silence)

    def context_statistics(self, shares: Sequence[Share]) -> ContextStatistics:
        contexts = np.zeros(0, np.int64)
        for share in shares:
            contexts = np.union1d(contexts, self._contexts(share.opened()))
        stats = ContextStatistics.zeros(contexts[contexts >= 0], self.system.gmm.dim)
        for share in shares:
            speech = share.opened()
            copies = speech.features(self.system.settings, self.num_copies)
            stats.add_frames(copies, self._contexts(speech), self.system.gmm.variances.mean(0))
        return stats

    def convert_alignments(self, earlier: TransitionModel, shares: Sequence[Share]) -> int:
        """From the ids of the `earlier` model to this one's. Returns the number of shares."""
        for share in shares:
            ids = share.read(ALIGNMENTS)
            contexts = frame_contexts(ids, share.opened().utterances, earlier, self.silence)
            share.write(ALIGNMENTS, converted(ids, contexts, earlier, self.system.transitions, self.system.tree))
        return len(shares)

    def _speech_frames(self, share: Share, stride: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """Those outside the pauses, and their pdfs."""
        ids = share.read(ALIGNMENTS)
        frames = np.flatnonzero((ids != UNALIGNED) & ~self._is_pause[ids])[::stride]
        return frames, self.system.transitions.ids.pdf[ids[frames]]

    def class_statistics(self, splice: tuple[int, int], share: Share) -> ClassStatistics:
        frames, pdfs = self._speech_frames(share)
        unprojected = np.eye((1 + sum(splice)) * self.system.static_dim)
        copies = share.opened().features(replace(self.system.settings, splice=splice, lda=unprojected), self.num_copies)
        spliced = np.concatenate([features[frames] for features in copies])
        return ClassStatistics.of(spliced, np.tile(pdfs, len(copies)), self.system.gmm.num_pdfs)

    def mllt_statistics(self, share: Share) -> TransformStatistics:
        frames, pdfs = self._speech_frames(share, STRIDE * self.num_copies)
        copies = share.opened().features(self.system.settings, self.num_copies)
        features = np.concatenate([features[frames] for features in copies])
        gaussians = likeliest_gaussians(self.system.gmm, features, np.tile(pdfs, len(copies)))
        return mllt_statistics(self.system.gmm, features, gaussians)

    def fit_transforms(self, shares: Sequence[Share]) -> int:
        """One for each turn of each copy, so that rooms are taken out as well as voices."""
        for share in shares:
            speech, ids = share.opened(), share.read(ALIGNMENTS)
            matrices = []
            for copy, plain in enumerate(speech.plain_features(self.system.settings, self.num_copies)):
                features = speech.transformed(plain, copy)
                turns = (np.arange(turn.start, turn.stop, STRIDE) for turn in speech.turns)
                matrices.append([self._transform(plain[t], features[t], ids[t]) for t in turns])
            share.write(TRANSFORMS, np.array(matrices, np.float32))
        return len(shares)

    def _transform(self, plain: np.ndarray, features: np.ndarray, ids: np.ndarray) -> np.ndarray:
        gmm = self.system.gmm
        gaussians = likeliest_gaussians(gmm, features, self.system.transitions.ids.pdf[ids])
        weights = np.where(self._is_pause[ids], PAUSE_WEIGHT, ids != UNALIGNED).astype(np.float32)
        precisions = weights[:, None] * gmm.arrays.precisions[gaussians]
        stats = TransformStatistics.of(plain, precisions, precisions * gmm.arrays.means[gaussians], weights.sum())
        return stats.drawn_to_identity(self._prior).maximised(np.eye(gmm.dim, gmm.dim + 1), SWEEPS)

    @cached_property
    def _prior(self) -> np.ndarray:
        gmm = self.system.gmm
        mean_square = np.average(gmm.variances + gmm.means**2, 0, gmm.weights)
        return PRIOR_FRAMES * np.outer(1 / gmm.variances.mean(0), np.append(mean_square, 2))
