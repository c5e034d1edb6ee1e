"""Features for a data directory, in archives that Kaldi reads."""

import hashlib
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.jobs import JobOptions, Jobs
from roomadapt.base.outputs import output_dir
from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.utterance import Utterance
from roomadapt.kaldi.archives import ArchiveWriter
from roomadapt.kaldi.data_dir import FEATURE_FILES, DataDir
from roomadapt.kaldi.tables import write_table
from roomadapt.pipeline.speech import config_name, utterances_of

log = logging.getLogger(__name__)
# Everything that features replace. Configs are overwritten but may be this step's input, so they are not cleared.
_REPLACED = tuple(pattern for pattern in FEATURE_FILES if not pattern.startswith("conf/"))


def _compute(options: MfccOptions, origin: str, utterance: Utterance) -> np.ndarray:
    audio = utterance.read_audio()
    if audio.rate != options.rate:
        where = getattr(utterance.audio, "location", "")
        raise InputError(
            f"utterance {utterance.key}: {where} has a sample rate of {audio.rate} Hz, but {origin} {options.rate} Hz; "
            "resample the audio, or keep one rate per data directory"
        )
    return options.compute(audio)


def _publish(staged: Path, writer: ArchiveWriter, table: str, home: Path) -> None:
    """Archives are named after their content: a stale scp elsewhere then fails, and cannot read wrong data."""
    with staged.open("rb") as stream:
        name = f"{staged.stem}.{hashlib.file_digest(stream, 'sha256').hexdigest()[:12]}.ark"
    staged.rename(staged.with_name(name))
    write_table(staged.with_name(table), writer.locations(home / name))


def _write_features(
    folder: Path, home: Path, utterances: Sequence[Utterance], features: Iterable[np.ndarray]
) -> dict[str, int]:
    frames: dict[str, int] = {}
    stats: dict[str, np.ndarray] = {}
    with (folder / "feats.ark").open("wb") as stream:
        writer = ArchiveWriter(stream)
        for utterance, values in zip(utterances, features, strict=True):
            writer.write(utterance.key, values)
            frames[utterance.key] = len(values)
            stats[utterance.speaker] = stats.get(utterance.speaker, 0.0) + cmvn_stats(values)
    _publish(folder / "feats.ark", writer, "feats.scp", home)
    with (folder / "cmvn.ark").open("wb") as stream:
        writer = ArchiveWriter(stream)
        for speaker in sorted(stats):
            writer.write(speaker, stats[speaker])
    _publish(folder / "cmvn.ark", writer, "cmvn.scp", home)
    return frames


def extract_features(path: Path, options: MfccOptions, job_options: JobOptions) -> None:
    data = DataDir.read(path, ignore=FEATURE_FILES)
    data.require("wav.scp", "write one 'utterance path' line for each")
    utterances, origin = utterances_of(data), "--sample-frequency is"
    if options.sample_frequency is None:
        options = replace(options, sample_frequency=float(utterances[0].read_audio().rate))
        origin = f"{utterances[0].key} has"
    other_config = {"conf/mfcc.conf", "conf/fbank.conf"} - {config_name(options)}
    with output_dir(path, owns=[*_REPLACED, *other_config]) as folder:
        features = Jobs(job_options, path / "log").map(partial(_compute, options, origin), utterances, "features")
        frames = _write_features(folder, path.resolve(), utterances, features)
        write_table(folder / "utt2num_frames", frames)
        (folder / "frame_shift").write_text(f"{options.frame_shift / 1000:g}\n")
        (folder / "conf").mkdir()
        (folder / config_name(options)).write_text(options.as_config())
    if empty := [key for key, count in frames.items() if not count]:
        log.warning("%d utterances are shorter than one frame: %s", len(empty), some_of(empty, len(empty)))
    log.info("%d utterances, %d frames at %d Hz in %s", len(frames), sum(frames.values()), options.rate, path)
