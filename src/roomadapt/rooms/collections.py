"""Finding responses: a file, a folder, RWCP, AIR, OpenSLR 28 with its rir_list, or a manifest."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.sources import require_file
from roomadapt.rooms.manifest import MANIFEST_NAME, read_room_manifest, read_room_manifests
from roomadapt.rooms.response import Response, ResponseChoice, Source, only
from roomadapt.rooms.rir_list import is_rir_list, read_rir_list
from roomadapt.storage.manifests import is_manifest
from roomadapt.storage.outputs import input_dir

CHECKED_AT_ONCE = 200  # so many are read before any work starts; the 60,000 of OpenSLR 28 are not
_AUDIO = (".wav", ".flac", ".sph")
_AIR = re.compile(r"air_binaural_(?P<room>\D\w*?)_(?P<channel>[01])_(?P<position>[01]_\d+(_\d+){0,2})", re.I)
_AIR_PHONE = re.compile(  # as in AIR, or in OpenSLR 28
    r"(air_type\d_)?air_(?P<set_up>phone(_bt)?)_(?P<room>\w+)_(?P<position>hhp|hfrp)(_(?P<channel>[01]))?", re.I
)
_REAL_ROOMS = re.compile(  # OpenSLR 28's names for its copies of RWCP, REVERB and AIR
    r"(rwcp_type\d_rir_[a-z]+|rvb2014_type\d_rir|air_type\d_air_binaural)_(?P<room>[a-z]\w*?)_"
    r"(?P<position>(imp|near|far|\d)\w*)", re.I,
)  # fmt: skip


def _natural(text: str) -> list[str]:
    return [part.zfill(12) if part.isdecimal() else part for part in re.split(r"(\d+)", text.lower())]


def _identify(path: Path, root: Path) -> tuple[str, str, int | None] | None:
    """Return the room, the position, and the microphone's number where each has a file of its own."""
    suffix, folders = path.suffix.lower(), path.relative_to(root).parent.parts
    if suffix[1:].isdecimal() and path.stem.lower() == path.parent.name.lower():
        is_noise = "data6" in map(str.lower, folders)
        return None if is_noise else (path.parent.parent.name.lower(), path.stem.lower(), int(suffix[1:]))
    binaural = _AIR.fullmatch(path.stem) if suffix == ".mat" else None
    if suffix in (*_AUDIO, ".mat") and (match := binaural or _AIR_PHONE.fullmatch(path.stem)):
        # A handset is at the speaker's mouth, so its responses are no positions of the room that they were made in.
        room = "_".join(filter(None, (match["room"], match.groupdict().get("set_up"))))
        return room.lower(), match["position"].lower(), int(match["channel"]) if match["channel"] else None
    if re.match(r"(rwcp|rvb2014)_type\d_noise_", path.name.lower()) or "pointsource_noises" in folders:
        return None
    if suffix in _AUDIO and (match := _REAL_ROOMS.fullmatch(path.stem)):
        return match["room"].lower(), match["position"].lower(), None
    if suffix in (*_AUDIO, ".mat"):
        return "-".join(folders) or root.resolve().name, path.stem, None
    return None


def _in_folder(root: Path, channel: int | None) -> list[Response]:
    places: dict[tuple[str, str, str], dict[int | None, Path]] = {}
    for path in sorted(root.rglob("[!.]*")):
        if not path.is_dir() and (identity := _identify(path, root)):
            room, position, microphone = identity
            origin = str(path) if microphone is None else str(path.parent)
            places.setdefault((room, position, origin), {})[microphone] = require_file(path)
    responses = []
    for room, position, origin in sorted(places, key=lambda place: list(map(_natural, place))):
        files = places[room, position, origin]
        if None in files:
            responses.append(Response(f"{room}-{position}", room, position, files[None], only(channel)))
            continue
        microphones = sorted(files, key=lambda number: number or 0)
        is_air = not files[microphones[0]].suffix[1:].isdecimal()  # AIR counts from 0, RWCP from anywhere
        by_channel = files if is_air else {index: files[number] for index, number in enumerate(microphones)}
        if channel is not None and channel not in by_channel:
            raise InputError(f"{origin}: has no channel {channel} for {room} at {position}; give another --channel")
        chosen: list[Source] = [files[n] for n in microphones] if channel is None else [by_channel[channel]]
        responses.append(Response(f"{room}-{position}", room, position, chosen))
    return responses


def _find(path: Path, channel: int | None) -> list[Response]:
    if path.is_dir():
        if (input_dir(path, "responses") / MANIFEST_NAME).exists():
            return read_room_manifest(path / MANIFEST_NAME, channel)
        if listings := sorted(path.rglob("rir_list")):
            return [response for listing in listings for response in read_rir_list(listing, channel)]
        return _in_folder(path, channel) or read_room_manifests(path, channel)
    if is_manifest(require_file(path, "give a response file, a folder, a rir_list or a manifest")):
        return read_room_manifest(path, channel)
    if is_rir_list(path):
        return read_rir_list(path, channel)
    room, position, _ = _identify(path, path.parent) or (path.resolve().parent.name, path.stem, None)
    return [Response(f"{room}-{position}", room, position, path, only(channel))]


def find_responses(path: Path, choice: ResponseChoice) -> list[Response]:
    """Return the chosen responses in order of room and position, with ids that are unique and free of spaces."""
    found = _find(path, choice.channel)
    if not found:
        raise InputError(f"{path}: holds no impulse responses; give WAV, FLAC, AIR .mat or RWCP files")
    seen: Counter[str] = Counter()
    responses = []
    for response in choice.choose(found, path):
        name = "_".join(response.id.split())
        seen[name] += 1
        responses.append(replace(response, id=name if seen[name] == 1 else f"{name}.{seen[name]}"))
    for response in responses[:CHECKED_AT_ONCE]:
        response.impulse()
    return responses
