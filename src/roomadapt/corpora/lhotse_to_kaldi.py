"""Lhotse manifests as a Kaldi data directory.

Lhotse's own export drops transforms, genders and features. Here audio that Kaldi could not read as it is
(another format, one of several channels, a transform, a mixture) is written out as WAV.
"""

import functools
import itertools
import logging
from pathlib import Path
from typing import Any

import numpy as np

from roomadapt.audio.files import Audio, is_kaldi_wav, write_audio
from roomadapt.base.errors import InputError, some_of
from roomadapt.base.sources import require_file
from roomadapt.corpora.kaldi_to_lhotse import CARRIED_TABLES
from roomadapt.corpora.lhotse_speech import TOLERANCE, Manifests, Part, row_of
from roomadapt.kaldi.archives import ArchiveWriter
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.kaldi.tables import read_table
from roomadapt.rooms.convolution import without_clipping
from roomadapt.storage.manifests import as_list, load_audio, load_features
from roomadapt.storage.outputs import file_name_for

log = logging.getLogger(__name__)
AUDIO_FOLDER, FEATURE_ARCHIVE = "converted_wav", "feats.lhotse.ark"
Tables = dict[str, dict[str, str]]


def _token(name: object) -> str:
    return "_".join(str(name).split())


def _keys(parts: list[Part], speakers: list[str]) -> list[str]:
    """Kaldi needs the utterances to sort as their speakers do."""
    keys = [_token(part.id) for part in parts]
    by_key = [speaker for _, speaker in sorted(zip(keys, speakers, strict=True))]
    if by_key == sorted(by_key):
        return keys
    log.warning("the ids do not sort by speaker, as Kaldi demands, so each is prefixed with its speaker")
    return [f"{speaker}-{key}" for key, speaker in zip(keys, speakers, strict=True)]


def _location(sound: Any, channel: int, name: str, folder: Path, home: Path, trusted: bool) -> str:
    if hasattr(sound, "sources"):
        holding = [source for source in sound.sources if channel in source.channels]
        if not holding:
            raise InputError(f"recording {sound.id}: has no channel {channel}, which a supervision names; mend it")
        source = holding[0]
        if len(source.channels) == 1 and not sound.transforms:
            if source.type == "command":
                return f"{source.source} |"
            if source.type == "file" and (trusted or is_kaldi_wav(require_file(source.source))):
                return source.source
        samples = load_audio(sound, channels=channel)[0]
    else:
        samples = load_audio(sound)[row_of(sound, channel)]
    if np.abs(samples).max(initial=0) > 1:
        log.warning("%s is turned down, so as not to clip as 16-bit WAV", name)
        samples = without_clipping(samples)
    file = Path(AUDIO_FOLDER, file_name_for(name, ".wav"))
    (folder / AUDIO_FOLDER).mkdir(exist_ok=True)
    write_audio(folder / file, Audio(samples, sound.sampling_rate))
    return str(home.resolve() / file)


def _audio_tables(parts: dict[str, Part], folder: Path, home: Path, trusted: bool) -> Tables:
    """Each channel of each recording becomes a recording."""
    tables: Tables = {"wav.scp": {}, "reco2dur": {}, "segments": {}}
    names: dict[tuple[int, int], str] = {}
    needs_segments = False
    for key, part in parts.items():
        if (id(part.sound), part.channel) not in names:
            wanted = _token(part.sound.id) + (f"-{part.channel}" if part.channel else "")
            choices = itertools.chain([wanted], (f"{wanted}.{copy}" for copy in itertools.count(2)))
            name = next(choice for choice in choices if choice not in tables["wav.scp"])
            names[id(part.sound), part.channel] = name
            tables["wav.scp"][name] = _location(part.sound, part.channel, name, folder, home, trusted)
            tables["reco2dur"][name] = str(part.sound.duration)
        name = names[id(part.sound), part.channel]
        needs_segments |= name != key or part.start > 0 or part.sound.duration - part.duration > 1e-6
        tables["segments"][key] = f"{name} {round(part.start, 9)} {round(part.start + part.duration, 9)}"
    if not needs_segments:
        del tables["segments"]
    return tables


