"""The sample rate of a model from Kaldi that came with no feature settings."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from roomadapt.audio.files import Audio, resample
from roomadapt.corpora.folder_data import usual_rate
from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.utterance import Utterance
from roomadapt.frontend.feature_config import guessed_config, knowing
from roomadapt.frontend.segmenter import joined, stretches_of
from roomadapt.hmm.system import System
from roomadapt.jobs.pool import Jobs
from roomadapt.recognition.confidence import free_path

COMMON_RATES = (8000, 16000)
STRETCHES, SECONDS, FEWEST_SECONDS = 4, 15, 1.5
USUAL_RATE_BONUS = 1.5  # per frame


def _fit(system: System, audio: Audio, rate: int) -> float:
    """The log-likelihood per frame, beyond that of one Gaussian. Alone it would favour the features that vary least."""
    system = knowing(system, guessed_config(system, rate))
    utterance = Utterance("", "", audio=Audio(resample(audio.samples, audio.rate, rate), rate))
    features = system.features(*system.prepare([utterance], Jobs()))
    if len(features.values) < 2 * system.gmm.dim:
        return 0.0
    spread = np.linalg.slogdet(np.cov(features.values.T))[1] / 2
    return free_path(system, features).log_likelihood / len(features.values) + spread


def likeliest_rate(system: System, blocks: Iterator[Audio]) -> int | None:
    """The one at which the model best fits the recording's first words. None if it has none."""
    first = next(blocks)
    mfcc = MfccOptions(float(first.rate))
    if not (stretches := list(itertools.islice(stretches_of(itertools.chain([first], blocks), mfcc), STRETCHES))):
        return None
    audio = joined(stretches, mfcc).audio
    audio = audio._replace(samples=audio.samples[: SECONDS * audio.rate])
    usual = usual_rate([audio.rate])
    if len(audio.samples) < FEWEST_SECONDS * audio.rate:
        return usual
    plain = replace(system.speaker_independent(), adaptations=())
    rates = sorted({*COMMON_RATES, audio.rate})
    return max(rates, key=lambda rate: _fit(plain, audio, rate) + USUAL_RATE_BONUS * (rate == usual))
