"""Speech through a response, with its timing and level kept."""

import numpy as np

PEAK_LIMIT = 0.99


def convolve(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """The full convolution, by overlap-add."""
    size = 1 << (len(response) + min(len(samples), 4 * len(response) + 4096)).bit_length()
    hop, spectrum = size - len(response) + 1, np.fft.rfft(response, size)
    result = np.zeros(len(samples) + size)
    for start in range(0, len(samples), hop):
        block = np.fft.rfft(samples[start : start + hop].astype(float), size)
        result[start : start + size] += np.fft.irfft(block * spectrum, size)
    return result[: len(samples) + len(response) - 1]


def at_level_of(samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    norm = np.linalg.norm(samples)
    return samples * (np.linalg.norm(reference) / norm) if norm else samples


def without_clipping(samples: np.ndarray) -> np.ndarray:
    return samples * (PEAK_LIMIT / max(np.abs(samples).max(initial=0), PEAK_LIMIT))


def reverberate(samples: np.ndarray, response: np.ndarray, delay: int = 0) -> np.ndarray:
    """As long and as loud as the input. `delay` is the index of the response's direct sound."""
    return at_level_of(convolve(samples, response)[delay : delay + len(samples)], samples)