def _is_all_of_a_kaldi_matrix(cut: Any) -> bool:
    stored = getattr(cut, "features", None)
    if not stored or stored.storage_type != "kaldiio":
        return False
    return abs(cut.start - stored.start) < TOLERANCE and cut.num_frames == stored.num_frames


def _matrix(part: Part) -> np.ndarray:
    values = load_features(part.features)
    channels = as_list(getattr(part.features, "channel", 0))
    place = channels.index(part.channel) if part.channel in channels else 0
    if values.ndim == 3:
        values = values[..., place]
    elif place:
        log.warning("%s is on channel %d, but its features are one matrix for %s", part.id, part.channel, channels)
    return values.astype("f4")


def _feature_tables(parts: dict[str, Part], folder: Path, home: Path) -> Tables:
    """Features that are in Kaldi's archives stay there."""
    read_index = functools.cache(read_table)
    locations = {}
    frames = {}
    with (folder / FEATURE_ARCHIVE).open("wb") as stream:
        writer = ArchiveWriter(stream)
        for key, part in parts.items():
            if _is_all_of_a_kaldi_matrix(part.features):
                stored = part.features.features
                place = stored.storage_path
                locations[key] = (
                    read_index(Path(place)).get(stored.storage_key, "") if place.endswith(".scp") else place
                )
                if not locations[key]:
                    raise InputError(f"{place}: has no line for {stored.storage_key}; make the manifests again")
                frames[key] = str(stored.num_frames)
            else:
                writer.write(key, values := _matrix(part))
                frames[key] = str(len(values))
    if not writer.offsets:
        (folder / FEATURE_ARCHIVE).unlink()
    return {"feats.scp": locations | writer.locations(home.resolve() / FEATURE_ARCHIVE), "utt2num_frames": frames}


def _add_labels(data: DataDir, key: str, part: Part) -> None:
    said = part.supervision
    gender = str(said.gender or "?")[0].lower()
    values = {
        "text": None if said.text is None else " ".join(str(said.text).split()),
        "utt2lang": said.language,
        "utt2dur": part.duration,
        "spk2gender": gender if gender in "mf" else None,
    }
    carried = (said.custom or {}).get("kaldi", {})
    for table in CARRIED_TABLES:
        describes_other_frames = (
            table.endswith(".scp") and part.features and not _is_all_of_a_kaldi_matrix(part.features)
        )
        values[table] = None if describes_other_frames else carried.get(table)
    for table, value in values.items():
        if value is not None:
            data.tables.setdefault(table, {})[data.expected_keys(table, [key]).pop()] = str(value)


def to_data_dir(manifests: Manifests, folder: Path, home: Path, trusted: bool = False) -> DataDir:
    """`folder` is the staging folder of `home`. `trusted` audio is known to be Kaldi's kind of WAV."""
    listed = manifests.parts()
    speakers = [_token(part.supervision.speaker or part.id) for part in listed]
    parts = dict(zip(_keys(listed, speakers), listed, strict=True))
    data = DataDir(home, {"utt2spk": dict(zip(parts, speakers, strict=True))}, dict(manifests.notes))
    unheard = [key for key, part in parts.items() if not part.sound]
    unmeasured = [key for key, part in parts.items() if not part.features]
    if unheard and unmeasured:
        raise InputError(
            f"{unheard[0]} has no audio, and {unmeasured[0]} no features; give all of them one or the other"
        )
    if not unheard:
        data.tables |= _audio_tables(parts, folder, home, trusted)
    if not unmeasured:
        data.tables |= _feature_tables(parts, folder, home)
        data.notes.setdefault("frame_shift", f"{listed[0].features.frame_shift:g}\n")
    for key, part in parts.items():
        _add_labels(data, key, part)
    lacking = {name: sorted(data.expected_keys(name, parts) - table.keys()) for name, table in data.tables.items()}
    if len(unheard) < len(parts):
        lacking["wav.scp"] = unheard
    if manifests.features or any(cut.has_features for cut in manifests.cuts):
        lacking["feats.scp"] = unmeasured
    for name, missing in lacking.items():
        if missing:
            log.warning("%s is not written, as Kaldi wants all of it or none: it lacks %s", name, some_of(missing))
            data.tables.pop(name, None)
    return data
