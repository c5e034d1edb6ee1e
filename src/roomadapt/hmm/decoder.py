"""Recognition: the search over a decoding graph, and the words and times that it gives."""

from dataclasses import dataclass, replace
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

# Reverberation blurs the spectra, so the durations of the states deserve more say than Kaldi gives them.
GMM_SCALE, DELAYED_SCALE, MLP_SCALE, DURATION_SCALE = 0.11, 0.13, 0.18, 0.4
KALDI_SCALE = 0.0833


@dataclass(frozen=True)
class DecodeOptions(Options):
    acoustic_scale: float | None = option(
        None,
        f"weight of the log-likelihoods (default: {GMM_SCALE}; {DELAYED_SCALE} after delayed; {MLP_SCALE} for an MLP; "
        f"{KALDI_SCALE} for an unadapted model from Kaldi)",
        above=0,
    )
    self_loop_scale: float | None = option(
        None,
        f"weight of the states' durations (default: {DURATION_SCALE}; "
        "the graph's own, as in Kaldi, with --acoustic-scale or an unadapted model from Kaldi)",
        at_least=0,
    )
    beam: float = option(13.0, "paths this much worse than the best are dropped", above=0)
    max_active: int = option(7000, "most paths kept per frame", at_least=1)
    word_penalty: float = option(0.0, "cost added for each word")

    def completed(self, system: System, is_kaldis: bool) -> "DecodeOptions":
        if self.acoustic_scale or is_kaldis:
            return replace(self, acoustic_scale=self.acoustic_scale or KALDI_SCALE)
        durations = DURATION_SCALE if self.self_loop_scale is None else self.self_loop_scale
        scales = (adaptation.acoustic_scale for adaptation in system.adaptations)
        scale = next(filter(None, scales), MLP_SCALE if system.network else GMM_SCALE)
        return replace(self, acoustic_scale=scale, self_loop_scale=durations)


def reweighted(graph: Graph, system: System, options: DecodeOptions) -> Graph:
    """The self-loop scale that a graph was built with can be read off its self-loops."""
    costs = options.word_penalty * (graph.words > 0)
    loops = np.flatnonzero(system.transitions.ids.is_loop[graph.ids])
    if options.self_loop_scale is not None and len(loops):
        built_with = np.median(graph.costs[loops] / np.maximum(-system.transitions.log_probs[graph.ids[loops]], 1e-10))
        costs = (
            costs + (system.transition_costs(options.self_loop_scale) - system.transition_costs(built_with))[graph.ids]
        )
    return graph.plus(costs)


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
        words = [Word(self.words[word], start * shift, (end - start) * shift) for word, start, end in spans]
        return Hypothesis(words, len(statics) * shift, None if path.is_complete else "ends inside a word or sentence")
