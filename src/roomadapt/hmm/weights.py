"""How the search weighs the acoustic model against the graph, and how widely it looks."""

from dataclasses import dataclass, replace

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.hmm.system import System
from roomadapt.search.viterbi import Graph

# Reverberation blurs the spectra, so the durations of the states deserve more say than Kaldi gives them.
GMM_SCALE, MLP_SCALE, DURATION_SCALE = 0.11, 0.18, 0.4
KALDI_SCALE = 0.0833


@dataclass(frozen=True)
class DecodeOptions(Options):
    acoustic_scale: float | None = option(
        None,
        f"weight of the log-likelihoods (default: the adaptation's own, or {GMM_SCALE}; {MLP_SCALE} for an MLP; "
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
