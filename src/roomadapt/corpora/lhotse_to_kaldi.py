"""Lhotse manifests as a Kaldi data directory.

Lhotse's own export drops transforms, genders and features. Here audio that Kaldi could not read as it is
(another format, some of a file's channels, several files, a transform, a mixture) is written out as WAV.
"""

import functools
import itertools
import logging
import wave
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from roomadapt.audio.files import is_kaldi_wav
from roomadapt.base.errors import InputError, some_of
from roomadapt.base.sources import require_file
from roomadapt.corpora.kaldi_to_lhotse import CARRIED_TABLES
from roomadapt.corpora.lhotse_speech import TOLERANCE, Manifests, Part, load_channels
from roomadapt.kaldi.archives import ArchiveWriter
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.kaldi.tables import read_table
from roomadapt.rooms.convolution import PEAK_LIMIT
from roomadapt.storage.manifests import as_list, load_features
from roomadapt.storage.outputs import file_name_for

log = logging.getLogger(__name__)
AUDIO_FOLDER, FEATURE_ARCHIVE = "converted_wav", "feats.lhotse.ark"
BLOCK_SAMPLES, MAX_WAV_BYTES = 2**18, 2**32 - 44
Tables = dict[str, dict[str, str]]


def _token(name: object) -> str:
    return "_".join(str(name).split())


def _keys(parts: list[Part], speakers: list[str]) -> list[str]:
    """Return utterance ids that sort as their speakers do, as Kaldi needs."""
    keys = [_token(part.id) for part in parts]
    by_key = [speaker for _, speaker in sorted(zip(keys, speakers, strict=True))]
    if by_key == sorted(by_key):
        return keys
    log.warning("the ids do not sort by speaker, as Kaldi demands, so each is prefixed with its speaker")
    return [f"{speaker}-{key}" for key, speaker in zip(keys, speakers, strict=True)]


def _is_array_wav(path: Path, channels: int) -> bool:
    """Return whether Kaldi's programs can read the file as it is. Recorders give an array the extensible header."""
    try:
        info = soundfile.info(str(path))
    except (soundfile.LibsndfileError, TypeError):  # the latter for a name that ends in .raw
        return False
    return info.format in ("WAV", "WAVEX") and (info.subtype, info.channels) == ("PCM_16", channels) and info.frames > 0


def _as_it_is(sound: Any, channels: tuple[int, ...], *, trusted: bool) -> str | None:
    """Return the entry for wav.scp, if one source holds just these channels in a form that Kaldi reads."""
    source = next((each for each in getattr(sound, "sources", ()) if tuple(each.channels) == channels), None)
    if not source or sound.transforms:
        return None
    if source.type == "command" and len(channels) == 1:
        return f"{source.source} |"
    if source.type != "file":
        return None
    if len(channels) > 1:
        return source.source if _is_array_wav(require_file(source.source), len(channels)) else None
    return source.source if trusted or is_kaldi_wav(require_file(source.source)) else None


def _write_wav(path: Path, name: str, channels: list[np.ndarray], rate: int) -> None:
    """Write in blocks, since a meeting on eight microphones would not fit in memory several times over."""
    if 2 * len(channels) * len(channels[0]) > MAX_WAV_BYTES:
        raise InputError(f"recording {name}: is over WAV's limit of 4 GB; give its supervisions fewer channels")
    gain = 1.0
    if (peak := max(np.abs(channel).max(initial=0) for channel in channels)) > 1:
        log.warning("%s is turned down, so as not to clip as 16-bit WAV", name)
        gain = PEAK_LIMIT / peak
    with path.open("wb") as stream, wave.open(stream, "wb") as writer:
        writer.setparams((len(channels), 2, rate, len(channels[0]), "NONE", ""))
        for start in range(0, len(channels[0]), BLOCK_SAMPLES):
            block = gain * np.column_stack([channel[start : start + BLOCK_SAMPLES] for channel in channels])
            writer.writeframesraw(np.round(block * 32768.0).clip(-32768, 32767).astype(np.int16).tobytes())


