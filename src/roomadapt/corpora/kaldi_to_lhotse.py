"""A Kaldi data directory as Lhotse manifests, exact to the sample.

Lhotse's own import trusts a given rate and rounds durations to milliseconds. What Lhotse has no field for
goes into each supervision's `custom["kaldi"]`, from where `lhotse_to_kaldi` takes it back.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from roomadapt.base.audio import AudioSource
from roomadapt.base.errors import InputError, naming
from roomadapt.base.manifests import recording_item, supervision_item, write_manifest
from roomadapt.base.sources import is_pipe
from roomadapt.kaldi.archives import read_matrix
from roomadapt.kaldi.data_dir import DataDir

VERSION = 1
CARRIED_TABLES = ("utt2rir", "utt2uniq", "vad.scp", "cmvn.scp", "reco2file_and_channel")
Sizes = Mapping[str, tuple[int, int, int]]  # by recording: rate, samples, channels


def measure_recording(entry: tuple[str, str]) -> tuple[int, int, int]:
    with naming(f"recording {entry[0]}"):
        samples, rate = AudioSource(entry[1]).read_channels()
    return rate, len(samples), 1 if samples.ndim == 1 else samples.shape[1]


def _supervision(data: DataDir, key: str, recordings: dict[str, Any]) -> dict[str, Any]:
    tables, (recording, start, end) = data.tables, data.segment(key)
    speaker, length = tables["utt2spk"][key], recordings[recording]["duration"]
    if start >= length > 0:
        raise InputError(f"{data.path}/segments: {key} starts after its recording's end; mend the line")
    carried = {name: tables[name][data.expected_keys(name, [key]).pop()] for name in CARRIED_TABLES if name in tables}
    return supervision_item(
        key,
        recording,
        start,
        round(min(end or length, length) - start, 9),
        text=tables.get("text", {}).get(key),
        language=tables.get("utt2lang", {}).get(key),
        speaker=speaker,
        gender=tables.get("spk2gender", {}).get(speaker),
        custom={"roomadapt_version": VERSION, "kaldi": carried} if carried else None,
    )


def _features(data: DataDir, supervision: dict[str, Any], rate: int, index: Path) -> dict[str, Any]:
    from lhotse import Features

    key, start, recording = supervision["id"], supervision["start"], supervision["recording_id"]
    frames, dim = read_matrix(data.tables["feats.scp"][key]).shape
    try:
        shift = float(data.notes.get("frame_shift", 0.01))
    except ValueError:
        raise InputError(f"{data.path}/frame_shift: is not a number of seconds; mend it") from None
    where = {"storage_type": "kaldiio", "storage_path": str(index), "storage_key": key, "recording_id": recording}
    return Features(
        "kaldi_native_io", frames, dim, shift, rate, start, round(frames * shift, 9), channels=0, **where
    ).to_dict()


def write_manifests(folder: Path, data: DataDir, sizes: Sizes, feature_index: Path | None = None) -> None:
    """`feature_index` is where feats.scp will be for Lhotse to read it."""
    recordings = {}
    for name, location in data.tables["wav.scp"].items():
        kind, source = ("command", location.rstrip()[:-1].rstrip()) if is_pipe(location) else ("file", location)
        rate, samples, channels = sizes[name]
        recordings[name] = recording_item(name, source, rate, samples, kind, channels)
    supervisions = [_supervision(data, key, recordings) for key in data.keys]
    write_manifest(folder / "recordings.jsonl.gz", recordings.values())
    write_manifest(folder / "supervisions.jsonl.gz", supervisions)
    if feature_index:
        features = (_features(data, s, sizes[s["recording_id"]][0], feature_index) for s in supervisions)
        write_manifest(folder / "features.jsonl.gz", features)
