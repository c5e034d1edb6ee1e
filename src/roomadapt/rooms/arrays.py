"""The responses of several microphones to one source, with their differences in time, level and polarity kept."""

import math
from collections.abc import Sequence

import numpy as np

from roomadapt.audio.files import Audio, resample
from roomadapt.rooms.impulse import Impulse


def channels_of(samples: np.ndarray) -> np.ndarray:
    """Return (channels, samples) of (samples,) or (samples, channels)."""
    return np.atleast_2d(samples.T)


def side_by_side(channels: Sequence[np.ndarray]) -> np.ndarray:
    """Return (samples, channels), with zeros after the shorter ones. A single channel stays as it is."""
    if len(channels) == 1:
        return channels[0]
    length = max(map(len, channels))
    return np.column_stack([np.pad(channel, (0, length - len(channel))) for channel in channels])


def array_impulse(audio: Audio, rate: int) -> tuple[np.ndarray, int]:
    """Return the responses at this rate, and the index of the first one's direct sound.

    The first is in the standard form of `Impulse`. The others get the same shift and the same gain.
    """
    reference, *others = channels_of(audio.samples)
    first = Impulse.of(Audio(reference, audio.rate))
    silent = Impulse(np.zeros(1), audio.rate, first.arrival)
    impulses = [first, *(Impulse.of(Audio(other, audio.rate)) if np.ptp(other) else silent for other in others)]
    # A nearer microphone needs padding before the first, of a whole number of samples at both rates.
    step = audio.rate // math.gcd(audio.rate, rate)
    extra = step * math.ceil((first.arrival - min(impulse.arrival for impulse in impulses)) / step)
    placed = [
        np.pad(impulse.samples * (impulse.gain / first.gain), (extra + impulse.arrival - first.arrival, 0))
        for impulse in impulses
    ]
    samples = resample(side_by_side(placed), audio.rate, rate)
    delay = first.at_rate(rate).delay + extra * rate // audio.rate
    return samples / np.linalg.norm(channels_of(samples)[0]), delay
