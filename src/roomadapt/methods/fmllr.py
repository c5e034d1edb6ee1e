"""`fmllr`: Kaldi's affine transform of the features, y = A x + b, by maximum likelihood.

Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998. With W = [A b]
of shape (dim, dim + 1), z = [x; 1] and posteriors gamma, each row i in turn maximises

    count log |det A| + w_i k_i - w_i G_i w_i' / 2,    G_i = sum gamma z z' / var_i,   k_i = sum gamma mu_i z / var_i

Kaldi keeps one transform per speaker. So does this, for each speaker with enough frames, and it adds one
pooled over all speakers, for those it has not heard. A pool with too few frames gets a diagonal A.

After `delayed`, mu and var are the composed ones of each frame, and the reflection is still predicted from
the untransformed features. The room is then the same for all, and the transform is left to fit the voice.
"""

import logging
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.features.dynamics import affine
from roomadapt.features.settings import Features
from roomadapt.hmm.gmm import log_density, posteriors_of
from roomadapt.hmm.system import Adaptation, Shapes, System
from roomadapt.kaldi.archives import ArchiveWriter
from roomadapt.kaldi.stream import Writer
from roomadapt.methods.calibration import Calibration
from roomadapt.methods.method import Method, Stage

log = logging.getLogger(__name__)
SWEEPS = 10
FRAMES_AT_ONCE = 5000


@dataclass(frozen=True)
class FmllrOptions(Options):
    min_count: int = option(1000, "frames needed for a full matrix", at_least=100)
    num_iters: int = option(3, "rounds of alignment and estimation", at_least=1)


@dataclass(frozen=True, eq=False)
class Transforms(Adaptation):
    name: ClassVar[str] = "fmllr"

    pooled: np.ndarray  # (dim, dim + 1)
    speakers: list
    matrices: np.ndarray  # (speakers, dim, dim + 1)

    def shapes(self, system: System) -> Shapes:
        shape = system.gmm.dim, system.gmm.dim + 1
        return {"pooled": shape, "matrices": (len(self.speakers), *shape)}

    def of(self, speaker: str) -> np.ndarray:
        return self.matrices[self.speakers.index(speaker)] if speaker in self.speakers else self.pooled

    def filter_features(self, features: np.ndarray, speaker: str) -> np.ndarray:
        return affine(features, self.of(speaker))

    def export(self, system: System, folder: Path) -> None:
        (folder / "trans.pooled").write_bytes(Writer().matrix(self.pooled.astype(np.float32)).content)
        with (folder / "trans.1").open("wb") as stream:
            writer = ArchiveWriter(stream)
            for speaker in self.speakers:
                writer.write(speaker, self.of(speaker).astype(np.float32))


@dataclass
class _Statistics:
    quadratic: np.ndarray  # (dim, dim + 1, dim + 1): G
    linear: np.ndarray  # (dim, dim + 1): k
    count: int = 0
    log_likelihood: float = 0.0

    @classmethod
    def zeros(cls, dim: int) -> "_Statistics":
        return cls(np.zeros((dim, dim + 1, dim + 1)), np.zeros((dim, dim + 1)))

    def add(self, system: System, features: Features, pdfs: np.ndarray, matrix: np.ndarray) -> None:
        """The E-step on untransformed features, with the posteriors that `matrix` gives."""
        candidates, means, variances = system.gaussians(features, pdfs)
        errors = affine(features.values, matrix)[candidates.frames] - means
        pairs, per_frame = posteriors_of(candidates, log_density(errors, variances))
        precisions = pairs.weights[:, None] / variances
        firsts = np.flatnonzero(np.diff(pairs.frames, prepend=-1))
        extended = np.column_stack([features.values, np.ones(len(pdfs))])
        self.linear += np.add.reduceat(precisions * means, firsts).T @ extended
        self.quadratic += [(extended.T * column) @ extended for column in np.add.reduceat(precisions, firsts).T]
        self.count += len(pdfs)
        self.log_likelihood += len(pdfs) * (per_frame + np.linalg.slogdet(matrix[:, :-1])[1])

    def __add__(self, other: "_Statistics") -> "_Statistics":
        return _Statistics(*(mine + theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))

    def maximised(self, start: np.ndarray, is_full: bool) -> np.ndarray:
        dim, matrix = len(start), start.copy()
        free = [np.arange(dim + 1) if is_full else np.array([row, dim]) for row in range(dim)]
        inverses = [
            np.linalg.pinv(g[np.ix_(own, own)], hermitian=True) for g, own in zip(self.quadratic, free, strict=True)
        ]
        for row in list(range(dim)) * SWEEPS:
            cofactors = np.append(np.linalg.inv(matrix[:, :dim])[:, row], 0)[free[row]]
            target = self.linear[row, free[row]]
            a, b = cofactors @ inverses[row] @ cofactors, cofactors @ inverses[row] @ target
            step = (np.sqrt(b * b + 4 * a * self.count) - b) / (2 * a)  # the root that keeps the determinant's sign
            matrix[row, free[row]] = (step * cofactors + target) @ inverses[row]
        return matrix


def fit(calibration: Calibration, options: FmllrOptions) -> System:
    system, dim = calibration.system, calibration.system.gmm.dim
    speakers = sorted({utterance.speaker for utterance in calibration.prepared()})
    result = Transforms(np.eye(dim, dim + 1), speakers, np.tile(np.eye(dim, dim + 1), (len(speakers), 1, 1)))
    for iteration in range(options.num_iters):
        stats = {speaker: _Statistics.zeros(dim) for speaker in speakers}
        for item in calibration.align(system.plus(result)) if iteration else calibration.first_alignment():
            features, speaker = system.features(item.utterance), item.utterance.speaker
            for span in (slice(start, start + FRAMES_AT_ONCE) for start in range(0, len(item.pdfs), FRAMES_AT_ONCE)):
                piece = features._replace(values=features.values[span])
                stats[speaker].add(system, piece, item.pdfs[span], result.of(speaker))
        total = sum(stats.values(), _Statistics.zeros(dim))
        calibration.record(total.log_likelihood / total.count)
        pooled = total.maximised(result.pooled, is_full=total.count >= options.min_count)
        matrices = [
            own.maximised(result.of(speaker), is_full=True) if own.count >= options.min_count else pooled
            for speaker, own in stats.items()
        ]
        result = Transforms(pooled, speakers, np.array(matrices))
    if total.count < options.min_count:
        log.warning("there are fewer than --min-count %d frames, so the transform is diagonal", options.min_count)
    return system.plus(result)


METHOD = Method(Transforms, fit, FmllrOptions, Stage.FEATURES)
