"""An n-gram model from sentences, by interpolated modified Kneser-Ney smoothing.

Chen and Goodman, "An empirical study of smoothing techniques for language modeling", 1998:

    P(w | h) = (c(hw) - D(c(hw))) / c(h) + g(h) P(w | h without its first word)

g(h) is the probability mass that the discounts free, and so the back-off weight. Below the highest order, c counts the
different words that precede an n-gram. Unigrams are not discounted, since every word of the model has been seen.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

from roomadapt.base.errors import InputError
from roomadapt.language.ngrams import BEGIN, END, MAX_NGRAMS, Ngram, NgramModel

_USUAL_DISCOUNTS = [0.5, 1.0, 1.5]


def _counts_by_order(sentences: Iterable[Sequence[str]], order: int) -> list[Counter[Ngram]]:
    counts: list[Counter[Ngram]] = [Counter() for _ in range(order)]
    for sentence in sentences:
        words = (BEGIN, *sentence, END)
        for end in range(2, len(words) + 1):
            ngram = words[max(end - order, 0) : end]
            counts[len(ngram) - 1][ngram] += 1
        if len(counts[-1]) > MAX_NGRAMS / 2:
            raise InputError(f"gives over the limit of {MAX_NGRAMS:,} n-grams; lower --order, or use less text")
    for index in range(order - 1, 0, -1):
        counts[index - 1].update(ngram[1:] for ngram in counts[index])
    return counts


def _discounts(counts: Counter[Ngram]) -> list[float]:
    """Return the discounts for n-grams seen once, twice and more often, or usual ones for a text too short to tell."""
    seen = Counter(counts.values())
    if not all(seen[times] for times in (1, 2, 3, 4)):
        return _USUAL_DISCOUNTS
    ratio = seen[1] / (seen[1] + 2 * seen[2])
    discounts = [times - (times + 1) * ratio * seen[times + 1] / seen[times] for times in (1, 2, 3)]
    return discounts if min(discounts) > 0 else _USUAL_DISCOUNTS


def estimate(sentences: Iterable[Sequence[str]], order: int) -> NgramModel:
    unigrams, *higher = _counts_by_order(sentences, order)
    total = unigrams.total()
    model = NgramModel({ngram: math.log(total / count) for ngram, count in unigrams.items()}, {})
    for counts in higher:
        discounts = _discounts(counts)
        totals: Counter[Ngram] = Counter()
        freed: dict[Ngram, float] = defaultdict(float)
        for ngram, count in counts.items():
            totals[ngram[:-1]] += count
            freed[ngram[:-1]] += discounts[min(count, 3) - 1]
        for ngram, count in counts.items():
            shared = freed[ngram[:-1]] * math.exp(-model.costs[ngram[1:]])
            model.costs[ngram] = math.log(totals[ngram[:-1]] / (count - discounts[min(count, 3) - 1] + shared))
        model.back_offs.update({history: math.log(totals[history] / freed[history]) for history in totals})
    return model
