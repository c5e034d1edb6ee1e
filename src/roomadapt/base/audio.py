"""Where audio enters: WAV, FLAC and SPHERE, told apart by their first bytes, from files or commands."""

import io
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
import soundfile

from roomadapt.base.errors import InputError
from roomadapt.base.sources import is_pipe, require_file, run_pipe

MAX_SAMPLES = 2**28  # per read, over all channels: 4.6 hours at 16 kHz
SEGMENT_OVERSHOOT = 0.5  # seconds that a segment may pass the recording's end, as in Kaldi


class Audio(NamedTuple):
    samples: np.ndarray  # float32 with full scale at 1: (samples,), or (samples, channels) if there are more
    rate: int


def _check_wav_length(stream: BinaryIO, size: int, name: str) -> None:
    """libsndfile reads a cut file without complaint."""
    stream.seek(12)
    while len(header := stream.read(8)) == 8:
        chunk, claimed = struct.unpack("<4sI", header)
        if chunk == b"data":
            streamed = claimed in (0x7FFFFFFF, 0xFFFFFFFF) or 0x7FFFE000 <= claimed <= 0x7FFFF000
            if claimed > size - stream.tell() and not streamed:
                raise InputError(
                    f"{name}: is truncated: its header claims {claimed} bytes of audio and "
                    f"{size - stream.tell()} follow; copy the file again"
                )
            return
        stream.seek(claimed + claimed % 2, io.SEEK_CUR)


def _plain_sphere(stream: BinaryIO, size: int, name: str) -> BinaryIO:
    stream.seek(0)
    rows = map(bytes.split, stream.read(4096).split(b"end_head")[0].splitlines())
    fields = {row[0].decode("latin-1"): row[2] for row in rows if len(row) == 3}
    try:
        count = int(fields.get("sample_count", 0)) * int(fields.get("channel_count", 1))
        claimed = count * int(fields.get("sample_n_bytes", 2))
    except ValueError:
        raise InputError(f"{name}: has a damaged SPHERE header; copy the file again") from None
    compressed = b"shorten" in fields.get("sample_coding", b"")
    if count > MAX_SAMPLES or (not compressed and claimed > size - 1024):
        raise InputError(f"{name}: is truncated: its header claims {count} samples; copy the file again")
    if not compressed:
        return stream
    import desphere

    stream.seek(0)
    try:
        return io.BytesIO(desphere.transcode_bytes(stream.read()))
    except (desphere.DesphereError, ValueError, IndexError, OverflowError, struct.error) as error:
        raise InputError(f"{name}: cannot be decompressed ({error}); copy the file again") from None


def _decode(stream: BinaryIO, name: str, start: float, end: float | None, piped: bool) -> Audio:
    size = stream.seek(0, io.SEEK_END)
    stream.seek(0)
    magic = stream.read(4)
    if magic == b"RIFF" and not piped:  # a command cannot go back to fill in the length
        _check_wav_length(stream, size, name)
    elif magic == b"NIST":
        stream = _plain_sphere(stream, size, name)
    stream.seek(0)
    try:
        with soundfile.SoundFile(stream) as sound:
            rate, length = sound.samplerate, sound.frames
            if max(start, (end or 0) - SEGMENT_OVERSHOOT) * rate > length:
                raise InputError(
                    f"{name}: lasts {length / rate:.2f} s, but a segment runs from {start} to {end} s; "
                    "mend the segments file"
                )
            first = round(start * rate)
            last = length if end is None else min(round(end * rate), length)
            if (last - first) * sound.channels > MAX_SAMPLES:
                raise InputError(f"{name}: is over the limit of {MAX_SAMPLES} samples; cut it with segments")
            if first:
                sound.seek(first)
            samples = sound.read(last - first, dtype="float32")
    except soundfile.LibsndfileError as error:
        cause = error.error_string.rstrip(".")
        raise InputError(f"{name}: is not readable audio ({cause}); give WAV, FLAC or SPHERE") from None
    if len(samples) < last - first:
        raise InputError(f"{name}: is truncated after {len(samples)} samples; copy the file again")
    if not np.isfinite(samples).all():
        raise InputError(f"{name}: holds NaN or infinite samples; make the file again")
    return Audio(samples, rate)


def read_audio(path: str | Path, start: float = 0.0, end: float | None = None) -> Audio:
    """A file's audio. The name is never taken for a command."""
    with require_file(path).open("rb") as stream:
        seekable = stream if stream.seekable() else io.BytesIO(stream.read())
        return _decode(seekable, str(path), start, end, piped=not stream.seekable())


@dataclass(frozen=True)
class AudioSource:
    """An entry of wav.scp, a file or a `command |`, cut to a segment."""

    location: str
    start: float = 0.0
    end: float | None = None

    def read_channels(self) -> Audio:
        if is_pipe(self.location):
            stream = io.BytesIO(run_pipe(self.location))
            return _decode(stream, f"'{self.location}'", self.start, self.end, piped=True)
        return read_audio(self.location, self.start, self.end)

    def read(self) -> Audio:
        """The first channel, which is what Kaldi takes."""
        samples, rate = self.read_channels()
        return Audio(samples if samples.ndim == 1 else np.ascontiguousarray(samples[:, 0]), rate)


def read_headerless(path: Path, dtype: str, rate: int) -> Audio:
    """Bare samples, such as `>i2` for big-endian 16-bit or `<f4` for little-endian floats."""
    size, width = require_file(path).stat().st_size, np.dtype(dtype).itemsize
    if size % width or size > MAX_SAMPLES * width:
        raise InputError(f"{path}: its {size} bytes are not a sound number of {width}-byte samples; copy it again")
    samples = np.fromfile(path, dtype).astype(np.float32)
    if not np.isfinite(samples).all():
        raise InputError(f"{path}: holds NaN or infinite samples; copy the file again")
    return Audio(samples / 32768 if np.dtype(dtype).kind == "i" else samples, rate)


def is_kaldi_wav(path: str | Path) -> bool:
    """Whether Kaldi's programs can read the file as it is."""
    try:
        info = soundfile.info(str(path))
    except soundfile.LibsndfileError:
        return False
    return (info.format, info.subtype, info.channels) == ("WAV", "PCM_16", 1)


def resample(samples: np.ndarray, rate: int, new_rate: int) -> np.ndarray:
    if rate == new_rate:
        return samples
    import soxr

    return soxr.resample(samples, rate, new_rate)


def write_audio(path: Path, audio: Audio, container: str = "WAV", as_float: bool = False) -> None:
    """By default 16-bit PCM WAV, the only kind that Kaldi reads."""
    pcm = np.clip(np.round(audio.samples * 32768.0), -32768, 32767).astype(np.int16)
    samples, subtype = (audio.samples, "FLOAT") if as_float else (pcm, "PCM_16")
    encoded = io.BytesIO()  # libsndfile would hide the cause of a failed write
    soundfile.write(encoded, samples, audio.rate, format=container, subtype=subtype)
    path.write_bytes(encoded.getvalue())
