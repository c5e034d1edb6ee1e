"""`fmllr`: Kaldi's affine transform of the features, y = A x + b, by maximum likelihood.

Gales, "Maximum likelihood linear transformations for HMM-based speech recognition", 1998. With W = [A b]
of shape (dim, dim + 1), z = [x; 1] and posteriors gamma, each row i in turn maximises

    count log |det A| + w_i k_i - w_i G_i w_i' / 2,    G_i = sum gamma z z' / var_i,   k_i = sum gamma mu_i z / var_i

Kaldi keeps one transform per speaker. So does this, for each speaker with enough frames, and it adds one
pooled over all speakers, for those it has not heard. A pool with too few frames gets a diagonal A.
"""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.features.dynamics import affine
from roomadapt.hmm.gmm import Gmm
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


def improved(
    matrix: np.ndarray, gmm: Gmm, features: np.ndarray, pdfs: np.ndarray, full: bool
) -> tuple[np.ndarray, float]:
    """One iteration of EM, and the log-likelihood per frame before it."""
    dim, count, matrix = gmm.dim, len(pdfs), matrix.copy()
    quadratic, linear = np.zeros((dim, dim + 1, dim + 1)), np.zeros((dim, dim + 1))
    log_likelihood = np.linalg.slogdet(matrix[:, :dim])[1]
    for start in range(0, count, FRAMES_AT_ONCE):
        block = features[start : start + FRAMES_AT_ONCE]
        (frames, gaussians, weights), mean = gmm.posteriors(affine(block, matrix), pdfs[start : start + FRAMES_AT_ONCE])
        precisions = weights[:, None] / gmm.variances[gaussians]
        firsts = np.flatnonzero(np.diff(frames, prepend=-1))
        extended = np.column_stack([block, np.ones(len(block))])
        linear += np.add.reduceat(precisions * gmm.means[gaussians], firsts).T @ extended
        quadratic += [(extended.T * column) @ extended for column in np.add.reduceat(precisions, firsts).T]
        log_likelihood += mean * len(block) / count
    free = [np.arange(dim + 1) if full else np.array([row, dim]) for row in range(dim)]
    inverses = [np.linalg.pinv(quadratic[row][np.ix_(free[row], free[row])], hermitian=True) for row in range(dim)]
    for row in list(range(dim)) * SWEEPS:
        cofactors = np.append(np.linalg.inv(matrix[:, :dim])[:, row], 0)[free[row]]
        target = linear[row, free[row]]
        a, b = cofactors @ inverses[row] @ cofactors, cofactors @ inverses[row] @ target
        step = (np.sqrt(b * b + 4 * a * count) - b) / (2 * a)  # the root that keeps the determinant's sign
        matrix[row, free[row]] = (step * cofactors + target) @ inverses[row]
    return matrix, float(log_likelihood)


def fit(calibration: Calibration, options: FmllrOptions) -> System:
    system, dim = calibration.system, calibration.system.gmm.dim
    features = {utterance.key: system.features(utterance).values for utterance in calibration.prepared()}
    speakers = sorted({utterance.speaker for utterance in calibration.prepared()})
    result = Transforms(np.eye(dim, dim + 1), speakers, np.tile(np.eye(dim, dim + 1), (len(speakers), 1, 1)))
    if not (full := sum(map(len, features.values())) >= options.min_count):
        log.warning("there are fewer than --min-count %d frames, so the transform is diagonal", options.min_count)
    for iteration in range(options.num_iters):
        aligned = calibration.align(system.plus(result)) if iteration else calibration.first_alignment()

        def speech_of(speaker: str | None, aligned: list = aligned) -> tuple[np.ndarray, np.ndarray]:
            items = [item for item in aligned if speaker in (None, item.utterance.speaker)]
            values = np.concatenate([np.zeros((0, dim)), *(features[item.utterance.key] for item in items)])
            return values, np.concatenate([np.zeros(0, int), *(item.pdfs for item in items)])

        pooled, log_likelihood = improved(result.pooled, system.gmm, *speech_of(None), full)
        calibration.record(log_likelihood)
        matrices = []
        for speaker in speakers:
            values, pdfs = speech_of(speaker)
            has_enough = len(pdfs) >= options.min_count
            matrices.append(improved(result.of(speaker), system.gmm, values, pdfs, True)[0] if has_enough else pooled)
        result = Transforms(pooled, speakers, np.array(matrices))
    return system.plus(result)


METHOD = Method(Transforms, fit, FmllrOptions, Stage.FEATURES)
