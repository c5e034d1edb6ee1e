"""From transcribed speech to the examples that GMM training takes."""

import logging
import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from roomadapt.base.audio import Audio
from roomadapt.base.errors import InputError, naming
from roomadapt.base.jobs import Jobs
from roomadapt.base.options import Options, option
from roomadapt.base.skips import SILENT, TOO_SHORT, SkipOptions
from roomadapt.base.text import read_lines
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions
from roomadapt.features.normalise import NORMALISATIONS
from roomadapt.features.settings import FeatureSettings
from roomadapt.features.utterance import Utterance, with_speaker_stats
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.kaldi.alignments import PhoneSpan
from roomadapt.kaldi.lang import Lang
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.rooms.artificial import early_reflections
from roomadapt.rooms.convolution import reverberate
from roomadapt.training.flat_start import even_spans, shortest_pronunciation
from roomadapt.training.trainer import Example
from roomadapt.training.tree_building import monophone_tree

log = logging.getLogger(__name__)
MAX_COPIES, FRAMES_WANTED = 8, 600_000  # small corpora get more copies; large ones hold variety enough

Labels = dict[str, list[PhoneSpan]]


@dataclass(frozen=True)
class FeatureOptions(Options):
    normalisation: str | None = option(
        None, "of the static features (default: speaker; none for mel spectra)", choices=NORMALISATIONS
    )
    norm_vars: bool = option(False, "also normalise variances, per speaker or utterance")
    sliding_window: int = option(50, "frames in the sliding mean", at_least=2)
    delta_order: int | None = option(None, "orders of deltas (default: 2; 0 for mel spectra)", choices=(0, 1, 2))
    score_energy: bool = option(True, "let C0 count in recognition; if false, only adaptation uses it")
    early_reflections: bool = option(False, "train through the first 50 ms of random rooms; best for adaptation")
    num_copies: int | None = option(
        None, "early-reflection copies of each utterance (default: up to 8, by the corpus's size)", at_least=1
    )

    def settings(self, mfcc: MfccOptions | None) -> FeatureSettings:
        is_mel = isinstance(mfcc, MelPowerOptions)
        normalisation = self.normalisation or ("none" if is_mel else "speaker")
        if self.norm_vars and normalisation not in ("speaker", "utterance"):
            raise InputError("--norm-vars needs --normalisation speaker or utterance; give one of them")
        order = (0 if is_mel else 2) if self.delta_order is None else self.delta_order
        return FeatureSettings(
            mfcc, normalisation, self.norm_vars, self.sliding_window, order, score_energy=self.score_energy
        )


def read_labels(path: Path, lang: Lang, frame_seconds: float) -> Labels:
    """A CTM of phones. A fused label such as `k,u` is shared evenly among its phones."""
    labels: Labels = {}
    for number, line in read_lines(path):
        try:
            key, _, start, duration, label, *_ = line.split()
            first = round(float(start) / frame_seconds)
            end = round((float(start) + float(duration)) / frame_seconds)
        except (ValueError, OverflowError):
            raise InputError(f"{path}:{number}: is not 'utterance channel start duration phone'; mend it") from None
        phones = [lang.phones.get(name, 0) for name in label.split(",")]
        if not set(phones) <= set(lang.topology.phones) or not 0 <= first <= end:
            raise InputError(
                f"{path}:{number}: has a negative time, or {label} is not in {lang.path}/phones.txt; mend it"
            )
        spans = even_spans(phones, end - first, lang.topology)
        labels.setdefault(key, []).extend(PhoneSpan(phone, first + a, first + b) for phone, a, b in spans)
    return labels


def _reflected(mfcc: MfccOptions, copies: int, seed: int, utterance: Utterance) -> list[np.ndarray]:
    """A speaker keeps one response in each copy, as in a real room, so normalisation removes its colour."""
    samples, rate = utterance.read_audio()
    rng = np.random.default_rng([seed, zlib.crc32(utterance.speaker.encode())])
    with naming(f"utterance {utterance.key}"):
        return [mfcc.compute(Audio(reverberate(samples, early_reflections(rate, rng)), rate)) for _ in range(copies)]


def _model_features(settings: FeatureSettings, utterances: Sequence[Utterance]) -> list[np.ndarray]:
    if any(utterance.speaker_stats is None for utterance in utterances):
        utterances = with_speaker_stats(utterances, (utterance.read_statics() for utterance in utterances))
    return [settings.add_context(settings.normalise(u.read_statics(), u.speaker_stats)).values for u in utterances]


def training_examples(
    utterances: Sequence[Utterance],
    lang: Lang,
    settings: FeatureSettings,
    options: FeatureOptions,
    labels: Labels,
    seed: int,
    skips: SkipOptions,
    jobs: Jobs,
) -> list[Example]:
    tree = monophone_tree(lang)
    compiler = TranscriptCompiler(lang.lexicon, TransitionModel.for_tree(lang.topology, tree), tree)
    pause = sorted(lang.silence)[:1]
    usable, examples, reasons, dim = [], [], {}, settings.mfcc.dim if settings.mfcc else None
    for utterance in utterances:
        statics, words = utterance.read_statics(dim), lang.word_ids(utterance.words or ())
        phones = shortest_pronunciation(compiler.phones(words))
        if len(statics) < max(1, sum(len(lang.topology[phone]) - 1 for phone in phones)):
            reasons[utterance.key] = TOO_SHORT
        elif settings.is_silent(statics):
            reasons[utterance.key] = SILENT
        else:
            dim = statics.shape[1]
            spans = labels.get(utterance.key) or even_spans([*pause, *phones, *pause], len(statics), lang.topology)
            usable.append(replace(utterance, statics=statics.astype(np.float32)))
            examples.append(Example([], words, spans))
    skips.report(reasons, len(utterances))
    if labels:
        log.info("phone labels seed %d of %d utterances", sum(u.key in labels for u in usable), len(usable))

    versions = [usable]
    if options.early_reflections:
        frames = sum(len(utterance.read_statics()) for utterance in usable)
        copies = options.num_copies or min(MAX_COPIES, math.ceil(FRAMES_WANTED / frames))
        reflect = partial(_reflected, settings.known_mfcc("--early-reflections"), copies, seed)
        computed = list(jobs.map(reflect, usable, "early reflections"))
        versions = [
            [replace(u, statics=statics[copy], speaker_stats=None) for u, statics in zip(usable, computed, strict=True)]
            for copy in range(copies)
        ]
    for version in versions:
        for example, features in zip(examples, _model_features(settings, version), strict=True):
            example.copies.append(features)
    return examples
