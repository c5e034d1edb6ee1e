"""Weighted prediction error (Nakatani et al., 2010) on one channel, for `wpe` and `delayed`.

In each bin of the short-time spectrum x, with z(t) the `taps` frames that end `delay` frames back:

    y(t) = x(t) - g' z(t),    g = R^-1 sum_t w(t) z(t) conj(x(t)),    R = sum_t w(t) z(t) z(t)',    w = 1 / |y|^2

from y = x on. It departs in that |y|^2 has a floor, so that pauses and digital silence do not decide the filter.
The tests hold it to nara_wpe, which is too slow to run before every decode. Here a lane is a bin, and each
diagonal of R is a correlation of w with one product x(t) conj(x(t - d)), which halves the work.

Given too many taps for its length an utterance would be erased along with its reverberation, so short ones get
fewer. Long ones are taken in pieces.
"""

import itertools
from typing import Any

import numpy as np

from roomadapt.audio.files import Audio
from roomadapt.search.kernels import inner, kernel
from roomadapt.search.lanes import LANES, load, splat, store

HOPS_PER_WINDOW = 4
FRAMES_PER_TAP = 4
PIECE_SECONDS, OVERLAP_SECONDS = 30, 1
FLOOR = 1e-2  # of a bin's mean power
RIDGE = 1e-4  # of R's diagonal; float32 needs some
_REAL, _IMAGINARY = 0, 1
_SIDE_BY_SIDE = 4  # elements of a diagonal


@inner
def _get(array: np.ndarray, row: int) -> Any:
    return load(array, (row, _REAL)), load(array, (row, _IMAGINARY))


@inner
def _put(array: np.ndarray, row: int, value: Any) -> None:
    store(array, (row, _REAL), value[0])
    store(array, (row, _IMAGINARY), value[1])


@inner
def _plus(total: Any, weight: Any, value: Any) -> Any:
    return total[0] + weight * value[0], total[1] + weight * value[1]


@inner
def _less_product(total: Any, a: Any, b: Any) -> Any:
    """total - conj(a) b."""
    return total[0] - a[0] * b[0] - a[1] * b[1], total[1] - a[0] * b[1] + a[1] * b[0]


@inner
def _correlate(x: np.ndarray, weights: np.ndarray, delay: int, taps: int, equations: np.ndarray) -> None:
    """R's upper triangle, with the right-hand side as one more column. Row i, column j is at i * width + j."""
    products, width = np.empty_like(x), taps + 1
    zero = splat(0.0), splat(0.0)
    for lag in range(delay + taps):
        right = zero
        for t in range(lag, len(x)):
            now, then = _get(x, t), _get(x, t - lag)
            product = now[0] * then[0] + now[1] * then[1], now[1] * then[0] - now[0] * then[1]
            _put(products, t, product)
            right = _plus(right, load(weights, (t,)), product)
        if lag >= delay:
            _put(equations, (lag - delay) * width + taps, (right[0], 0.0 - right[1]))
        for first in range(0, taps - lag, _SIDE_BY_SIDE):
            a = b = c = d = zero
            for t in range(lag, len(x)):
                product, later = _get(products, t), t + delay + first
                a = _plus(a, load(weights, (later,)), product)
                b = _plus(b, load(weights, (later + 1,)), product)
                c = _plus(c, load(weights, (later + 2,)), product)
                d = _plus(d, load(weights, (later + 3,)), product)
            for row, total in enumerate((a, b, c, d), first):
                if row + lag < taps:
                    _put(equations, row * width + row + lag, total)


@inner
def _solve(equations: np.ndarray, taps: int, ridge: float, solution: np.ndarray) -> None:
    """By Gaussian elimination, which needs no pivots on a positive definite matrix."""
    width = taps + 1
    for row in range(taps):
        diagonal = row * width + row, _REAL
        store(equations, diagonal, load(equations, diagonal) * (1.0 + ridge) + 1e-6)
    zero = splat(0.0), splat(0.0)
    for pivot in range(taps):
        inverse = 1.0 / load(equations, (pivot * width + pivot, _REAL))
        for row in range(pivot + 1, taps):
            factor = _plus(zero, inverse, _get(equations, pivot * width + row))
            for column in range(row, width):
                above = _get(equations, pivot * width + column)
                _put(
                    equations, row * width + column, _less_product(_get(equations, row * width + column), factor, above)
                )
    for row in range(taps - 1, -1, -1):
        total = _get(equations, row * width + taps)
        for column in range(row + 1, taps):
            element = _get(equations, row * width + column)
            total = _less_product(total, (element[0], 0.0 - element[1]), _get(solution, column))
        _put(solution, row, _plus(zero, 1.0 / load(equations, (row * width + row, _REAL)), total))


