"""How the search weighs the acoustic model against the graph, and how widely it looks."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.hmm.system import SELF_LOOP_SCALE, System
from roomadapt.search.viterbi import Graph, Pruning

# Reverberation blurs the spectra, so the durations of the states deserve more say than Kaldi gives them.
GMM_SCALE, MLP_SCALE, DURATION_SCALE = 0.11, 0.18, 0.4
KALDI_SCALE = 0.0833
BEAM = 13.0
_ENOUGH_LOOPS = 100_000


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
    beam: float | None = option(None, f"paths this much worse than the best are dropped (default: {BEAM:g})", above=0)
    max_active: int = option(7000, "most paths kept per frame", at_least=1)
    word_penalty: float | None = option(None, "cost added for each word (default: 0)")

    def over(self, others: "DecodeOptions") -> "DecodeOptions":
        """These, and the others where none is given here."""
        return replace(others, **{name: value for name, value in asdict(self).items() if value is not None})

    def completed(self, system: System, is_kaldis: bool, is_ngram: bool = False) -> "DecodeOptions":
        if self.acoustic_scale or is_kaldis:
            return self.over(DecodeOptions(KALDI_SCALE, beam=BEAM, word_penalty=0.0))
        scales = (adaptation.acoustic_scale for adaptation in system.adaptations)
        scale = next(filter(None, scales), MLP_SCALE if system.network else GMM_SCALE)
        return self.over(DecodeOptions(scale, DURATION_SCALE, BEAM, word_penalty=0.0))

    @property
    def pruning(self) -> Pruning:
        assert self.acoustic_scale and self.beam, "the options are not completed"
        return Pruning(self.acoustic_scale, self.beam, self.max_active)


def self_loop_scale_of(graph: Graph, system: System) -> float:
    """The one that a graph was built with can be read off its self-loops."""
    loops = np.flatnonzero(system.transitions.ids.is_loop[graph.ids])[:_ENOUGH_LOOPS]
    plain_costs = np.maximum(-system.transitions.log_probs[graph.ids[loops]], 1e-10)
    return float(np.median(graph.costs[loops] / plain_costs)) if len(loops) else SELF_LOOP_SCALE


def reweighted(graph: Graph, system: System, options: DecodeOptions) -> Graph:
    costs = np.float32(options.word_penalty or 0) * (graph.words > 0)
    if options.self_loop_scale is not None and system.transitions.ids.is_loop.any():
        built_with = system.transition_costs(self_loop_scale_of(graph, system))
        costs += (system.transition_costs(options.self_loop_scale) - built_with)[graph.ids]
    return graph.plus(costs)
