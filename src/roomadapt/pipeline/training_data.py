"""From transcribed speech to the shares that GMM training reads."""

import hashlib
import logging
import math
import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from roomadapt.base.audio import Audio
from roomadapt.base.errors import InputError, naming
from roomadapt.base.jobs import Jobs
from roomadapt.base.options import Options, option
from roomadapt.base.skips import SILENT, TOO_SHORT, SkipOptions
from roomadapt.base.text import read_lines
from roomadapt.features.activity import speech_frames
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions
from roomadapt.features.normalise import NORMALISATIONS, cmvn_stats
from roomadapt.features.settings import FeatureSettings
from roomadapt.features.utterance import Utterance
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.kaldi.alignments import PhoneSpan
from roomadapt.kaldi.lang import Lang
from roomadapt.kaldi.topology import Topology
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.kaldi.tree import Tree
from roomadapt.rooms.artificial import early_reflections
from roomadapt.rooms.convolution import reverberate
from roomadapt.training.flat_start import even_pdfs, even_spans, shortest_pronunciation
from roomadapt.training.shares import Corpus, Example, Share
from roomadapt.training.tree_building import monophone_tree

log = logging.getLogger(__name__)
MAX_COPIES, FRAMES_WANTED = 8, 600_000  # small corpora get more copies; large ones hold variety enough
TURN_FRAMES = 10_000  # enough for a mean and a transform; a speaker with more gets more rooms
MIN_SHARE_FRAMES = 2000  # shorter turns go into one file
FRAMES_OF_SLACK = 3  # by which programs differ in cutting the same audio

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
    early_reflections: bool = option(False, "also train through the first 50 ms of random rooms; best for adaptation")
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


class Found(NamedTuple):
    """What a first look at an utterance shows, in few bytes."""

    kept: np.ndarray  # a bit for each frame
    num_frames: int  # of those kept
    phones: np.ndarray  # of the shortest pronunciation
    digest: int  # of the features


class Usable(NamedTuple):
    utterance: Utterance
    words: np.ndarray
    labels: list[PhoneSpan] | None
    found: Found


Turn = list[Usable]


def _survey(
    settings: FeatureSettings, dim: int, compiler: TranscriptCompiler, item: tuple[Utterance, np.ndarray]
) -> Found | str:
    """Or the reason why the utterance is of no use."""
    utterance, words = item
    statics = utterance.read_statics(dim)
    phones = shortest_pronunciation(compiler.phones(words.tolist()))
    needed = max(1, sum(len(compiler.transitions.topology[phone]) - 1 for phone in phones))
    if len(statics) < needed:
        return TOO_SHORT
    kept = speech_frames(statics, settings.mfcc)
    is_kept = np.ones(len(statics), bool) if kept is None else np.bincount(kept, minlength=len(statics)) > 0
    if not is_kept.any() or settings.is_silent(statics[is_kept]):
        return SILENT
    if is_kept.sum() < needed:
        return TOO_SHORT
    return Found(np.packbits(is_kept), int(is_kept.sum()), np.array(phones, np.int32), zlib.crc32(statics.tobytes()))


def _dimension(utterances: Sequence[Utterance], settings: FeatureSettings) -> int:
    """That of the first features, which may have pitch after the cepstra."""
    width = next((statics.shape[1] for statics in map(Utterance.read_statics, utterances) if len(statics)), 1)
    return settings.mfcc.dim if settings.mfcc and not settings.mfcc.fits_width(width) else width


def usable_speech(
    utterances: Sequence[Utterance],
    lang: Lang,
    settings: FeatureSettings,
    labels: Labels,
    skips: SkipOptions,
    jobs: Jobs,
) -> list[Usable]:
    tree = monophone_tree(lang)
    compiler = TranscriptCompiler(lang.lexicon, TransitionModel.for_tree(lang.topology, tree), tree)
    reasons = {u.key: fault for u in utterances if (fault := lang.fault_in(u.words or ()))}
    items = [(u, np.array(lang.word_ids(u.words or ()), np.int32)) for u in utterances if u.key not in reasons]
    survey = partial(_survey, settings, _dimension(utterances, settings), compiler)
    usable = []
    for (utterance, words), found in zip(items, jobs.map(survey, items, "finding speech"), strict=True):
        if isinstance(found, str):
            reasons[utterance.key] = found
        else:
            usable.append(Usable(utterance, words, labels.get(utterance.key), found))
    skips.report(reasons, len(utterances), jobs.log_dir / "skipped.log")
    if labels:
        log.info("phone labels seed %d of %d utterances", sum(bool(item.labels) for item in usable), len(usable))
    return usable


def fingerprint(usable: Sequence[Usable], lang: Lang) -> str:
    """Of all in them that training depends on."""
    digest = hashlib.sha256(repr((lang.topology, lang.roots, lang.questions, sorted(lang.silence))).encode())
    digest.update(lang.lexicon.arcs.tobytes() + lang.lexicon.finals.tobytes())
    for utterance, words, labels, found in usable:
        digest.update(repr((utterance.key, utterance.speaker, labels, found.digest)).encode())
        digest.update(words.tobytes() + found.kept.tobytes())
    return digest.hexdigest()


