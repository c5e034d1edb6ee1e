"""A recording at a chosen rate, without the whole recording in memory as it was stored."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from roomadapt.audio.channels import live_channels
from roomadapt.audio.files import Audio, AudioSource, audio_blocks, resample, with_channel_first
from roomadapt.audio.track import MAX_SAMPLES
from roomadapt.base.errors import InputError
from roomadapt.base.sources import is_pipe


def _resampled(pieces: Iterable[np.ndarray], rate: int, new_rate: int, channels: int) -> Iterator[np.ndarray]:
    import soxr

    resampler = soxr.ResampleStream(rate, new_rate, channels)
    yield from map(resampler.resample_chunk, pieces)
    yield resampler.resample_chunk(np.zeros((0, channels), np.float32), last=True)


@dataclass(frozen=True, kw_only=True)
class ConvertedSource(AudioSource):
    rate: int | None = None  # None keeps the recording's
    gain: float = 1.0
    has_others: bool = False  # the channel is only the preferred one, and the others may be used with it

    @classmethod
    def of(cls, source: AudioSource, rate: int | None, channel: int | None = None) -> "ConvertedSource":
        """Convert a source to this rate. `channel` counts only if the source names none."""
        channel = channel if source.channel is None else source.channel
        gain = source.gain if isinstance(source, cls) else 1.0
        has_others = isinstance(source, cls) and source.has_others
        return cls(source.location, source.start, source.end, channel, rate=rate, gain=gain, has_others=has_others)

    def read(self) -> Audio:
        return self.read_with_own_rate()[0]

    def read_with_own_rate(self) -> tuple[Audio, int]:
        if self.is_whole_file and (streamed := self._streamed(with_others=False)):
            return streamed
        if self.has_others and self.channel is None:
            samples, own_rate = self.read_channels()
            samples = samples if samples.ndim == 1 else samples[:, live_channels(samples, own_rate)[0]].copy()
        else:
            samples, own_rate = super().read()
        return self._converted(samples, own_rate), own_rate

    def read_array(self) -> Audio:
        """Return all channels that may be used, the preferred one first. Past the limit on samples, it is alone."""
        if self.has_others:
            with contextlib.suppress(InputError):
                streamed = self._streamed(with_others=True) if self.is_whole_file else None
                audio = streamed[0] if streamed else self._converted(*self.read_channels())
                return with_channel_first(audio, self.channel or 0)
        return self.read()

    @property
    def is_array(self) -> bool:
        """Whether a file's header shows other channels that may be used. A command is not run to find out."""
        if not self.has_others or is_pipe(self.location):
            return False
        with contextlib.suppress(InputError, OSError), self._open(self.location) as track:
            return track.channels > 1
        return False

    def _converted(self, samples: np.ndarray, own_rate: int) -> Audio:
        rate = self.rate or own_rate
        return Audio(self.gain * resample(samples, own_rate, rate), rate)

    def _streamed(self, *, with_others: bool) -> tuple[Audio, int] | None:
        """Read in blocks, or return None where the channel needs checking: that it is there, or the first not dead."""
        blocks = audio_blocks(self.location, limited=False)
        first = next(blocks)
        count = 1 if first.samples.ndim == 1 else first.samples.shape[1]
        if (self.channel or 0) >= count or (self.channel is None and count > 1 and not with_others):
            return None
        rate, columns = self.rate or first.rate, list(range(count)) if with_others else [self.channel or 0]
        parts = (block.samples.reshape(-1, count) for block in itertools.chain([first], blocks))
        pieces = (np.ascontiguousarray(samples[:, columns]) for samples in parts)
        content = bytearray()  # grows in place, where joining the pieces would hold them twice
        for piece in pieces if rate == first.rate else _resampled(pieces, first.rate, rate, len(columns)):
            content += (self.gain * piece).tobytes()
            if len(content) > MAX_SAMPLES * piece.itemsize:
                raise InputError(f"{self.location}: is over the limit of {MAX_SAMPLES} samples; cut it into parts")
        samples = np.frombuffer(content, np.float32)
        return Audio(samples.reshape(-1, len(columns)) if len(columns) > 1 else samples, rate), first.rate
