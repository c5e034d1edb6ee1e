"""Shorten, versions 1 and 2: the lossless coding inside the SPHERE files of NIST and the LDC.

T. Robinson, "SHORTEN: simple lossless and near-lossless waveform compression", CUED/F-INFENG/TR.156, 1994.
The channels take turns at blocks. Each block names a predictor and holds its errors in a Rice code. Low bits that
are zero throughout a block are shifted out. Version 2 rounds its averages, and keeps them at the unshifted scale.
"""

import functools
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

MAGIC = b"ajkg"
MU_LAW, MU_LAW_WITH_SIGNED_ZERO = 0, 8
SIGNED_16_BIT = (3, 5)  # by the original's byte order
DIFF0, DIFF1, DIFF2, DIFF3, QUIT, BLOCK_SIZE, BIT_SHIFT, LPC, ZERO, VERBATIM = range(10)
LPC_FRACTION_BITS = 5
MAX_ORDER = MAX_AVERAGED = 1024
MAX_MU_LAW_SHIFT = 12


def _compiled(function: Callable) -> Any:
    try:
        return numba.njit(function, cache=True)
    except RuntimeError:  # no folder for the cache is writable
        return numba.njit(function)


@_compiled
def _unsigned(code: np.ndarray, cursor: np.ndarray, width: int) -> int:
    """Read a Rice code at the bit `cursor[0]`: zeros that count the high part, a one, then `width` low bits."""
    place = cursor[0]
    value = 0
    while place < 8 * len(code) and not code[place >> 3] >> (7 - (place & 7)) & 1:
        value += 1
        place += 1
    if width > 32 or value >> 24 or place + width >= 8 * len(code):
        raise ValueError("its code is cut short or damaged")
    for bit in range(place + 1, place + 1 + width):
        value = 2 * value + (code[bit >> 3] >> (7 - (bit & 7)) & 1)
    cursor[0] = place + 1 + width
    return value


@_compiled
def _signed(code: np.ndarray, cursor: np.ndarray, width: int) -> int:
    folded = _unsigned(code, cursor, width + 1)
    return ~(folded >> 1) if folded & 1 else folded >> 1


@_compiled
def _long(code: np.ndarray, cursor: np.ndarray) -> int:
    return _unsigned(code, cursor, _unsigned(code, cursor, 2))


