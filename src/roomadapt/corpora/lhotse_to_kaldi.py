"""Lhotse manifests as a Kaldi data directory.

Lhotse's own export drops transforms, genders and features. Here audio that Kaldi could not read as it is
(another format, one of several channels, a transform) is written out as WAV.
"""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from roomadapt.base.audio import Audio, is_kaldi_wav, write_audio
from roomadapt.base.errors import InputError, some_of
from roomadapt.base.manifests import is_manifest, load_recording, read_manifest
from roomadapt.base.outputs import file_name_for
from roomadapt.base.sources import require_file
from roomadapt.base.text import read_text
from roomadapt.corpora.kaldi_to_lhotse import CARRIED_TABLES
from roomadapt.kaldi.archives import ArchiveWriter
from roomadapt.kaldi.data_dir import FEATURE_NOTES, DataDir
from roomadapt.kaldi.tables import read_table

log = logging.getLogger(__name__)
AUDIO_FOLDER, FEATURE_ARCHIVE = "converted_wav", "feats.lhotse.ark"


@dataclass
class Manifests:
    recordings: dict[str, Any] = field(default_factory=dict)
    supervisions: list[Any] = field(default_factory=list)
    features: list[Any] = field(default_factory=list)
    notes: dict[str, str] = field(default_factory=dict)

    @classmethod
    def read(cls, paths: Sequence[Path]) -> "Manifests":
        """Files of recordings, supervisions, features or cuts, or folders of them."""
        manifests = cls()
        for path in paths:
            files = sorted(filter(is_manifest, path.glob("*.jsonl*"))) if path.is_dir() else [path]
            for file in files:
                for item in read_manifest(file):
                    manifests._add(item, file)
            manifests.notes |= {name: read_text(path / name) for name in FEATURE_NOTES if (path / name).exists()}
        if not manifests.recordings:
            raise InputError(f"{some_of(paths)}: holds no recordings; give a manifest of recordings or cuts too")
        return manifests

    def _add(self, item: Any, file: Path) -> None:
        from lhotse import Features, MonoCut, MultiCut, Recording, SupervisionSegment

        if isinstance(item, MonoCut | MultiCut) and item.has_recording:
            whole = [SupervisionSegment(item.id, item.recording.id, 0, item.duration, item.channel)]
            self.recordings[item.recording.id] = item.recording
            self.supervisions += [part.with_offset(item.start) for part in item.supervisions or whole]
            self.features += [replace(item.features, recording_id=item.recording.id)] if item.has_features else []
        elif isinstance(item, Recording):
            self.recordings[item.id] = item
        elif isinstance(item, SupervisionSegment | Features):
            (self.features if isinstance(item, Features) else self.supervisions).append(item)
        else:
            raise InputError(
                f"{file}: holds a {type(item).__name__} without plain audio; use Lhotse's save_audios first"
            )

    def utterances(self) -> list[Any]:
        from lhotse import SupervisionSegment

        whole = [SupervisionSegment(r.id, r.id, 0.0, r.duration, r.channel_ids[0]) for r in self.recordings.values()]
        unique = list({(s.id, s.recording_id, round(s.start, 6)): s for s in self.supervisions or whole}.values())
        if twice := [name for name, count in Counter(s.id for s in unique).items() if count > 1]:
            raise InputError(f"the supervision ids {some_of(twice)} occur twice; rename them")
        if missing := sorted({s.recording_id for s in unique} - self.recordings.keys()):
            raise InputError(f"the manifests have no recording {some_of(missing)}; give their recordings too")
        if unused := sorted(self.recordings.keys() - {s.recording_id for s in unique}):
            log.warning("%d recordings have no supervision, and are left out: %s", len(unused), some_of(unused))
        return unique


def _token(name: object) -> str:
    return "_".join(str(name).split())


def _channel(supervision: Any) -> int:
    return supervision.channel[0] if isinstance(supervision.channel, list) else supervision.channel


def _location(recording: Any, channel: int, name: str, folder: Path, home: Path, trusted: bool) -> str:
    source = recording.sources[0]
    if recording.num_channels == 1 and not recording.transforms:
        if source.type == "command":
            return f"{source.source} |"
        if source.type == "file" and (trusted or is_kaldi_wav(require_file(source.source))):
            return source.source
    file = Path(AUDIO_FOLDER, file_name_for(name, ".wav"))
    (folder / AUDIO_FOLDER).mkdir(exist_ok=True)
    write_audio(folder / file, Audio(load_recording(recording, channel), recording.sampling_rate))
    return str(home.resolve() / file)


