"""Maximum-likelihood estimation of the mixtures: statistics, the update, and splitting."""

import heapq
from dataclasses import dataclass

import numpy as np

from roomadapt.hmm.gmm import Gmm, ScoringArrays
from roomadapt.search.kernels import kernel

MIN_OCCUPANCY = 3.0  # frames; a Gaussian with fewer is dropped
FRAMES_PER_GAUSSIAN = 20.0  # a pdf is split only while each Gaussian gets this many
OCCUPANCY_POWER = 0.25  # a pdf's share of the Gaussians goes as this power of its frames, as in Kaldi
SPLIT_OFFSET = 0.2  # standard deviations


@dataclass
class Statistics:
    occupancy: np.ndarray  # (gaussians,)
    sums: np.ndarray  # (gaussians, dim)
    squares: np.ndarray  # (gaussians, dim)
    log_likelihood: float = 0.0

    @classmethod
    def zeros(cls, gmm: Gmm) -> "Statistics":
        return cls(np.zeros(len(gmm.weights)), np.zeros(gmm.means.shape), np.zeros(gmm.means.shape))

    def add_frames(self, gmm: Gmm, features: np.ndarray, pdfs: np.ndarray, weights: np.ndarray) -> None:
        """Row i of `features` belongs to `pdfs[i]` with probability `weights[i]`."""
        totals = self.occupancy, self.sums, self.squares
        self.log_likelihood += _accumulate(gmm.arrays, features, pdfs.astype(np.int32), weights, *totals)

    def add(self, other: "Statistics") -> None:
        self.occupancy += other.occupancy
        self.sums += other.sums
        self.squares += other.squares
        self.log_likelihood += other.log_likelihood


@kernel
def _accumulate(
    gmm: ScoringArrays,
    features: np.ndarray,
    pdfs: np.ndarray,
    weights: np.ndarray,
    occupancy: np.ndarray,
    sums: np.ndarray,
    squares: np.ndarray,
) -> float:
    first, constants, means, precisions = gmm
    shares, log_likelihood = np.empty(len(constants), np.float32), 0.0
    for t in range(len(pdfs)):
        mixture = range(np.uint32(first[pdfs[t]]), np.uint32(first[pdfs[t] + 1]))
        peak, total = np.float32(-np.inf), 0.0
        for g in mixture:
            distance = np.float32(0)
            for d in range(features.shape[1]):
                distance += (features[t, d] - means[g, d]) ** 2 * precisions[g, d]
            shares[g] = constants[g] - distance / 2
            peak = max(peak, shares[g])
        for g in mixture:
            shares[g] = np.exp(shares[g] - peak) if shares[g] > peak - 9 else 0.0
            total += shares[g]
        log_likelihood += weights[t] * (peak + np.log(total))
        for g in mixture:
            if shares[g] > 0:
                share = weights[t] * shares[g] / total
                occupancy[g] += share
                for d in range(features.shape[1]):
                    sums[g, d] += share * features[t, d]
                    squares[g, d] += share * features[t, d] * features[t, d]
    return log_likelihood


def reestimate(gmm: Gmm, stats: Statistics, floor: np.ndarray, smoothing: float = 0.0) -> Gmm:
    """`smoothing` draws each variance towards its pdf's average, with the weight of that many frames.

    A pdf with too few frames keeps its parameters.
    """
    starts, occupancy = gmm.first[:-1], stats.occupancy
    is_seen = occupancy >= MIN_OCCUPANCY
    keeps_old = ~np.logical_or.reduceat(is_seen, starts)[gmm.pdf_of]
    counts = np.maximum(occupancy, 1e-10)[:, None]
    means = stats.sums / counts
    scatter = np.maximum(stats.squares - counts * means**2, 0)
    pooled = (np.add.reduceat(scatter, starts) / np.add.reduceat(counts, starts))[gmm.pdf_of]
    variances = np.maximum((scatter + smoothing * pooled) / (counts + smoothing), floor)

    kept = is_seen | keeps_old
    weights, pdfs = np.where(keeps_old, gmm.weights, occupancy)[kept], gmm.pdf_of[kept]
    return Gmm(
        np.searchsorted(pdfs, np.arange(gmm.num_pdfs + 1)),
        weights / np.bincount(pdfs, weights)[pdfs],
        np.where(keeps_old[:, None], gmm.means, means)[kept],
        np.where(keeps_old[:, None], gmm.variances, variances)[kept],
    )


def split_mixtures(gmm: Gmm, frames_per_pdf: np.ndarray, target: int, rng: np.random.Generator) -> Gmm:
    """Grow towards `target` Gaussians by halving the heaviest ones of the pdfs that most deserve more."""
    sizes, claims = np.diff(gmm.first), frames_per_pdf**OCCUPANCY_POWER
    queue = sorted((-claim / size, pdf) for pdf, (claim, size) in enumerate(zip(claims, sizes, strict=True)))
    members = [list(range(a, b)) for a, b in zip(gmm.first, gmm.first[1:], strict=False)]
    weights, means, variances = gmm.weights.tolist(), list(gmm.means), list(gmm.variances)
    while len(weights) < target and queue:
        _, pdf = heapq.heappop(queue)
        if frames_per_pdf[pdf] < FRAMES_PER_GAUSSIAN * (len(members[pdf]) + 1):
            continue
        parent = max(members[pdf], key=weights.__getitem__)
        offset = SPLIT_OFFSET * np.sqrt(variances[parent]) * rng.standard_normal(gmm.dim)
        members[pdf].append(len(weights))
        weights[parent] /= 2
        weights.append(weights[parent])
        means.append(means[parent] + offset)
        means[parent] = means[parent] - offset
        variances.append(variances[parent])
        heapq.heappush(queue, (-claims[pdf] / len(members[pdf]), pdf))
    order, first = np.concatenate(members), np.cumsum([0, *map(len, members)])
    return Gmm(first, np.array(weights)[order], np.array(means)[order], np.array(variances)[order])
