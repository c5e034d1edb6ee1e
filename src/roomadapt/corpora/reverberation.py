"""A data directory heard in a room."""

import dataclasses
import functools
import logging
import os
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from roomadapt.audio.files import Audio, AudioSource, resample, write_audio
from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.corpora.kaldi_to_lhotse import write_manifests
from roomadapt.features.utterance import Utterance, utterances_of
from roomadapt.jobs.pool import Jobs
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.rooms.convolution import add_noise, reverberate, reverberate_moving, without_clipping
from roomadapt.rooms.impulse import Impulse
from roomadapt.rooms.response import Response
from roomadapt.storage.outputs import file_name_for
from roomadapt.storage.versioned import write_json

log = logging.getLogger(__name__)
AUDIO_FOLDER, RECORD, VERSION = "reverberant_wav", "reverberation.json", 1
PINK_SECONDS, MEASURED_RESPONSES = 30, 50


@dataclass(frozen=True)
class ReverbOptions(Options):
    snr: float | None = option(None, "add noise at this ratio in dB: --noise, or else pink noise")
    lap_seconds: float | None = option(None, "the talker walks past all the responses, in order, in this time", above=0)
    prefix: str = option("", "put before utterance and speaker ids, so that copies can be combined")
    seed: int = option(0, "for the choice of responses, noise and starting places", at_least=0)


@functools.lru_cache(maxsize=128)
def _impulse(response: Response, rate: int) -> Impulse:
    return response.impulse().at_rate(rate)


@functools.lru_cache(maxsize=2)
def _noise(source: AudioSource | None, rate: int) -> np.ndarray:
    if source is None:
        spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(PINK_SECONDS * rate))
        hertz = np.arange(len(spectrum)) / PINK_SECONDS
        return np.fft.irfft(spectrum * (hertz > 50) / np.sqrt(np.maximum(hertz, 50)))
    samples, own_rate = source.read()
    if not samples.any():
        raise InputError(f"{source.location}: is silent, so it cannot be scaled to an SNR; give another --noise")
    return resample(samples, own_rate, rate)


def _render(
    noise: AudioSource | None, options: ReverbOptions, folder: Path, task: tuple[Utterance, Sequence[Response]]
) -> tuple[int, int, bool]:
    """Write one file. Returns its rate, its length, and whether it had to be turned down."""
    utterance, responses = task
    samples, rate = utterance.read_audio()
    rng = np.random.default_rng([options.seed, zlib.crc32(utterance.key.encode())])
    impulses = [_impulse(response, rate) for response in responses]
    if options.lap_seconds and impulses:
        place = len(impulses) * (rng.random() + np.arange(len(samples)) / rate / options.lap_seconds)
        samples = reverberate_moving(samples, [impulse.samples for impulse in impulses], impulses[0].delay, place)
    elif impulses:
        samples = reverberate(samples, impulses[0].samples, impulses[0].delay)
    if options.snr is not None:
        samples = add_noise(samples, _noise(noise, rate), options.snr, int(rng.integers(2**31)))
    safe = without_clipping(samples)
    write_audio(folder / file_name_for(options.prefix + utterance.key, ".wav"), Audio(safe, rate))
    return rate, len(safe), not np.array_equal(safe, samples)


def _write_record(folder: Path, home: Path, source: Path, responses: list[Response], options: ReverbOptions) -> None:
    """What `report` needs to know of the room."""
    record = {"source": os.path.relpath(source.resolve(), home.resolve()), **dataclasses.asdict(options)}
    if impulses := [response.impulse() for response in responses]:
        record["t60"] = round(float(np.mean([impulse.t60 for impulse in impulses])), 3)
        record["drr_db"] = round(float(np.mean([impulse.drr_db for impulse in impulses])), 2)
        record["decay_db_per_10_ms"] = impulses[0].decay_db()[:: impulses[0].rate // 100].round(2)
    write_json(folder / RECORD, "reverberation", VERSION, record)


def write_reverberant(
    folder: Path,
    home: Path,
    data: DataDir,
    responses: list[Response],
    noise: Path | None,
    options: ReverbOptions,
    jobs: Jobs,
) -> None:
    """`folder` is the staging folder of `home`. Only tables that are still true are carried over."""
    if noise and options.snr is None:
        raise InputError("--noise has no level; give --snr")
    if any(map(str.isspace, options.prefix)):
        raise InputError(f"--prefix is '{options.prefix}'; ids cannot hold spaces, so leave them out")
    data.require("wav.scp", "this step needs the audio")
    utterances = utterances_of(data, with_features=False)
    order = np.random.default_rng(options.seed).permutation(len(responses))
    is_standing = responses and not options.lap_seconds
    heard = [[responses[order[i % len(order)]]] if is_standing else responses for i in range(len(utterances))]
    (folder / AUDIO_FOLDER).mkdir()
    render = functools.partial(
        _render, AudioSource(str(noise.resolve())) if noise else None, options, folder / AUDIO_FOLDER
    )
    results = list(jobs.map(render, list(zip(utterances, heard, strict=True)), "reverberating"))

    prefix, keys = options.prefix, [options.prefix + key for key in data.keys]
    kept = ("text", "utt2lang", "spk2gender")
    tables = {
        name: {prefix + key: value for key, value in data.tables[name].items()} for name in kept if name in data.tables
    }
    tables["utt2spk"] = {prefix + utterance.key: prefix + utterance.speaker for utterance in utterances}
    tables["wav.scp"] = {key: str(home.resolve() / AUDIO_FOLDER / file_name_for(key, ".wav")) for key in keys}
    tables["utt2dur"] = tables["reco2dur"] = {
        key: str(size / rate) for key, (rate, size, _) in zip(keys, results, strict=True)
    }
    if responses:
        tables["utt2rir"] = {key: " ".join(r.id for r in used) for key, used in zip(keys, heard, strict=True)}
    result = DataDir(home, tables).subset(keys)
    result.write(folder)
    write_manifests(folder, result, {key: (rate, size, 1) for key, (rate, size, _) in zip(keys, results, strict=True)})
    used = list(dict.fromkeys(response for each in heard for response in each))
    _write_record(folder, home, data.path, used[:MEASURED_RESPONSES], options)
    if lowered := sum(was_lowered for *_, was_lowered in results):
        log.info("%d utterances were turned down so as not to clip", lowered)
    log.info("%d utterances through %d responses in %s", len(keys), len(used), home)
