"""Speech through a response, with its timing and level kept.

The speech is (samples,). An array's response is (samples, channels), and so is its output. Levels are then those
of the first channel, and the others share its gain.
"""

from collections.abc import Sequence

import numpy as np

from roomadapt.rooms.arrays import channels_of, side_by_side

PEAK_LIMIT = 0.99


def convolve(samples: np.ndarray, response: np.ndarray) -> np.ndarray:
    """Return the full convolution, by overlap-add."""
    if response.ndim > 1:
        return side_by_side([convolve(samples, channel) for channel in response.T])
    size = 1 << (len(response) + min(len(samples), 4 * len(response) + 4096)).bit_length()
    hop, spectrum = size - len(response) + 1, np.fft.rfft(response, size)
    result = np.zeros(len(samples) + size)
    for start in range(0, len(samples), hop):
        block = np.fft.rfft(samples[start : start + hop].astype(float), size)
        result[start : start + size] += np.fft.irfft(block * spectrum, size)
    return result[: len(samples) + len(response) - 1]


def at_level_of(samples: np.ndarray, reference: np.ndarray) -> np.ndarray:
    norm = np.linalg.norm(channels_of(samples)[0])
    return samples * (np.linalg.norm(reference) / norm) if norm else samples


def without_clipping(samples: np.ndarray) -> np.ndarray:
    return samples * (PEAK_LIMIT / max(np.abs(samples).max(initial=0), PEAK_LIMIT))


def reverberate(samples: np.ndarray, response: np.ndarray, delay: int = 0) -> np.ndarray:
    """Reverberate, keeping the input's length and level. `delay` is the index of the response's direct sound."""
    return at_level_of(convolve(samples, response)[delay : delay + len(samples)], samples)


def reverberate_moving(
    samples: np.ndarray, responses: Sequence[np.ndarray], delay: int, place: np.ndarray
) -> np.ndarray:
    """Reverberate a speaker who is at `place[n]` at sample n, on a closed path where response k is at k.

    The speech is shared between the two nearest responses before it is convolved, as in a real room:
    what was said at one place goes on reverberating from there. The weights move smoothly, so nothing clicks.
    """
    result, count = np.zeros((len(samples), *responses[0].shape[1:])), len(responses)
    for index, response in enumerate(responses):
        distance = np.abs((place - index + count / 2) % count - count / 2)
        if (distance < 1).any():
            weight = np.cos(np.pi / 2 * np.minimum(distance, 1)) ** 2 if count > 1 else 1.0
            result += convolve(samples * weight, response)[delay : delay + len(samples)]
    return at_level_of(result, samples)


def add_noise(samples: np.ndarray, noise: np.ndarray, snr_db: float, start: int) -> np.ndarray:
    """Add noise at an SNR of the powers over the whole utterance. A short noise is repeated.

    All channels get noise of the same power. Each takes its own channel of the noise, if there is one,
    and starts as far from the others as the noise allows.
    """
    channels, noises = channels_of(samples), channels_of(noise)
    noisy = []
    for index, channel in enumerate(channels):
        places = start + index * len(noise) // len(channels) + np.arange(len(samples))
        excerpt = noises[index % len(noises)][places % len(noise)]
        noisy.append(channel + at_level_of(excerpt, channels[0]) * 10 ** (-snr_db / 20))
    return side_by_side(noisy)
