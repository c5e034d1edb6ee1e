"""WAV read front to back, for pipes and for files whose writer could not go back to fill in the length.

libsndfile takes a length of 0 at its word, reads a cut file without complaint, and waits for whole blocks.
"""

import io
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import soundfile

from roomadapt.base.track import BLOCK_SAMPLES, MAX_RATE, unreadable

MAGIC = (b"RIFF", b"RIFX", b"RF64")
MAX_CHUNK_BYTES = 2**26  # of a chunk before the samples
EXTENSIBLE = 0xFFFE
# libsndfile's names, by format tag and bytes in a sample.
SUBTYPES = {
    (1, 1): "PCM_U8", (1, 2): "PCM_16", (1, 3): "PCM_24", (1, 4): "PCM_32",
    (3, 4): "FLOAT", (3, 8): "DOUBLE", (6, 1): "ALAW", (7, 1): "ULAW",
}  # fmt: skip


@dataclass(frozen=True)
class WavHeader:
    rate: int
    channels: int = 1
    frame_bytes: int = 2
    subtype: str | None = "PCM_16"  # None for a coding that works on more than one sample at a time
    endian: str = "LITTLE"
    data_bytes: int | None = None  # None is "to the end"
    trailing_bytes: int = 0  # of the chunks after the samples

    def decode(self, frames: bytes) -> np.ndarray:
        layout = {"samplerate": self.rate, "channels": self.channels, "subtype": self.subtype, "endian": self.endian}
        return soundfile.read(io.BytesIO(frames), dtype="float32", always_2d=True, format="RAW", **layout)[0]


def is_wav(head: bytes) -> bool:
    return head.startswith(MAGIC) and head[8:12] == b"WAVE"


def _is_placeholder(size: int) -> bool:
    """Writers to a pipe put 0, or about 2 GB (sox, arecord) or 4 GB (ffmpeg)."""
    return size == 0 or 0x7FFF0000 <= size <= 0x80000000 or 0xFFFF0000 <= size <= 0xFFFFFFFF


def read_wav_header(read: Callable[[int], bytes], name: str) -> WavHeader:
    """Reads up to the first sample."""
    opening = read(12)
    order = ">" if opening.startswith(b"RIFX") else "<"
    chunks: dict[bytes, bytes] = {}
    used = 4
    try:
        (riff_size,) = struct.unpack_from(order + "I", opening, 4)
        while True:
            kind, size = struct.unpack(order + "4sI", read(8))
            used += 8
            if kind == b"data":
                break
            if size > MAX_CHUNK_BYTES or not any(kind):
                raise unreadable(name, "its WAV header is damaged")
            chunks[kind] = read(size + size % 2)[:40]
            used += size + size % 2
        tag, channels, rate, _, frame_bytes, bits = struct.unpack_from(order + "HHIIHH", chunks[b"fmt "])
        if tag == EXTENSIBLE:
            (tag,) = struct.unpack_from(order + "H", chunks[b"fmt "], 24)
        if b"ds64" in chunks:
            riff_size, size = struct.unpack_from("<QQ", chunks[b"ds64"])
    except (struct.error, KeyError):
        raise unreadable(name, "its WAV header is incomplete") from None
    if not (0 < channels <= 1024 and 0 < rate <= MAX_RATE):
        raise unreadable(name, f"its WAV header claims {channels} channels at {rate} Hz")
    width = max(frame_bytes // channels, -(-bits // 8))
    trailing = 0 if _is_placeholder(riff_size) else max(riff_size - used - size, 0)
    return WavHeader(
        rate,
        channels,
        frame_bytes=width * channels,
        subtype=SUBTYPES.get((tag, width)),
        endian="BIG" if order == ">" else "LITTLE",
        data_bytes=None if _is_placeholder(size) else size,
        trailing_bytes=trailing,
    )


def wav_blocks(read: Callable[[int], bytes], header: WavHeader) -> Iterator[np.ndarray]:
    """The samples as they arrive, up to the header's length or the stream's end."""
    block_bytes = BLOCK_SAMPLES * header.frame_bytes
    left = 2**63 if header.data_bytes is None else header.data_bytes
    held = b""
    while left and (arrived := read(min(block_bytes, left))):
        left -= len(arrived)
        held += arrived
        if whole := len(held) - len(held) % header.frame_bytes:
            yield header.decode(held[:whole])
            held = held[whole:]
