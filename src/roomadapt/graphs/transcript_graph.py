"""The graph of one transcript, with its pronunciations and optional silences."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator, Sequence

import numpy as np

from roomadapt.graphs.expansion import HmmExpander, Step, add_self_loops, explore
from roomadapt.kaldi.fst import Arc, Fst
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.kaldi.tree import Tree
from roomadapt.search.viterbi import Graph


class TranscriptCompiler:
    def __init__(self, lexicon: Fst, transitions: TransitionModel, tree: Tree) -> None:
        self.lexicon = lexicon.sorted_by_output()
        self.transitions = transitions
        self.expander = HmmExpander(transitions, tree)

    def _arcs(self, state: int, word: int) -> list[Arc]:
        arcs, bounds = self.lexicon.arcs, self.lexicon.first_arc[state : state + 2].tolist()
        return arcs[bisect_left(arcs["olabel"], word, *bounds) : bisect_right(arcs["olabel"], word, *bounds)].tolist()

    def phones(self, words: Sequence[int]) -> Fst:
        """The lexicon composed with the words."""

        def steps(state: tuple[int, int]) -> Iterator[Step]:
            place, done = state
            for label in (0, *words[done : done + 1]):
                for phone, word, cost, target in self._arcs(place, label):
                    yield phone, word, cost, (target, done + (word > 0))

        def final_cost(state: tuple[int, int]) -> float:
            return float(self.lexicon.finals[state[0]]) if state[1] == len(words) else np.inf

        return explore((self.lexicon.start, 0), steps, final_cost)

    def graph(self, words: Sequence[int]) -> Graph:
        """Without transition costs, which change as training goes on: see `Graph.plus`."""
        fst = add_self_loops(self.expander.expand(self.phones(words)), self.transitions)
        return Graph.of(fst, self.transitions)