@_compiled
def _average(values: np.ndarray, version: int) -> int:
    """Return the mean, with C's division towards zero."""
    total = values.sum() + (len(values) // 2 if version > 1 else 0)
    return total // len(values) if total >= 0 else -(-total // len(values))


@_compiled
def _fill_block(
    code: np.ndarray, cursor: np.ndarray, command: int, signal: np.ndarray, past: int, mean: int, version: int
) -> None:
    """Decode one block into `signal`, after its `past` samples of history."""
    width = _unsigned(code, cursor, 3)
    order = _unsigned(code, cursor, 2) if command == LPC else 0
    if order > past:
        raise ValueError("a predictor is longer than its header allows")
    weights = np.empty(order, np.int64)
    for lag in range(order):
        weights[lag] = _signed(code, cursor, LPC_FRACTION_BITS)
    for t in range(past, len(signal)):
        if command == DIFF0:
            predicted = mean
        elif command == DIFF1:
            predicted = signal[t - 1]
        elif command == DIFF2:
            predicted = 2 * signal[t - 1] - signal[t - 2]
        elif command == DIFF3:
            predicted = 3 * (signal[t - 1] - signal[t - 2]) + signal[t - 3]
        else:
            total = 1 << LPC_FRACTION_BITS if version > 1 else 0
            for lag in range(order):
                total += weights[lag] * (signal[t - 1 - lag] - mean)
            predicted = mean + (total >> LPC_FRACTION_BITS)
        signal[t] = predicted + _signed(code, cursor, width)


@_compiled
def _fill(
    code: np.ndarray,
    cursor: np.ndarray,
    version: int,
    size: int,
    history: np.ndarray,
    means: np.ndarray,
    mu_law: np.ndarray,
    samples: np.ndarray,
) -> None:
    """Decode all blocks. `history`, `means` and `samples` have a row per channel; linear audio has no `mu_law`."""
    past = history.shape[1]
    done = channel = shift = 0
    while done < samples.shape[1]:
        command = _unsigned(code, cursor, 2)
        if command == BLOCK_SIZE:
            size = _long(code, cursor)
        elif command == BIT_SHIFT:
            shift = _unsigned(code, cursor, 2)
        elif command == VERBATIM:
            for _ in range(_unsigned(code, cursor, 5)):
                _unsigned(code, cursor, 8)
        elif command == QUIT or command > VERBATIM or not 0 < size < 2**20 or shift > 16:
            raise ValueError("its code ends early or is damaged")
        else:
            scale = shift if version > 1 else 0
            mean = _average(means[channel], version) >> scale if means.shape[1] else 0
            signal = np.zeros(past + size, np.int64)
            for t in range(past):
                signal[t] = history[channel, t]
            if command != ZERO:
                _fill_block(code, cursor, command, signal, past, mean, version)
            for t in range(past):
                history[channel, t] = signal[size + t]
            for age in range(1, means.shape[1]):
                means[channel, age - 1] = means[channel, age]
            if means.shape[1]:
                means[channel, -1] = _average(signal[past:], version) << scale
            for t in range(min(size, samples.shape[1] - done)):
                value = signal[past + t]
                if not len(mu_law):
                    samples[channel, done + t] = min(max(value << shift, -32768), 32767)
                elif -128 <= value < 128 and shift < len(mu_law):
                    samples[channel, done + t] = mu_law[shift, value + 128]
                else:
                    raise ValueError("it holds values that mu-law lacks")
            channel = (channel + 1) % len(samples)
            done += 0 if channel else size


def mu_law_bytes(shift: int, *, signed_zero: bool) -> list[int]:
    """Return the bytes for the values -128 to 127, which rank those that multiples of 2^shift reach, then the rest."""

    def magnitude(linear: int) -> int:
        segment = (linear + 16).bit_length() - 5
        return min(16 * segment + ((linear + 16) >> segment) - 16, 127)

    positive = {255 - magnitude(linear) for linear in range(0, 4096, 1 << shift)}
    negative = {127 - magnitude(linear) for linear in range(1 << shift, 4097, 1 << shift)}
    below = sorted(range(128), key=lambda byte: (byte in negative, byte))
    above = sorted(range(128, 256), key=lambda byte: (byte not in positive, -byte))
    return [*below[1:], 127, *above] if signed_zero else below + above


@functools.cache
def _mu_law_table(kind: int) -> np.ndarray:
    shifts = range(0 if kind in SIGNED_16_BIT else MAX_MU_LAW_SHIFT + 1)
    return np.array([mu_law_bytes(shift, signed_zero=kind != MU_LAW) for shift in shifts], np.int16).reshape(-1, 256)


@functools.lru_cache(maxsize=1)  # a recording is read once for each of its segments
def expand(content: bytes, length: int, channels: int) -> np.ndarray:
    """Decode to (length, channels) of int16, or of uint8 for mu-law. Raise ValueError with the cause of a failure."""
    if content[:4] != MAGIC or content[4:5] not in (b"\1", b"\2"):
        raise ValueError("it is not shorten of version 1 or 2")
    code = np.frombuffer(content, np.uint8, offset=5)
    cursor = np.zeros(1, np.int64)
    kind, coded_channels, size, order, averaged, skipped = (_long(code, cursor) for _ in range(6))
    if kind not in (MU_LAW, MU_LAW_WITH_SIGNED_ZERO, *SIGNED_16_BIT):
        raise ValueError(f"its samples are of shorten's type {kind}, neither 16-bit nor mu-law")
    if coded_channels != channels or order > MAX_ORDER or averaged > MAX_AVERAGED or skipped > 2**16:
        raise ValueError("its code does not fit its header")
    for _ in range(skipped):
        _unsigned(code, cursor, 7)
    history = np.zeros((channels, max(order, 3)), np.int64)
    means = np.zeros((channels, averaged), np.int64)
    samples = np.zeros((channels, length), np.int16)
    _fill(code, cursor, content[4], size, history, means, _mu_law_table(kind), samples)
    return np.ascontiguousarray(samples.T, "<i2" if kind in SIGNED_16_BIT else np.uint8)
