"""A back-off n-gram model, and its G.fst.

A state stands for a history that some n-gram continues. A word's arc leads to the longest such history, and an
arc with the input #0 backs off to a shorter one, as in Kaldi's arpa2fst (Allauzen, Mohri and Roark, "Generalized
algorithms for constructing statistical language models", 2003). A history that nothing continues gets no state:
its back-off cost goes on the arcs that would enter it.
"""

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from roomadapt.kaldi.fst import Arc, Fst

BEGIN, END = "<s>", "</s>"
MAX_NGRAMS = 10_000_000

Ngram = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class NgramModel:
    costs: dict[Ngram, float]  # -ln P(last word | the others)
    back_offs: dict[Ngram, float]  # by history; 0 where absent

    def word_counts(self) -> Counter[str]:
        """Count the n-grams that each word is in."""
        counts = Counter(word for ngram in self.costs for word in ngram)
        del counts[BEGIN], counts[END]
        return counts

    def cost(self, ngram: Ngram) -> float:
        if ngram in self.costs or len(ngram) == 1:
            return self.costs.get(ngram, float("inf"))
        return self.back_offs.get(ngram[:-1], 0.0) + self.cost(ngram[1:])

    def fst(self, labels: Mapping[str, int], back_off: int) -> Fst:
        """Build G, leaving out the n-grams with a word that has no label."""
        allowed = {*labels, BEGIN, END}
        costs = {
            ngram: cost
            for ngram, cost in self.costs.items()
            if allowed.issuperset(ngram) and BEGIN not in ngram[1:] and END not in ngram[:-1]
        }
        states: dict[Ngram, int] = {(BEGIN,): 0, (): 1}
        for ngram in list(costs):
            history = ngram[:-1]
            while history not in states:
                states[history] = len(states)
                if history not in costs:  # pruning can remove the n-gram that leads here
                    costs[history] = self.cost(history)
                history = history[:-1]

        def arc_into(history: Ngram, ilabel: int, olabel: int, cost: float) -> Arc:
            while history not in states:
                cost += self.back_offs.get(history, 0.0)
                history = history[1:]
            return ilabel, olabel, cost, states[history]

        def arcs() -> Iterator[tuple[int, Arc]]:
            for ngram, cost in costs.items():
                if ngram[-1] not in (BEGIN, END) and cost < float("inf"):
                    yield states[ngram[:-1]], arc_into(ngram, labels[ngram[-1]], labels[ngram[-1]], cost)
            for history, state in states.items():
                if history:
                    yield state, arc_into(history[1:], back_off, 0, self.back_offs.get(history, 0.0))

        return Fst.build(arcs(), {states[ngram[:-1]]: cost for ngram, cost in costs.items() if ngram[-1] == END})
