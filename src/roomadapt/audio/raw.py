"""Samples with no header: the options that describe them, and signs that they are not what the options say."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from roomadapt.audio.clipping import FULL_SCALE
from roomadapt.audio.wav import WavHeader, wav_blocks
from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option

# The keys are FFmpeg's names. The values are the bytes in a sample, and libsndfile's name.
SAMPLE_FORMATS = {
    "s16le": (2, "PCM_16"), "s16be": (2, "PCM_16"), "s24le": (3, "PCM_24"), "s32le": (4, "PCM_32"),
    "f32le": (4, "FLOAT"), "f64le": (8, "DOUBLE"), "u8": (1, "PCM_U8"), "mulaw": (1, "ULAW"), "alaw": (1, "ALAW"),
}  # fmt: skip
FRAME = 512  # samples
WATCHED_SECONDS = 60  # of sound. Two channels may look like one until somebody speaks
RANDOM_STEP = 0.55  # of full scale: random bytes step by 2/3 from sample to sample, and sound by far less
LEAST_FRAMES = 24  # before the number of channels is judged
UNEVEN_STEPS = 0.4  # the steps within pairs of samples, over those between the pairs
MIRROR_RATIO = 4.0  # the power of the mirror image, over that of the band below it
LEAST_MIRROR_SHARE, LEAST_MIRROR_RMS = 0.02, 3e-4  # of the low band's power, and of full scale


class MisreadSamples(InputError):
    """The samples so far were not what the options say."""


@dataclass(frozen=True)
class RawOptions(Options):
    sample_format: str | None = option(None, "how a sample is coded (default: s16le)", choices=tuple(SAMPLE_FORMATS))
    channels: int | None = option(None, "number of interleaved channels (default: 1)", at_least=1, at_most=64)


def _is_floats(content: bytes, dtype: str) -> bool:
    """Return whether the bytes look like floats. Audio has few exponents, while misread integers have any."""
    values = np.frombuffer(content, dtype)
    values = values[values != 0]
    is_plausible = (np.abs(values) > 1e-9) & (np.abs(values) < 4)
    return len(values) > FRAME // 8 and is_plausible.mean() > 0.99 and 0.05 < (values < 0).mean() < 0.95


def _check_16_bit(frames: np.ndarray, name: str) -> None:
    content = (frames * 32768).astype("<i2").tobytes()
    if _is_floats(content, "<f4") or _is_floats(content, "<f8"):
        raise MisreadSamples(f"{name}: looks like floats; give --sample-format f32le, or f64le if they have 64 bits")
    is_clipped = np.mean(np.abs(frames[:, 1::2]) > FULL_SCALE) > 0.05
    if not is_clipped and np.abs(np.diff(frames[:, ::2])).mean() > RANDOM_STEP:
        raise MisreadSamples(
            f"{name}: has no header, and is not 16-bit little-endian samples; give --sample-format, or send WAV"
        )


class _StereoCheck:
    """A test for two channels that are read as one, which shows in one of two ways.

    If they are alike, every second step from sample to sample is small. If they differ, their difference changes its
    sign with each sample, so the strong low band of the speech is mirrored just under the Nyquist frequency.
    """

    def __init__(self, rate: int) -> None:
        mirrored = rate - 2 * rate * np.fft.rfftfreq(FRAME)  # in Hz, if there are two channels at this rate
        self._top = (mirrored > 100) & (mirrored < min(900, rate / 12))
        self._below = (mirrored > rate / 6) & (mirrored < rate / 2)
        self._steps = np.zeros(2)
        self._power = np.zeros(len(mirrored))
        self._num_frames = 0

    def finds_two(self, frames: np.ndarray) -> bool:
        """Return whether all the frames so far, these included, look like two channels."""
        self._num_frames += len(frames)
        self._steps += np.abs(np.diff(frames[:, :-1])).reshape(-1, 2).sum(0)
        power = np.square(np.abs(np.fft.rfft(frames * np.hanning(FRAME))))
        power[:, self._top] = np.minimum(power, power[:, ::-1])[:, self._top]  # a hiss has no low band to mirror
        self._power += power.sum(0)
        if self._num_frames < LEAST_FRAMES or not self._top.any():
            return False
        within, between = self._steps
        top, below, low = self._power[self._top], self._power[self._below], self._power[::-1][self._top]
        is_audible = np.sqrt(top.sum() / self._num_frames) * 2 / FRAME > LEAST_MIRROR_RMS
        # Some converters leave a faint mirror image in mono too.
        is_strong = top.sum() > LEAST_MIRROR_SHARE * low.sum() or within < 2 * UNEVEN_STEPS * between
        is_mirrored = is_audible and is_strong and top.mean() > MIRROR_RATIO * below.mean()
        return bool(is_mirrored or within < UNEVEN_STEPS * between)


def raw_blocks(read: Callable[[int], bytes], rate: int, options: RawOptions, name: str) -> Iterator[np.ndarray]:
    """Yield (samples, channels) as they arrive. Options left at their defaults are checked against the samples."""
    sample_format, channels = options.sample_format or "s16le", options.channels or 1
    width, subtype = SAMPLE_FORMATS[sample_format]
    endian = "BIG" if sample_format.endswith("be") else "LITTLE"
    stereo, held, watched = _StereoCheck(rate), np.zeros(0, np.float32), 0
    for block in wav_blocks(read, WavHeader(rate, channels, width * channels, subtype, endian)):
        if watched < WATCHED_SECONDS * rate:
            held = np.append(held, block)
            whole, held = np.split(held, [len(held) - len(held) % FRAME])
            frames = whole.reshape(-1, FRAME)
            frames = frames[frames.any(1) & np.isfinite(frames).all(1)]
            if len(frames) and not options.sample_format and watched < 8 * FRAME:
                _check_16_bit(frames[:8], name)
            if len(frames) and not options.channels and stereo.finds_two(frames):
                wider = "" if options.sample_format else ", or --sample-format s32le if it has 32-bit samples"
                raise MisreadSamples(
                    f"{name}: looks like stereo; give --channels 2{wider}, or --channels 1 if it is mono"
                )
            watched += frames.size
        yield block
