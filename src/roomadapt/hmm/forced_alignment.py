"""Forced alignment: the search, on a transcript's graph."""

from roomadapt.features.settings import Features
from roomadapt.hmm.system import System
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
