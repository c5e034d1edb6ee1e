"""NIST SPHERE, plain or shorten-coded, checked against the length and the checksum in its header."""

import io
import logging
from typing import BinaryIO

import numpy as np

from roomadapt.audio.track import MAX_RATE, MAX_SAMPLES, Track, truncated
from roomadapt.audio.wav import WavHeader, pcm_track
from roomadapt.base.errors import InputError

log = logging.getLogger(__name__)
MAGIC = b"NIST_1A"
MAX_HEADER_BYTES = 2**20
# libsndfile's names, by coding and bytes in a sample.
SUBTYPES = {
    ("pcm", 1): "PCM_S8", ("pcm", 2): "PCM_16", ("pcm", 3): "PCM_24", ("pcm", 4): "PCM_32",
    ("ulaw", 1): "ULAW", ("mu-law", 1): "ULAW", ("mulaw", 1): "ULAW", ("alaw", 1): "ALAW", ("a-law", 1): "ALAW",
}  # fmt: skip


def _fields(stream: BinaryIO) -> dict[str, str]:
    """Read the header's fields, leaving the stream at the first sample."""
    size = int(stream.read(16).removeprefix(MAGIC))
    if not 16 < size <= MAX_HEADER_BYTES:
        raise ValueError(size)
    rows = map(str.split, stream.read(size - 16).decode("latin-1").split("end_head")[0].splitlines())
    return {row[0]: row[2].lower() for row in rows if len(row) == 3}


def _check_sum(content: bytes, header: WavHeader, stated: int, name: str, *, piped: bool) -> None:
    """Check the sum of the 16-bit samples, or else of the bytes, modulo 2^16. Some writers put 0 for none."""
    kind = {"BIG": ">u2", "LITTLE": "<u2"}[header.endian] if header.subtype == "PCM_16" else "u1"
    found = int(np.frombuffer(content, kind).sum(dtype=np.uint16))
    if stated and found != stated % 2**16:
        fault = f"{name}: its samples sum to {found}, and its sample_checksum is {stated}"
        if not piped:  # a command may have changed the samples and kept the header
            raise InputError(f"{fault}; copy the file again, or convert it to WAV if it was edited on purpose")
        log.warning("%s; have the command write WAV", fault)


def sphere_track(stream: BinaryIO, size: int, name: str, *, piped: bool) -> Track:
    try:
        fields = _fields(stream)
        coding, _, compression = fields.get("sample_coding", "pcm").partition(",")
        rate = round(float(fields["sample_rate"]))
        channels = int(fields.get("channel_count", 1))
        width = int(fields.get("sample_n_bytes", 2 if coding == "pcm" else 1))
        length = int(fields.get("sample_count", 0))
        checksum = int(fields.get("sample_checksum", 0))
        if not (0 < rate <= MAX_RATE and 0 < channels <= 1024 and length >= 0):
            raise ValueError(fields)
    except (ValueError, KeyError, OverflowError):
        raise InputError(f"{name}: has a damaged SPHERE header; copy the file again") from None
    order = fields.get("sample_byte_format", "01")
    if (coding, width) not in SUBTYPES or (compression and "shorten" not in compression) or "pack" in order:
        how = " ".join(filter(None, (coding, compression, order)))
        raise InputError(f"{name}: is SPHERE coded as '{how}', which is not supported; expand it with NIST's w_decode")
    if length * channels > MAX_SAMPLES or (not compression and length * channels * width > size - stream.tell()):
        raise truncated(name, f"its header claims {length * channels} samples")
    if compression:
        from roomadapt.audio.shorten import expand

        try:
            samples = expand(stream.read(), length, channels)
        except ValueError as error:
            raise InputError(f"{name}: cannot be decompressed ({error}); copy the file again") from None
        if not length:
            raise InputError(f"{name}: has no sample_count in its SPHERE header; copy the file again")
        subtype = "ULAW" if samples.itemsize == 1 else "PCM_16"
        header = WavHeader(rate, channels, samples.itemsize * channels, subtype)
        stream = io.BytesIO(samples.data)
    else:
        endian = "LITTLE" if order.startswith("0") else "BIG"
        header = WavHeader(rate, channels, width * channels, SUBTYPES[coding, width], endian)
        length = length or (size - stream.tell()) // header.frame_bytes
    offset = stream.tell()
    if checksum:
        _check_sum(stream.read(length * header.frame_bytes), header, checksum, name, piped=piped and not compression)
    return pcm_track(stream, header, offset, length)
