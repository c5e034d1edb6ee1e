"""Rooms as Lhotse manifests: one cut per response, with its position and measurements as custom fields."""

import copy
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from roomadapt.audio.files import Audio, AudioSource, write_audio
from roomadapt.base.errors import InputError
from roomadapt.base.sources import require_file
from roomadapt.rooms.response import Response
from roomadapt.storage.manifests import (
    as_lhotse,
    as_list,
    check_numbers,
    load_audio,
    manifests_in,
    read_manifest,
    recording_item,
    write_manifest,
)
from roomadapt.storage.outputs import file_name_for

VERSION = 1
MANIFEST_NAME, AUDIO_FOLDER = "responses.jsonl.gz", "response_wav"
ROOM_FILES = (MANIFEST_NAME, "recordings.jsonl.gz", AUDIO_FOLDER)


def write_room(folder: Path, home: Path, responses: Iterable[Response]) -> list[dict[str, Any]]:
    """`folder` is the staging folder of `home`. Returns what was recorded of each response."""
    (folder / AUDIO_FOLDER).mkdir()
    cuts: list[dict[str, Any]] = []
    for response in responses:
        audio, impulse = response.read(), response.impulse()
        file = Path(AUDIO_FOLDER, file_name_for(response.id, ".wav"))
        write_audio(folder / file, audio, as_float=True)
        recording = recording_item(response.id, str(home.resolve() / file), audio.rate, len(audio.samples))
        facts = {"roomadapt_version": VERSION, "room": response.room, "position": response.position}
        facts |= response.details | {"t60": round(impulse.t60, 3), "drr_db": round(impulse.drr_db, 2)}
        whole = {"start": 0.0, "duration": recording["duration"], "channel": 0, "supervisions": []}
        cuts.append({"id": response.id, **whole, "recording": recording, "custom": facts, "type": "MonoCut"})
    write_manifest(folder / MANIFEST_NAME, cuts)
    write_manifest(folder / "recordings.jsonl.gz", (cut["recording"] for cut in cuts))
    return [cut["custom"] for cut in cuts]


def _chosen_channel(item: dict[str, Any], wanted: int | None) -> int:
    """One of the cut's own, by Lhotse's number or else counted from 0; or any other of its recording."""
    everywhere = [number for source in item.get("recording", item)["sources"] for number in source["channels"]]
    own = as_list(item["channel"]) if "channel" in item else everywhere
    if wanted is None or (wanted not in own and wanted < len(own)):
        return own[wanted or 0]
    if wanted not in everywhere:
        raise InputError(f"response {item['id']}: has no channel {wanted}; give another --channel")
    return wanted


def _source(item: dict[str, Any], wanted: int | None, manifest: Path) -> tuple[Path | AudioSource | Audio, int]:
    """Where the response is, and its channel there. Plain files are read later, and without Lhotse."""
    if "tracks" in item:
        mixture = as_lhotse(copy.deepcopy(item))
        rows = load_audio(mixture)
        return Audio(rows.T, mixture.sampling_rate), wanted or 0
    recording = item.get("recording", item)
    channel = _chosen_channel(item, wanted)
    start = item.get("start", 0.0)
    source = next((source for source in recording["sources"] if channel in source["channels"]), None)
    if not source or source["type"] != "file" or recording.get("transforms"):
        excerpt = {"channels": channel, "offset": start, "duration": item["duration"]}
        return Audio(load_audio(as_lhotse(copy.deepcopy(recording)), **excerpt)[0], recording["sampling_rate"]), 0
    file = manifest.parent / AUDIO_FOLDER / Path(source["source"]).name  # the room's folder may have moved
    if not file.exists():
        file = require_file(source["source"], f"restore it, or mend {manifest}")
    is_whole = not start and item["duration"] == recording["duration"]
    place = file if is_whole else AudioSource(str(file), start, start + item["duration"])
    return place, source["channels"].index(channel)


def _has_audio(item: dict[str, Any]) -> bool:
    return "tracks" in item or "sources" in item.get("recording", item)


def read_room_manifest(path: Path, channel: int | None) -> list[Response]:
    """Ours, or any manifest of recordings or cuts, such as those of Lhotse's own recipes."""

    def response(item: dict[str, Any]) -> Response:
        check_numbers(item)
        facts = dict(item.get("custom") or {})
        name = str(item["id"])
        if not _has_audio(item):
            raise InputError(f"{path}: holds no recordings; give a manifest of recordings or cuts")
        if facts.pop("roomadapt_version", VERSION) not in range(VERSION + 1):
            raise InputError(f"{path}: was written by a newer release; upgrade roomadapt")
        room, position = facts.pop("room", path.name.split(".")[0]), facts.pop("position", name)
        return Response(name, str(room), str(position), *_source(item, channel, path), facts)

    return read_manifest(path, response)


def read_room_manifests(folder: Path, channel: int | None) -> list[Response]:
    """Those of cuts if there are any, since the recordings beside them would be the same responses again."""
    firsts = {path: read_manifest(path, dict)[0] for path in manifests_in(folder)}
    with_audio = [path for path, item in firsts.items() if _has_audio(item)]
    chosen = [path for path in with_audio if "sources" not in firsts[path]] or with_audio
    return [response for path in chosen for response in read_room_manifest(path, channel)]


def summarise_rooms(facts: Iterable[dict[str, Any]]) -> str:
    rooms: dict[str, list[dict[str, Any]]] = {}
    for response in facts:
        rooms.setdefault(response["room"], []).append(response)
    lines = []
    for room, responses in rooms.items():
        t60, drr = ([response[name] for response in responses] for name in ("t60", "drr_db"))
        lines.append(
            f"room {room}: {len(responses)} positions, T60 {min(t60):.2f} to {max(t60):.2f} s, "
            f"direct-to-reverberant ratio {min(drr):.1f} to {max(drr):.1f} dB"
        )
    return "\n".join(lines)
