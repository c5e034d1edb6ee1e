"""A Kaldi data directory as Lhotse manifests, exact to the sample.

Lhotse's own import trusts a given rate and rounds durations to milliseconds. What Lhotse has no field for
goes into each supervision's `custom["kaldi"]`, from where `lhotse_to_kaldi` takes it back.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from roomadapt.audio.files import AudioSource, suits_libsndfile, write_audio
from roomadapt.base.errors import InputError, naming, some_of
from roomadapt.base.sources import is_pipe
from roomadapt.kaldi.archives import read_matrix
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.storage.manifests import recording_item, supervision_item, write_manifest
from roomadapt.storage.outputs import file_name_for

log = logging.getLogger(__name__)
VERSION = 1
AUDIO_FOLDER = "lhotse_wav"
TRIMMED = "trimmed_seconds"
FEATURE_SHORTFALL = 0.1  # seconds by which features may end before their supervision
CARRIED_TABLES = ("utt2rir", "utt2uniq", "vad.scp", "cmvn.scp", "reco2file_and_channel")
Sizes = Mapping[str, tuple[int, int, int]]  # by recording: rate, samples, channels


def describe_recording(folder: Path, home: Path, entry: tuple[str, str]) -> tuple[str, tuple[int, int, int]]:
    """Return where Lhotse can read a recording, and its sizes. What it cannot read is written to `folder` as WAV."""
    name, location = entry
    with naming(f"recording {name}"):
        audio = AudioSource(location).read_channels()
    if not is_pipe(location) and not suits_libsndfile(location, len(audio.samples)):
        file = Path(AUDIO_FOLDER, file_name_for(name, ".wav"))
        (folder / AUDIO_FOLDER).mkdir(exist_ok=True)
        write_audio(folder / file, audio)
        location = str(home.resolve() / file)
    return location, (audio.rate, len(audio.samples), 1 if audio.samples.ndim == 1 else audio.samples.shape[1])


def _supervision(data: DataDir, key: str, recordings: dict[str, Any]) -> dict[str, Any]:
    tables, (recording, start, end) = data.tables, data.segment(key)
    speaker, length = tables["utt2spk"][key], recordings[recording]["duration"]
    if start >= length > 0:
        raise InputError(f"{data.path}/segments: {key} starts after its recording's end; correct the line")
    carried = {name: tables[name][data.expected_keys(name, [key]).pop()] for name in CARRIED_TABLES if name in tables}
    channel, channels = data.channel(key), recordings[recording]["channel_ids"]
    if channel is not None and channel not in channels:
        raise InputError(
            f"{data.path}/segments: {key} names channel {channel}, which {recording} lacks; correct the line"
        )
    return supervision_item(
        key,
        recording,
        start,
        round(min(end or length, length) - start, 9),
        channel=channels if channel is None and len(channels) > 1 else channel,
        text=tables.get("text", {}).get(key),
        language=tables.get("utt2lang", {}).get(key),
        speaker=speaker,
        gender=tables.get("spk2gender", {}).get(speaker),
        custom={"roomadapt_version": VERSION, "kaldi": carried} if carried else None,
    )


def _features(data: DataDir, supervision: dict[str, Any], rate: int, index: Path) -> dict[str, Any]:
    from lhotse import Features
    from lhotse.utils import compute_num_frames

    key = supervision["id"]
    frames, dim = read_matrix(data.tables["feats.scp"][key]).shape
    try:
        hop = int(float(data.notes.get("frame_shift", 0.01)) * rate + 1e-6)  # Kaldi too rounds down to whole samples
    except (ValueError, OverflowError):
        hop = 0
    if hop < 1:
        raise InputError(f"{data.path}/frame_shift: is not a number of seconds; correct it")
    duration = supervision["duration"]
    if compute_num_frames(duration, hop / rate, rate) != frames:
        duration = round(frames * hop / rate, 9)
    place = {"recording_id": supervision["recording_id"], "channels": supervision["channel"]}
    storage = {"storage_type": "kaldiio", "storage_path": str(index), "storage_key": key}
    return Features(
        "kaldi_native_io", frames, dim, hop / rate, rate, supervision["start"], duration, **place, **storage
    ).to_dict()


def _end_with_features(supervisions: list[dict[str, Any]], features: list[dict[str, Any]]) -> None:
    """Trim supervisions to their features: Kaldi's end about 20 ms early, and Lhotse drops one that outlasts them."""
    much_shorter = []
    for supervision, stored in zip(supervisions, features, strict=True):
        excess = round(supervision["duration"] - stored["duration"], 9)
        if excess > 0 and stored["num_frames"]:
            supervision["duration"] = stored["duration"]
            custom = supervision.setdefault("custom", {"roomadapt_version": VERSION, "kaldi": {}})
            custom["kaldi"][TRIMMED] = excess
        if excess > FEATURE_SHORTFALL:
            much_shorter.append(supervision["id"])
    if much_shorter:
        log.warning("the features of %s are much shorter than their audio; check frame_shift", some_of(much_shorter))


def write_manifests(folder: Path, data: DataDir, sizes: Sizes, feature_index: Path | None = None) -> None:
    """Write the manifests. `feature_index` is where feats.scp will be for Lhotse to read it."""
    recordings = {}
    for name, location in data.tables["wav.scp"].items():
        kind, source = ("command", location.rstrip()[:-1].rstrip()) if is_pipe(location) else ("file", location)
        rate, samples, channels = sizes[name]
        recordings[name] = recording_item(name, source, rate, samples, kind, channels)
    supervisions = [_supervision(data, key, recordings) for key in data.keys]
    if feature_index:
        features = [_features(data, s, sizes[s["recording_id"]][0], feature_index) for s in supervisions]
        _end_with_features(supervisions, features)
        write_manifest(folder / "features.jsonl.gz", (stored for stored in features if stored["num_frames"]))
    write_manifest(folder / "recordings.jsonl.gz", recordings.values())
    write_manifest(folder / "supervisions.jsonl.gz", supervisions)
