"""One channel of a recording at a chosen rate, without the whole recording in memory as it was stored."""

import itertools
from dataclasses import dataclass

import numpy as np

from roomadapt.base.audio import Audio, AudioSource, audio_blocks, resample
from roomadapt.base.errors import InputError
from roomadapt.base.sources import is_pipe


@dataclass(frozen=True, kw_only=True)
class ConvertedSource(AudioSource):
    rate: int | None = None  # None keeps the recording's
    channel: int | None = None  # None is Kaldi's choice

    @classmethod
    def of(cls, source: AudioSource, rate: int | None, channel: int | None = None) -> "ConvertedSource":
        if channel is None and isinstance(source, cls):
            channel = source.channel
        return cls(source.location, source.start, source.end, rate=rate, channel=channel)

    def read(self) -> Audio:
        return self.read_with_own_rate()[0]

    def read_with_own_rate(self) -> tuple[Audio, int]:
        is_whole_file = not (is_pipe(self.location) or self.start or self.end)
        if is_whole_file and (streamed := self._streamed()):
            return streamed
        samples, own_rate = super().read() if self.channel is None else self.read_channels()
        rate = self.rate or own_rate
        return Audio(resample(self._mono(samples), own_rate, rate), rate), own_rate

    def _mono(self, samples: np.ndarray) -> np.ndarray:
        channels = samples[:, None] if samples.ndim == 1 else samples
        if (self.channel or 0) >= channels.shape[1]:
            raise InputError(f"{self.location}: has no channel {self.channel}, counting from 0; choose another")
        return np.ascontiguousarray(channels[:, self.channel or 0])

    def _streamed(self) -> tuple[Audio, int] | None:
        """None where all the channels are needed, to check that the first is alive."""
        blocks = audio_blocks(self.location)
        first = next(blocks)
        if first.samples.ndim > 1 and self.channel is None:
            return None
        rate = self.rate or first.rate
        pieces = (self._mono(block.samples) for block in itertools.chain([first], blocks))
        content = bytearray()  # grows in place, where joining the pieces would hold them twice
        if rate == first.rate:
            for piece in pieces:
                content += piece.data
        else:
            import soxr

            resampler = soxr.ResampleStream(first.rate, rate, 1)
            for piece in pieces:
                content += resampler.resample_chunk(piece).data
            content += resampler.resample_chunk(np.zeros(0, np.float32), last=True).data
        return Audio(np.frombuffer(content, np.float32), rate), first.rate
