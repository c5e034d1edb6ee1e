"""Lhotse manifests in and out.

Importing Lhotse brings torch, which takes longer than most steps do. So plain items are handled as the
dictionaries that Lhotse stores, and its classes are used where audio, features or cuts must be worked on.
"""

import gzip
import json
import zlib
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from roomadapt.base.errors import InputError
from roomadapt.base.sources import check_pipes_allowed, require_file
from roomadapt.base.text import decode_text

MAX_MANIFEST_BYTES = 2**29


def is_manifest(path: Path) -> bool:
    return path.name.lower().endswith((".jsonl", ".jsonl.gz", ".json", ".json.gz"))


def as_lhotse(item: dict[str, Any]) -> Any:
    from lhotse.serialization import deserialize_item

    return deserialize_item(item)


def read_manifest(path: Path, convert: Callable[[dict[str, Any]], Any] = as_lhotse) -> list[Any]:
    """Lhotse's own reader names no line for a fault, and takes `pipe:` paths for commands."""
    try:
        with (gzip.open if path.suffix == ".gz" else open)(require_file(path), "rb") as stream:
            raw = stream.read(MAX_MANIFEST_BYTES + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: is truncated or damaged ({error}); copy or make it again") from None
    if len(raw) > MAX_MANIFEST_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_MANIFEST_BYTES >> 20} MB; split it")
    text, items = decode_text(raw, path), list[Any]()
    for number, line in enumerate([text] if text.lstrip().startswith("[") else text.split("\n"), 1):
        try:
            content = json.loads(line) if line.strip() else []
            items += map(convert, content if isinstance(content, list) else [content])
        except (ValueError, TypeError, KeyError, IndexError, AssertionError, AttributeError) as error:
            raise InputError(f"{path}:{number}: is not an item of a Lhotse manifest ({error!r:.80}); mend it") from None
    if not items:
        raise InputError(f"{path}: is empty; check the path")
    return items


def load_recording(recording: Any, channel: int) -> Any:
    """One channel's samples, with the recording's transforms applied."""
    for source in recording.sources:
        if source.type == "command":
            check_pipes_allowed(source.source)
        elif source.type == "file":
            require_file(source.source)
    try:
        return recording.load_audio(channels=channel)[0]
    except Exception as error:  # whatever Lhotse's audio back end raises
        raise InputError(f"recording {recording.id}: cannot be loaded ({error!s:.120}); mend its source") from None


def write_manifest(path: Path, items: Iterable[dict[str, Any]]) -> None:
    """With no time stamp, so that equal content gives equal files."""
    lines = "".join(json.dumps(item, ensure_ascii=False) + "\n" for item in items)
    path.write_bytes(gzip.compress(lines.encode(), mtime=0))


def recording_item(
    name: str, location: str, rate: int, samples: int, kind: str = "file", channels: int = 1
) -> dict[str, Any]:
    source = {"type": kind, "channels": list(range(channels)), "source": location}
    sizes = {"sampling_rate": rate, "num_samples": samples, "duration": samples / rate}
    return {"id": name, "sources": [source], **sizes, "channel_ids": source["channels"]}


def supervision_item(name: str, recording: str, start: float, duration: float, **known: Any) -> dict[str, Any]:
    place = {"id": name, "recording_id": recording, "start": start, "duration": duration, "channel": 0}
    return place | {field: value for field, value in known.items() if value is not None}
