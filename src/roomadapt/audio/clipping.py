"""Noticing audio that was recorded too loud, so that its peaks are cut flat."""

import logging
from collections.abc import Iterable, Iterator

import numpy as np

from roomadapt.audio.files import Audio

log = logging.getLogger(__name__)
WINDOW_SECONDS = 0.5
CLIPPED_FRACTION = 0.02  # of a window's samples
LEAST_PEAK = 0.01  # under this, the few levels of the samples make flat peaks too
FULL_SCALE, OVERSHOOT = 0.99, 1.5  # a lossy codec or a resampler leaves ripples on the flat peaks


def clipped_fraction(samples: np.ndarray) -> float:
    """Return the fraction of samples on a flat peak in the worst channel, even if the level was lowered since."""
    levels = np.abs(samples.reshape(len(samples), -1))
    peak = levels.max(0)
    is_high = levels >= np.where((peak > FULL_SCALE) & (peak < OVERSHOOT), FULL_SCALE, 0.9999 * peak)
    # A tone also returns to its peak, but does not stay there, and a mere offset never leaves it.
    stays = is_high[:-2] & is_high[1:-1] & is_high[2:]
    is_clipped = (stays.sum(0) > 2) & (np.ptp(samples, axis=0) > np.maximum(peak / 2, LEAST_PEAK))
    return float((is_high.mean(0) * is_clipped).max())


class ClippingWatch:
    """A check that warns once about a recording or a stream, as soon as half a second of it is clipped."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._held: list[np.ndarray] = []
        self._num_held = self._num_checked = 0
        self._has_warned = False

    def check(self, samples: np.ndarray, rate: int) -> None:
        """Check (samples,) or (samples, channels), which follow those of the last call."""
        size = round(WINDOW_SECONDS * rate)
        while len(samples) and not self._has_warned:
            head, samples = np.split(samples, [size - self._num_held])
            self._held.append(head.copy())
            self._num_held += len(head)
            if self._num_held == size:
                self._check_window(np.concatenate(self._held), rate)

    def _check_window(self, window: np.ndarray, rate: int) -> None:
        if (fraction := clipped_fraction(window)) > CLIPPED_FRACTION:
            log.warning(
                "%s: is clipped (%.0f %% of the samples at %.1f s), which causes word errors; "
                "lower the recording level",
                *(self._name, 100 * fraction, self._num_checked / rate),
            )
            self._has_warned = True
        self._num_checked += len(window)
        self._held, self._num_held = [], 0


def watched(blocks: Iterable[Audio], name: str) -> Iterator[Audio]:
    """Pass the blocks of a recording on, and warn if they are clipped."""
    watch = ClippingWatch(name)
    for block in blocks:
        watch.check(*block)
        yield block