def _location(part: Part, name: str, folder: Path, home: Path, *, trusted: bool) -> str:
    if location := _as_it_is(part.sound, part.channels, trusted=trusted):
        return location
    file = Path(AUDIO_FOLDER, file_name_for(name, ".wav"))
    (folder / AUDIO_FOLDER).mkdir(exist_ok=True)
    _write_wav(folder / file, name, load_channels(part.sound, part.channels), part.sound.sampling_rate)
    return str(home.resolve() / file)


def _recording_name(part: Part, used: set[tuple[int, ...]]) -> str:
    """Name a recording for its first channel, or for all of them if another set of channels in `used` starts alike."""
    is_ambiguous = len(part.channels) > 1 and sum(channels[0] == part.channel for channels in used) > 1
    named = part.channels if is_ambiguous else [part.channel] if part.channel else []
    return "-".join([_token(part.sound.id), *map(str, named)])


def _audio_tables(parts: dict[str, Part], folder: Path, home: Path, *, trusted: bool) -> Tables:
    """Return the audio's tables, with a recording for each channel or set of channels that a supervision names."""
    tables: Tables = {"wav.scp": {}, "reco2dur": {}, "segments": {}}
    names: dict[tuple[int, tuple[int, ...]], str] = {}
    used: dict[int, set[tuple[int, ...]]] = {}
    for part in parts.values():
        used.setdefault(id(part.sound), set()).add(part.channels)
    needs_segments = False
    for key, part in parts.items():
        if (id(part.sound), part.channels) not in names:
            wanted = _recording_name(part, used[id(part.sound)])
            choices = itertools.chain([wanted], (f"{wanted}.{copy}" for copy in itertools.count(2)))
            name = next(choice for choice in choices if choice not in tables["wav.scp"])
            names[id(part.sound), part.channels] = name
            tables["wav.scp"][name] = _location(part, name, folder, home, trusted=trusted)
            tables["reco2dur"][name] = str(part.sound.duration)
        name = names[id(part.sound), part.channels]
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
    """Return the features' tables. Features that are in Kaldi's archives stay there, and the rest are written."""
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


def to_data_dir(manifests: Manifests, folder: Path, home: Path, *, trusted: bool = False) -> DataDir:
    """Convert the manifests. `folder` is the staging folder of `home`; `trusted` audio is WAV that Kaldi reads."""
    listed = manifests.parts()
    speakers = [_token(part.supervision.speaker or part.id) for part in listed]
    parts = dict(zip(_keys(listed, speakers), listed, strict=True))
    data = DataDir(home, {"utt2spk": dict(zip(parts, speakers, strict=True))}, dict(manifests.notes))
    no_audio = [key for key, part in parts.items() if not part.sound]
    no_features = [key for key, part in parts.items() if not part.features]
    if no_audio and no_features:
        raise InputError(
            f"{no_audio[0]} has no audio, and {no_features[0]} no features; give all of them one or the other"
        )
    if not no_audio:
        data.tables |= _audio_tables(parts, folder, home, trusted=trusted)
    if not no_features:
        data.tables |= _feature_tables(parts, folder, home)
        data.notes.setdefault("frame_shift", f"{listed[0].features.frame_shift:g}\n")
    for key, part in parts.items():
        _add_labels(data, key, part)
    lacking = {name: sorted(data.expected_keys(name, parts) - table.keys()) for name, table in data.tables.items()}
    if len(no_audio) < len(parts):
        lacking["wav.scp"] = no_audio
    if manifests.features or any(cut.has_features for cut in manifests.cuts):
        lacking["feats.scp"] = no_features
    for name, missing in lacking.items():
        if missing:
            log.warning("%s is not written, as Kaldi wants all of it or none: it lacks %s", name, some_of(missing))
            data.tables.pop(name, None)
    return data
