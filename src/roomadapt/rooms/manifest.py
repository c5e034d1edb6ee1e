"""Rooms as Lhotse manifests: one cut per response, with its position and measurements as custom fields."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from roomadapt.base.audio import Audio, write_audio
from roomadapt.base.errors import InputError
from roomadapt.base.manifests import as_lhotse, load_recording, read_manifest, recording_item, write_manifest
from roomadapt.base.outputs import file_name_for
from roomadapt.base.sources import require_file
from roomadapt.rooms.response import Response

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


def _source(recording: dict[str, Any], channel: int, manifest: Path) -> tuple[Path | Audio, int]:
    source, *others = recording["sources"]
    if others or source["type"] != "file" or recording.get("transforms"):
        return Audio(load_recording(as_lhotse(recording), channel), recording["sampling_rate"]), 0
    beside = manifest.parent / AUDIO_FOLDER / Path(source["source"]).name  # the room's folder may have moved
    return beside if beside.exists() else require_file(source["source"], f"restore it, or mend {manifest}"), channel


def read_room_manifest(path: Path, channel: int | None) -> list[Response]:
    """Ours, or any manifest of recordings or cuts, such as those of Lhotse's own recipes."""

    def response(item: dict[str, Any]) -> Response:
        recording = item.get("recording", item)
        facts = dict(item.get("custom") or {})
        name = str(item["id"])
        if "sources" not in recording:
            raise InputError(f"{path}: holds no recordings; give a manifest of recordings or cuts")
        if facts.pop("roomadapt_version", VERSION) not in range(VERSION + 1):
            raise InputError(f"{path}: was written by a newer release; upgrade roomadapt")
        room, position = facts.pop("room", path.name.split(".")[0]), facts.pop("position", name)
        return Response(name, str(room), str(position), *_source(recording, channel or 0, path), facts)

    return read_manifest(path, response)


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