@kernel
def _subtract_predictions(
    blocks: np.ndarray, taps: int, delay: int, iterations: int, floor: float, ridge: float
) -> None:
    """In place. `blocks` is (blocks, frames, 2, LANES)."""
    num_frames = blocks.shape[1]
    weights = np.zeros((num_frames + delay + taps + _SIDE_BY_SIDE, LANES), np.float32)
    equations = np.empty((taps * (taps + 1), 2, LANES), np.float32)
    filters = np.empty((taps, 2, LANES), np.float32)
    for block in range(len(blocks)):
        y = blocks[block]
        x = y.copy()
        power = splat(1e-20)
        for t in range(num_frames):
            value = _get(x, t)
            power += value[0] * value[0] + value[1] * value[1]
        least = power * (floor / num_frames)
        for _ in range(iterations):
            for t in range(num_frames):
                value = _get(y, t)
                store(weights, (t,), 1.0 / (value[0] * value[0] + value[1] * value[1] + least))
            _correlate(x, weights, delay, taps, equations)
            _solve(equations, taps, ridge, filters)
            for t in range(num_frames):
                value, other = _get(x, t), (splat(0.0), splat(0.0))  # two sums, so that neither waits for the last
                for tap in range(min(taps, t - delay + 1)):
                    value, other = other, _less_product(value, _get(filters, tap), _get(x, t - delay - tap))
                _put(y, t, _plus(value, 1.0, other))


def without_predictions(spectra: np.ndarray, taps: int, delay: int, iterations: int) -> np.ndarray:
    """(frames, bins), complex."""
    num_frames, num_bins = spectra.shape
    padded = np.zeros((num_frames, -(-num_bins // LANES), LANES), np.complex64)
    padded.reshape(num_frames, -1)[:, :num_bins] = spectra
    blocks = np.empty((padded.shape[1], num_frames, 2, LANES), np.float32)
    parts = padded.real.transpose(1, 0, 2), padded.imag.transpose(1, 0, 2)
    for index, part in enumerate(parts):
        blocks[:, :, index] = part
    _subtract_predictions(blocks, taps, delay, iterations, FLOOR, RIDGE)
    for index, part in enumerate(parts):
        part[:] = blocks[:, :, index]
    return padded.reshape(num_frames, -1)[:, :num_bins]


def _piece(samples: np.ndarray, hop: int, taps: int, delay: int, iterations: int) -> np.ndarray:
    size = HOPS_PER_WINDOW * hop
    taps = min(taps, len(samples) // hop // FRAMES_PER_TAP)
    if not taps or not samples.any():
        return samples
    window = np.hanning(size + 1)[:-1].astype(np.float32)
    padded = np.pad(samples.astype(np.float32), (size - hop, size - hop + -len(samples) % hop))
    spectra = np.fft.rfft(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop] * window, norm="ortho")
    frames = np.fft.irfft(without_predictions(spectra, taps, delay, iterations), size, norm="ortho")
    parts = window.reshape(HOPS_PER_WINDOW, hop)
    frames = frames.reshape(-1, *parts.shape) * (parts / (parts**2).sum(0))
    count = len(frames) - HOPS_PER_WINDOW + 1
    hops = np.sum([frames[HOPS_PER_WINDOW - 1 - part :, part][:count] for part in range(HOPS_PER_WINDOW)], 0)
    return hops.ravel()[: len(samples)]


def dereverberated(audio: Audio, hop_seconds: float, taps: int, delay: int, iterations: int) -> Audio:
    samples, rate = audio
    bounds = np.linspace(0, len(samples), 2 + len(samples) // (PIECE_SECONDS * rate)).astype(int)
    result = np.empty_like(samples)
    for start, end in itertools.pairwise(bounds):
        early = max(start - OVERLAP_SECONDS * rate, 0)
        piece = _piece(
            samples[early : end + OVERLAP_SECONDS * rate], round(hop_seconds * rate), taps, delay, iterations
        )
        result[start:end] = piece[start - early : end - early]
    return Audio(result, rate)
