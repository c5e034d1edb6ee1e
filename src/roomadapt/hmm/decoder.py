"""Recognition: the search over a decoding graph, and the words and times that it gives."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.features.settings import Features
from roomadapt.features.utterance import Utterance
from roomadapt.hmm.search import BestPath, Graph, Pruning
from roomadapt.hmm.system import System
from roomadapt.hmm.word_times import word_spans
from roomadapt.kaldi.alignments import phone_spans
from roomadapt.kaldi.lang import Pronunciations

GMM_SCALE, MLP_SCALE = 0.0833, 0.2


@dataclass(frozen=True)
class DecodeOptions(Options):
    acoustic_scale: float | None = option(
        None,
        f"weight of the log-likelihoods against the graph (default: {GMM_SCALE}; {MLP_SCALE} for an MLP)",
        above=0,
    )
    beam: float = option(13.0, "paths this much worse than the best are dropped", above=0)
    max_active: int = option(7000, "most paths kept per frame", at_least=1)
    word_penalty: float = option(0.0, "cost added for each word")


class Word(NamedTuple):
    text: str
    start: float  # seconds
    duration: float


class Hypothesis(NamedTuple):
    words: list[Word]
    seconds: float  # of audio
    problem: str | None = None  # why it is empty or cut short

    @property
    def text(self) -> str:
        return " ".join(word.text for word in self.words)


@dataclass(eq=False)
class Decoder:
    graph: Graph
    words: dict[int, str]
    pronunciations: Pronunciations = field(default_factory=dict)
    silence: frozenset[int] = frozenset()
    options: DecodeOptions = field(default_factory=DecodeOptions)

    def __post_init__(self) -> None:
        self._searched = self.graph.plus(np.float32(self.options.word_penalty) * (self.graph.words > 0))

    def search(self, system: System, features: Features) -> BestPath:
        scale = self.options.acoustic_scale or (MLP_SCALE if system.network else GMM_SCALE)
        pruning = Pruning(scale, self.options.beam, self.options.max_active)
        return system.search(features, self._searched, pruning)

    def recognise(self, system: System, utterance: Utterance) -> Hypothesis:
        """`utterance` comes from `System.prepare`."""
        statics, shift = utterance.read_statics(system.static_dim), system.settings.frame_seconds
        if not len(statics):
            return Hypothesis([], 0.0, "is shorter than one frame")
        if system.settings.is_silent(statics):
            return Hypothesis([], len(statics) * shift, "is silent")
        path = self.search(system, system.features(utterance))
        spans = word_spans(path, phone_spans(path.ids, system.transitions), self.pronunciations, self.silence)
        words = [Word(self.words[word], start * shift, (end - start) * shift) for word, start, end in spans]
        return Hypothesis(words, len(statics) * shift, None if path.is_complete else "ends inside a word or sentence")
