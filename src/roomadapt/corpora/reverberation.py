"""Making a reverberant or noisy copy of a data directory."""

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
from roomadapt.base.errors import InputError, counted, naming
from roomadapt.base.options import Options, option
from roomadapt.corpora.kaldi_to_lhotse import write_manifests
from roomadapt.jobs.pool import Jobs
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.rooms.arrays import array_impulse, channels_of
from roomadapt.rooms.convolution import add_noise, reverberate, reverberate_moving, without_clipping
from roomadapt.rooms.response import Response
from roomadapt.storage.outputs import file_name_for
from roomadapt.storage.versioned import write_json

log = logging.getLogger(__name__)
AUDIO_FOLDER, RECORD, VERSION = "reverberant_wav", "reverberation.json", 1
PINK_SECONDS, MEASURED_RESPONSES = 30, 50
NOISE_SECONDS_APART = 0.5  # if channels get the same noise sooner than this, dereverberation can predict it


@dataclass(frozen=True)
class ReverbOptions(Options):
    snr: float | None = option(None, "add noise at this SNR in dB; it is pink noise, unless --noise is given")
    lap_seconds: float | None = option(
        None, "simulate a moving speaker, who passes all the positions in order in this time", above=0
    )
    prefix: str = option("", "prefix for utterance and speaker ids, so that copies can be combined")
    seed: int = option(0, "random seed for the choice of responses, noise and starting places", at_least=0)


@functools.lru_cache(maxsize=128)
def _impulse(response: Response, rate: int) -> tuple[np.ndarray, int]:
    audio = response.read_channels()
    with naming(response.path or response.id):
        return array_impulse(audio, rate)


@functools.lru_cache(maxsize=4)
def _noise(source: AudioSource | None, rate: int, channels: int) -> np.ndarray:
    if source is None:
        spectra = np.fft.rfft(np.random.default_rng(0).standard_normal((channels, PINK_SECONDS * rate)))
        hertz = np.arange(spectra.shape[1]) / PINK_SECONDS
        return np.fft.irfft(spectra * (hertz > 50) / np.sqrt(np.maximum(hertz, 50))).T
    samples, own_rate = source.read()
    if not samples.any():
        raise InputError(f"{source.location}: is silent, so it cannot be scaled to an SNR; give another --noise")
    if channels > 1 and len(samples) < channels * NOISE_SECONDS_APART * own_rate:
        log.warning(
            "%s is too short to give %d channels independent noise; give a longer one", source.location, channels
        )
    return resample(samples, own_rate, rate)


def _walking(speech: Audio, responses: Sequence[Response], start: float, lap_seconds: float) -> np.ndarray:
    """Reverberate a speaker who walks past the responses, beginning at the fraction `start` of a lap."""
    impulses = [_impulse(response, speech.rate) for response in responses]
    if len({samples.shape[1:] for samples, _ in impulses}) > 1:
        raise InputError("the positions of a lap differ in their number of microphones; give --channel or --positions")
    delay = max(own for _, own in impulses)
    aligned = [np.concatenate([np.zeros((delay - own, *samples.shape[1:])), samples]) for samples, own in impulses]
    place = len(impulses) * (start + np.arange(len(speech.samples)) / speech.rate / lap_seconds)
    return reverberate_moving(speech.samples, aligned, delay, place)


def _render(
    noise: AudioSource | None, options: ReverbOptions, folder: Path, task: tuple[str, AudioSource, Sequence[Response]]
) -> tuple[tuple[int, int, int], bool]:
    """Write one file. Return its rate, length and number of channels, and whether it had to be turned down."""
    key, source, responses = task
    with naming(f"utterance {key}"):
        samples, rate = speech = source.read()
        if not responses and source.channel is None:
            samples = source.read_channels().samples
    rng = np.random.default_rng([options.seed, zlib.crc32(key.encode())])
    if options.lap_seconds and responses:
        samples = _walking(speech, responses, rng.random(), options.lap_seconds)
    elif responses:
        samples = reverberate(samples, *_impulse(responses[0], rate))
    channels = len(channels_of(samples))
    if options.snr is not None:
        samples = add_noise(samples, _noise(noise, rate, channels), options.snr, int(rng.integers(2**31)))
    safe = without_clipping(samples)
    write_audio(folder / file_name_for(options.prefix + key, ".wav"), Audio(safe, rate))
    return (rate, len(safe), channels), not np.array_equal(safe, samples)


def _write_record(folder: Path, home: Path, source: Path, responses: list[Response], options: ReverbOptions) -> None:
    """Write what `report` needs to know of the room."""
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
    channel: int | None = None,
) -> None:
    """Write the reverberant copy into `folder`, the staging folder of `home`, with the tables that still hold.

    One channel of the speech is reverberated. Noise alone is added to all its channels, or to `channel`.
    """
    if noise and options.snr is None:
        raise InputError("--noise has no level; give --snr")
    if any(map(str.isspace, options.prefix)):
        raise InputError(f"--prefix is '{options.prefix}'; ids cannot hold spaces, so leave them out")
    data.require("wav.scp", "this step needs the audio")
    sources = [data.audio(key) for key in data.keys]
    if channel is not None and not responses:
        sources = [dataclasses.replace(each, channel=channel) if each.channel is None else each for each in sources]
    order = np.random.default_rng(options.seed).permutation(len(responses))
    is_standing = responses and not options.lap_seconds
    assigned = [[responses[order[i % len(order)]]] if is_standing else responses for i in range(len(sources))]
    (folder / AUDIO_FOLDER).mkdir()
    render = functools.partial(
        _render, AudioSource(str(noise.resolve())) if noise else None, options, folder / AUDIO_FOLDER
    )
    results = list(jobs.map(render, list(zip(data.keys, sources, assigned, strict=True)), "reverberating"))

    prefix, keys = options.prefix, [options.prefix + key for key in data.keys]
    kept = ("text", "utt2lang", "spk2gender")
    tables = {
        name: {prefix + key: value for key, value in data.tables[name].items()} for name in kept if name in data.tables
    }
    tables["utt2spk"] = {prefix + key: prefix + speaker for key, speaker in data.tables["utt2spk"].items()}
    tables["wav.scp"] = {key: str(home.resolve() / AUDIO_FOLDER / file_name_for(key, ".wav")) for key in keys}
    sizes = {key: size for key, (size, _) in zip(keys, results, strict=True)}
    tables["utt2dur"] = tables["reco2dur"] = {key: str(length / rate) for key, (rate, length, _) in sizes.items()}
    if responses:
        tables["utt2rir"] = {key: " ".join(r.id for r in used) for key, used in zip(keys, assigned, strict=True)}
    result = DataDir(home, tables).subset(keys)
    result.write(folder)
    write_manifests(folder, result, sizes)
    used = list(dict.fromkeys(response for each in assigned for response in each))
    _write_record(folder, home, data.path, used[:MEASURED_RESPONSES], options)
    if lowered := sum(was_lowered for *_, was_lowered in results):
        log.info("lowered the level of %s to avoid clipping", counted(lowered, "utterance"))
    if (most := max(channels for *_, channels in sizes.values())) > 1:
        log.info("the audio has up to %d channels; --channel would pick one", most)
    log.info("%s through %s in %s", counted(len(keys), "utterance"), counted(len(used), "response"), home)
