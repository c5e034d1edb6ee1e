"""L.fst and L_disambig.fst: from phones to words, with an optional pause after each word."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from roomadapt.kaldi.dictionary import Lexicon
from roomadapt.kaldi.fst import Arc, Fst
from roomadapt.kaldi.phones import PhoneSet

BACK_OFF = "#0"
_START, _BETWEEN_WORDS, _BEFORE_PAUSE = 0, 1, 2


def word_table(words: Iterable[str]) -> dict[str, int]:
    return {word: id_ for id_, word in enumerate(["<eps>", *sorted(set(words)), BACK_OFF, "<s>", "</s>"])}


@dataclass(frozen=True, eq=False)
class LexiconCompiler:
    lexicon: Lexicon  # in the names of `phone_set`
    phone_set: PhoneSet
    words: dict[str, int]
    pause_chance: float

    @cached_property
    def _disambig_numbers(self) -> list[int]:
        """Each entry's disambiguation symbol, or 0. Homophones and prefixes need one for L to be determinised."""
        counts = Counter(phones for _, phones in self.lexicon)
        ordered = sorted(counts)
        prefixes = {one for one, following in pairwise(ordered) if following[: len(one)] == one}
        seen: Counter = Counter()
        numbers = []
        for _, phones in self.lexicon:
            seen[phones] += 1
            numbers.append(seen[phones] if counts[phones] > 1 or phones in prefixes else 0)
        return numbers

    @cached_property
    def disambig(self) -> list[str]:
        """The disambiguation symbols: #0 is for the grammar, and the last for the pause."""
        return [f"#{number}" for number in range(max(self._disambig_numbers, default=0) + 2)]

    @cached_property
    def phones(self) -> dict[str, int]:
        ids = self.phone_set.ids
        return {"<eps>": 0} | ids | {symbol: id_ for id_, symbol in enumerate(self.disambig, max(ids.values()) + 1)}

    def fst(self, *, disambiguated: bool) -> Fst:
        """Build L. The state after a pause is one of its own only if some word's cost depends on that."""
        has_factors = any(odds.after_pause != odds.after_speech for odds in self.lexicon.values())
        after_pause = _BEFORE_PAUSE + 1 if has_factors else _BETWEEN_WORDS
        finals = {_BETWEEN_WORDS: 0.0, after_pause: 0.0}
        return Fst.build(self._arcs(after_pause, disambiguated=disambiguated), finals).sorted_by_output()

    def _arcs(self, after_pause: int, *, disambiguated: bool) -> Iterator[tuple[int, Arc]]:
        fresh = max(after_pause, _BEFORE_PAUSE) + 1

        def path(
            starts: dict[int, float], spelling: list[str], word: int, ends: dict[int, float]
        ) -> Iterator[tuple[int, Arc]]:
            nonlocal fresh
            for phone in spelling[:-1]:
                for state, cost in starts.items():
                    yield state, (self.phones[phone], word, cost, fresh)
                starts = {fresh: 0.0}
                word = 0
                fresh += 1
            for state, cost in starts.items():
                for target, end_cost in ends.items():
                    yield state, (self.phones[spelling[-1]], word, cost + end_cost, target)

        yield from path({_START: 0.0}, ["<eps>"], 0, _endings(self.pause_chance))
        pause = [self.phone_set.pause, self.disambig[-1]] if disambiguated else [self.phone_set.pause]
        yield from path({_BEFORE_PAUSE: 0.0}, pause, 0, {after_pause: 0.0})
        if disambiguated and BACK_OFF in self.words:
            for state in {_BETWEEN_WORDS, after_pause}:
                yield state, (self.phones[BACK_OFF], self.words[BACK_OFF], 0.0, state)
        for ((word, phones), odds), symbol in zip(self.lexicon.items(), self._disambig_numbers, strict=True):
            factors = {after_pause: odds.after_pause, _BETWEEN_WORDS: odds.after_speech}
            starts = {state: 0.0 - math.log(odds.probability * (factor or 1)) for state, factor in factors.items()}
            spelling = [*phones, self.disambig[symbol]] if disambiguated and symbol else list(phones)
            yield from path(starts, spelling, self.words[word], _endings(odds.pause_after or self.pause_chance))


def _endings(pause_chance: float) -> dict[int, float]:
    pause_chance = min(pause_chance, 0.99)
    return {_BETWEEN_WORDS: -math.log(1 - pause_chance), _BEFORE_PAUSE: -math.log(pause_chance)}
