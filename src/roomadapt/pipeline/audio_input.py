"""Audio that comes with no data directory: files and arrays, brought to the form that a model takes."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from roomadapt.base.audio import Audio, read_audio, resample
from roomadapt.base.errors import InputError
from roomadapt.features.mfcc import MfccOptions
from roomadapt.hmm.system import System

log = logging.getLogger(__name__)
MAX_CHANNELS = 64


def as_audio(source: str | Path | np.ndarray, rate: int | None, name: str) -> Audio:
    """Mono. Integer samples have their type's full scale, and floats have 1."""
    if isinstance(source, str | Path):
        samples, rate = read_audio(source)
    else:
        samples = np.asarray(source)
        if not rate or samples.ndim not in (1, 2) or samples.dtype.kind not in "if" or not np.isfinite(samples).all():
            raise InputError(
                f"{name}: is not audio; give finite samples, as (samples,) or (samples, channels), and their rate"
            )
        if samples.dtype.kind == "i":
            samples = samples / -float(np.iinfo(samples.dtype).min)
        if samples.ndim == 2 and samples.shape[1] > MAX_CHANNELS:
            samples = samples.T
    if samples.ndim == 2:
        if samples.shape[1] > 1:
            log.info("%s: has %d channels; using the loudest", name, samples.shape[1])
        # Mixing spaced microphones would comb-filter the speech.
        samples = samples[:, np.einsum("tc,tc->c", samples, samples).argmax()]
    return Audio(np.ascontiguousarray(samples, np.float32), int(rate))


def knowing_its_features(system: System, audio: Audio) -> System:
    """A model from Kaldi does not record its MFCC settings."""
    if system.settings.mfcc:
        return system
    log.warning(
        "the model does not record its MFCC settings: assuming Kaldi's defaults with --use-energy=false at %d Hz; "
        "if that is wrong, give --mfcc-config",
        audio.rate,
    )
    mfcc = MfccOptions(float(audio.rate), num_ceps=system.static_dim, num_mel_bins=max(23, system.static_dim))
    return replace(system, settings=replace(system.settings, mfcc=mfcc))


def at_model_rate(audio: Audio, system: System, name: str) -> Audio:
    rate = system.settings.known_mfcc("working from audio").rate
    if audio.rate != rate:
        log.info("%s: resampling from %d Hz to the model's %d Hz", name, audio.rate, rate)
    return Audio(resample(audio.samples, audio.rate, rate), rate)
