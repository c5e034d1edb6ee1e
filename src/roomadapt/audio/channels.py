"""Telling a channel that holds a signal from one that holds an offset, hum or faint noise."""

import numpy as np

FRAME_SECONDS = 0.04  # two periods of mains hum
CLICK_FRAMES = 3  # the loudest frames do not count, as a dead input may still click
STEADY_DB = 6  # noise rises less than this above its own floor
FAINT_DB = 12  # a stationary channel this far below another one is dead
LOST_DB = 55  # any channel this far below another one is dead
SILENCE_DB = -200


def _floors_and_peaks(samples: np.ndarray, rate: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each channel's floor and peak in dB, ignoring its offset and its digital silence."""
    width = max(min(round(FRAME_SECONDS * rate), len(samples)), 1)
    floors = np.full(samples.shape[1], float(SILENCE_DB))
    peaks = floors.copy()
    for index, channel in enumerate(samples.T):
        frames = channel[: len(channel) // width * width].reshape(-1, width)
        powers = (frames - frames[:, :1]).var(axis=1)
        levels = np.sort(10 * np.log10(powers[powers > 0]))
        if len(levels):
            floors[index] = levels[len(levels) // 10]
            peaks[index] = levels[-1 - min(CLICK_FRAMES, len(levels) // 4)]
    return floors, peaks


def live_channels(samples: np.ndarray, rate: int) -> list[int]:
    """Return the channels of (samples, channels) that are not dead beside the strongest: at least one."""
    floors, peaks = _floors_and_peaks(samples, rate)
    steady = peaks - floors < STEADY_DB
    signal = peaks[~steady].max(initial=SILENCE_DB)
    dead = (steady & (peaks < signal - FAINT_DB)) | (peaks < peaks.max() - LOST_DB)
    return np.flatnonzero(~dead).tolist()