def _count_frames(items: Sequence[Usable]) -> int:
    return sum(item.found.num_frames for item in items)


def _turns(usable: Sequence[Usable]) -> Iterator[Turn]:
    """A speaker's utterances are dealt out like cards, since those next to each other may all say the same."""
    by_speaker: dict[str, list[Usable]] = {}
    for item in usable:
        by_speaker.setdefault(item.utterance.speaker, []).append(item)
    for own in by_speaker.values():
        count = min(max(round(_count_frames(own) / TURN_FRAMES), 1), len(own))
        yield from (own[first::count] for first in range(count))


def _grouped(turns: Iterator[Turn]) -> tuple[list[list[Turn]], list[int]]:
    """The turns of each share, and its frames."""
    shares: list[list[Turn]] = []
    frames: list[int] = []
    for turn in turns:
        if not shares or frames[-1] >= MIN_SHARE_FRAMES:
            shares.append([])
            frames.append(0)
        shares[-1].append(turn)
        frames[-1] += _count_frames(turn)
    return shares, frames


@dataclass(frozen=True, eq=False)
class _ShareWriter:
    settings: FeatureSettings
    dim: int
    topology: Topology
    monophones: Tree
    pause: list[int]
    num_rooms: int
    seed: int

    def write(self, item: tuple[Share, list[Turn]]) -> None:
        share, turns = item
        share.write_speech([self._examples(turn) for turn in turns])

    def _examples(self, turn: Turn) -> list[Example]:
        """A turn keeps one response in each copy, as in a real room, so normalisation removes its colour."""
        seed = [self.seed, zlib.crc32(turn[0].utterance.key.encode())]
        copies, guesses = [], []
        for item in turn:
            recorded = item.utterance.read_statics(self.dim)
            kept = np.flatnonzero(np.unpackbits(item.found.kept))
            reflected = self._reflected(item.utterance, len(recorded), np.random.default_rng(seed))
            copies.append([statics.take(kept, 0, mode="clip") for statics in (recorded, *reflected)])
            guesses.append(self._first_pdfs(item, kept, len(recorded)))
        stats = np.sum([list(map(cmvn_stats, own)) for own in copies], 0)
        normalised = (
            [self.settings.normalise(*pair).values for pair in zip(own, stats, strict=True)] for own in copies
        )
        parts = zip(normalised, turn, guesses, strict=True)
        return [Example(np.array(own), item.words, guess) for own, item, guess in parts]

    def _reflected(self, utterance: Utterance, num_frames: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        if not self.num_rooms:
            return
        samples, rate = utterance.read_audio()
        mfcc = self.settings.known_mfcc("--early-reflections")
        for _ in range(self.num_rooms):
            with naming(f"utterance {utterance.key}"):
                statics = mfcc.compute(Audio(reverberate(samples, early_reflections(rate, rng)), rate))
                if not len(statics) or abs(len(statics) - num_frames) > FRAMES_OF_SLACK or statics.shape[1] != self.dim:
                    raise InputError(
                        f"its features have the shape {num_frames, self.dim}, and its audio gives {statics.shape}; "
                        "run make-mfcc again"
                    )
            yield statics

    def _first_pdfs(self, item: Usable, kept: np.ndarray, num_frames: int) -> np.ndarray:
        if item.labels:  # their times are those of the whole recording
            return even_pdfs(item.labels, num_frames, self.topology, self.monophones)[kept]
        spans = even_spans([*self.pause, *item.found.phones.tolist(), *self.pause], len(kept), self.topology)
        return even_pdfs(spans, len(kept), self.topology, self.monophones)


def write_shares(
    folder: Path,
    usable: Sequence[Usable],
    lang: Lang,
    settings: FeatureSettings,
    options: FeatureOptions,
    seed: int,
    jobs: Jobs,
) -> Corpus:
    """Those that an earlier run left in `folder` are kept."""
    turns, frames = _grouped(_turns(usable))
    num_rooms = 0
    if options.early_reflections:
        settings.known_mfcc("--early-reflections")
        num_rooms = options.num_copies or min(MAX_COPIES, math.ceil(FRAMES_WANTED / sum(frames)))
    dim = _dimension([usable[0].utterance], settings)
    writer = _ShareWriter(settings, dim, lang.topology, monophone_tree(lang), sorted(lang.silence)[:1], num_rooms, seed)
    shares = (Share(folder, number, {}) for number in range(len(turns)))
    missing = [(share, own) for share, own in zip(shares, turns, strict=True) if not share.speech_file.exists()]
    list(jobs.map(writer.write, missing, "early reflections" if num_rooms else "sharing out"))
    return Corpus(folder, frames, 1 + num_rooms)
