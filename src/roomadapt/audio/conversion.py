"""One channel of a recording at a chosen rate, without the whole recording in memory as it was stored."""

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from roomadapt.audio.files import Audio, AudioSource, audio_blocks, resample
from roomadapt.audio.track import MAX_SAMPLES
from roomadapt.base.errors import InputError


def _resampled(pieces: Iterable[np.ndarray], rate: int, new_rate: int) -> Iterator[np.ndarray]:
    import soxr

    resampler = soxr.ResampleStream(rate, new_rate, 1)
    yield from map(resampler.resample_chunk, pieces)
    yield resampler.resample_chunk(np.zeros(0, np.float32), last=True)


@dataclass(frozen=True, kw_only=True)
class ConvertedSource(AudioSource):
    rate: int | None = None  # None keeps the recording's
    gain: float = 1.0

    @classmethod
    def of(cls, source: AudioSource, rate: int | None, channel: int | None = None) -> "ConvertedSource":
        """`channel` counts only if the source names none."""
        channel = channel if source.channel is None else source.channel
        gain = source.gain if isinstance(source, cls) else 1.0
        return cls(source.location, source.start, source.end, channel, rate=rate, gain=gain)

    def read(self) -> Audio:
        return self.read_with_own_rate()[0]

    def read_with_own_rate(self) -> tuple[Audio, int]:
        if self.is_whole_file and (streamed := self._streamed()):
            return streamed
        samples, own_rate = super().read()
        rate = self.rate or own_rate
        return Audio(self.gain * resample(samples, own_rate, rate), rate), own_rate

    def _streamed(self) -> tuple[Audio, int] | None:
        """None where the channel needs checking: that it is there, or that the first is alive."""
        blocks = audio_blocks(self.location, limited=False)
        first = next(blocks)
        is_mono = first.samples.ndim == 1
        is_chosen = not self.channel if is_mono else self.channel in range(first.samples.shape[1])
        if not is_chosen:
            return None
        rate = self.rate or first.rate
        parts = (block.samples for block in itertools.chain([first], blocks))
        pieces = (np.ascontiguousarray(samples if is_mono else samples[:, self.channel]) for samples in parts)
        content = bytearray()  # grows in place, where joining the pieces would hold them twice
        for piece in pieces if rate == first.rate else _resampled(pieces, first.rate, rate):
            content += (self.gain * piece).data
            if len(content) > MAX_SAMPLES * piece.itemsize:
                raise InputError(f"{self.location}: is over the limit of {MAX_SAMPLES} samples; cut it into parts")
        return Audio(np.frombuffer(content, np.float32), rate), first.rate
