"""Recognition: the search over a decoding graph, and the words and times that it gives."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roomadapt.features.settings import Features
from roomadapt.features.utterance import Utterance
from roomadapt.hmm.system import System
from roomadapt.hmm.weights import DecodeOptions
from roomadapt.hmm.word_times import word_spans
from roomadapt.kaldi.alignments import phone_spans
from roomadapt.kaldi.lang import Pronunciations
from roomadapt.search.viterbi import BestPath, Graph, Pruning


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


@dataclass(frozen=True, eq=False)
class Decoder:
    graph: Graph  # already `reweighted`
    words: dict[int, str]
    pronunciations: Pronunciations
    silence: frozenset[int]
    options: DecodeOptions  # already `completed`

    def search(self, system: System, features: Features) -> BestPath:
        assert self.options.acoustic_scale
        pruning = Pruning(self.options.acoustic_scale, self.options.beam, self.options.max_active)
        return system.search(features, self.graph, pruning)

    def recognise(self, system: System, utterance: Utterance) -> Hypothesis:
        """`utterance` comes from `System.prepare`."""
        statics, shift = utterance.read_statics(system.static_dim), system.settings.frame_seconds
        if not len(statics):
            return Hypothesis([], 0.0, "is shorter than one frame")
        if system.settings.is_silent(statics):
            return Hypothesis([], len(statics) * shift, "is silent")
        path = self.search(system, system.features(utterance))
        spans = word_spans(path, phone_spans(path.ids, system.transitions), self.pronunciations, self.silence)
        frames = np.arange(len(statics)) if utterance.kept is None else utterance.kept
        words = [
            Word(self.words[word], int(frames[start]) * shift, int(frames[end - 1] + 1 - frames[start]) * shift)
            for word, start, end in spans
        ]
        return Hypothesis(words, len(statics) * shift, None if path.is_complete else "ends inside a word or sentence")
