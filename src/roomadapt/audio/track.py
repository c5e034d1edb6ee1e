"""What every decoder of audio gives: the header's facts, and the samples in blocks."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from roomadapt.base.errors import InputError

MAX_SAMPLES = 2**28  # per read, over all channels: 4.6 hours at 16 kHz
BLOCK_SAMPLES = 2**16  # per channel: 4 s at 16 kHz
MAX_RATE = 768_000


class Track(NamedTuple):
    rate: int
    channels: int
    length: int | None  # None if only reading to the end will tell
    blocks_from: Callable[[int], Iterator[np.ndarray]]  # called once; float32 (samples, channels), full scale at 1


def unreadable(name: str, cause: str) -> InputError:
    return InputError(
        f"{name}: is not readable audio ({cause}); give WAV, FLAC, SPHERE, mp3, Ogg, Opus, m4a or a video with sound"
    )


def truncated(name: str, evidence: str) -> InputError:
    return InputError(f"{name}: is truncated: {evidence}; copy the file again")