def _keys(supervisions: list[Any], speakers: list[str]) -> list[str]:
    """Kaldi needs the utterances to sort as their speakers do."""
    keys = [_token(supervision.id) for supervision in supervisions]
    by_key = [speaker for _, speaker in sorted(zip(keys, speakers, strict=True))]
    if by_key == sorted(by_key):
        return keys
    log.warning("the ids do not sort by speaker, as Kaldi demands, so each is prefixed with its speaker")
    return [f"{speaker}-{key}" for key, speaker in zip(keys, speakers, strict=True)]


def _feature_tables(manifests: Manifests, utterances: Iterable[tuple[str, Any]], folder: Path, home: Path) -> dict:
    by_recording: dict[str, list[Any]] = {}
    for features in manifests.features:
        by_recording.setdefault(features.recording_id, []).append(features)
    locations, frames, indices = {}, {}, {}
    with (folder / FEATURE_ARCHIVE).open("wb") as stream:
        writer = ArchiveWriter(stream)
        for key, part in utterances:
            stored = by_recording.get(part.recording_id, [])
            covering = [f for f in stored if f.start - 1e-3 <= part.start and part.end <= f.end + 0.1]
            if not (matches := [f for f in stored if f.storage_key == part.id] or covering):
                raise InputError(f"supervision {part.id} has no features, while others do; leave out the features")
            found, index = matches[0], matches[0].storage_path
            if found.storage_type == "kaldiio" and index.endswith(".scp") and found.storage_key == part.id:
                if index not in indices:
                    indices[index] = read_table(Path(index))
                locations[key], frames[key] = indices[index][part.id], found.num_frames
            else:
                values = found.load(start=part.start, duration=min(part.end, found.end) - part.start)
                writer.write(key, values.astype("f4"))
                frames[key] = len(values)
    if not writer.offsets:
        (folder / FEATURE_ARCHIVE).unlink()
    manifests.notes.setdefault("frame_shift", f"{manifests.features[0].frame_shift:g}\n")
    locations |= writer.locations(home.resolve() / FEATURE_ARCHIVE)
    return {"feats.scp": locations, "utt2num_frames": {key: str(count) for key, count in frames.items()}}


def to_data_dir(manifests: Manifests, folder: Path, home: Path, trusted: bool = False) -> DataDir:
    """`folder` is the staging folder of `home`. `trusted` audio is known to be Kaldi's kind of WAV."""
    supervisions = manifests.utterances()
    speakers = [_token(supervision.speaker or supervision.id) for supervision in supervisions]
    keys = _keys(supervisions, speakers)
    tables: dict[str, dict[str, str]] = {}

    def put(table: str, key: str, value: object) -> None:
        if value is not None:
            tables.setdefault(table, {})[key] = " ".join(value.split()) if table == "text" else str(value)  # type: ignore[attr-defined]

    needs_segments = False
    for key, speaker, part in zip(keys, speakers, supervisions, strict=True):
        recording, channel = manifests.recordings[part.recording_id], _channel(part)
        name = _token(recording.id) + (f"-{channel}" if channel else "")
        if name not in tables.get("wav.scp", {}):
            put("wav.scp", name, _location(recording, channel, name, folder, home, trusted))
            put("reco2dur", name, recording.duration)
        needs_segments |= name != key or part.start > 0 or recording.duration - part.duration > 1e-6
        put("segments", key, f"{name} {round(part.start, 9)} {round(part.start + part.duration, 9)}")
        for table, value in (
            ("utt2spk", speaker),
            ("text", part.text),
            ("utt2lang", part.language),
            ("utt2dur", part.duration),
        ):
            put(table, key, value)
        put("spk2gender", speaker, part.gender[0].lower() if part.gender and part.gender[0] in "mfMF" else None)
        carried = (part.custom or {}).get("kaldi", {})
        for table in CARRIED_TABLES:
            put(table, {"cmvn.scp": speaker, "reco2file_and_channel": name}.get(table, key), carried.get(table))
    if not needs_segments:
        del tables["segments"]
    if manifests.features:
        tables |= _feature_tables(manifests, zip(keys, supervisions, strict=True), folder, home)
    data = DataDir(home, tables, manifests.notes)
    for table in list(tables):
        if missing := sorted(data.expected_keys(table, keys) - tables[table].keys()):
            log.warning("%s is not written, as Kaldi wants all of it or none: it lacks %s", table, some_of(missing))
            del tables[table]
    return data
