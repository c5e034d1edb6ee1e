"""Forced alignment: the search, on a transcript's graph."""

from roomadapt.base.skips import SILENT, TOO_SHORT
from roomadapt.features.settings import Features
from roomadapt.features.utterance import Utterance
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.hmm.system import System
from roomadapt.kaldi.lang import Lang
from roomadapt.search.viterbi import BestPath, Graph, Pruning

ACOUSTIC_SCALE = 0.1
BEAM, RETRY_BEAM = 40.0, 1000.0


def force_align(system: System, features: Features, transcript: Graph, beam: float = BEAM) -> BestPath | None:
    """None if there are fewer frames than the transcript has states."""
    graph = transcript.plus(system.remembered("transition costs", system.transition_costs)[transcript.ids])
    for width in (beam, RETRY_BEAM):
        path = system.search(features, graph, Pruning(ACOUSTIC_SCALE, width))
        if path.is_complete and len(path.ids):
            return path
    return None


def align_utterance(
    system: System, lang: Lang, compiler: TranscriptCompiler, beam: float, utterance: Utterance
) -> BestPath | str:
    """The path, or the reason why there is none."""
    if system.settings.is_silent(utterance.read_statics(system.static_dim)):
        return SILENT
    graph = compiler.graph(lang.word_ids(utterance.words or ()))
    return force_align(system, system.features(utterance), graph, beam) or TOO_SHORT
