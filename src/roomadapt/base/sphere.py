"""NIST SPHERE: the checks that libsndfile leaves out, and the shorten coding that it cannot read."""

import io
import struct
from typing import BinaryIO

from roomadapt.base.errors import InputError
from roomadapt.base.track import MAX_SAMPLES, truncated


def plain_sphere(stream: BinaryIO, size: int, name: str) -> BinaryIO:
    rows = map(bytes.split, stream.read(4096).split(b"end_head")[0].splitlines())
    fields = {row[0].decode("latin-1"): row[2] for row in rows if len(row) == 3}
    try:
        count = int(fields.get("sample_count", 0)) * int(fields.get("channel_count", 1))
        claimed = count * int(fields.get("sample_n_bytes", 2))
    except ValueError:
        raise InputError(f"{name}: has a damaged SPHERE header; copy the file again") from None
    compressed = b"shorten" in fields.get("sample_coding", b"")
    if count > MAX_SAMPLES or (not compressed and claimed > size - 1024):
        raise truncated(name, f"its header claims {count} samples")
    if not compressed:
        return stream
    import desphere

    stream.seek(0)
    try:
        return io.BytesIO(desphere.transcode_bytes(stream.read()))
    except (desphere.DesphereError, ValueError, IndexError, OverflowError, struct.error) as error:
        raise InputError(f"{name}: cannot be decompressed ({error}); copy the file again") from None
