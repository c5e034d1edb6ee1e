"""Finding the words of a text among those of a lexicon, which may be in another case and without punctuation."""

import logging
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from functools import cached_property

from roomadapt.base.errors import InputError, some_of

log = logging.getLogger(__name__)
_TOLERATED_SHARE = 0.05
_TAG = re.compile(r"<.+>|\[.+\]|\{.+\}")  # [noise] is not the word "noise"
_APOSTROPHES = str.maketrans("\u2019\u2018\u02bc`", "''''")
_SPOKEN_SIGNS = "&%@#"


def composed(word: str) -> str:
    """In one Unicode normal form, since systems differ in how they store accents and voicing marks."""
    return unicodedata.normalize("NFC", word)


def _is_punctuation(character: str) -> bool:
    return unicodedata.category(character)[0] == "P" and character not in _SPOKEN_SIGNS


def _caseless(word: str) -> str:
    return composed(word).casefold().translate(_APOSTROPHES)


def folded(word: str) -> str:
    """Without case, and without punctuation at either end."""
    word = _caseless(word)
    if word.isalnum() or _TAG.fullmatch(word):
        return word
    return word.strip("".join(filter(_is_punctuation, set(word))))


def with_counts(counts: Counter[str], limit: int = 20) -> str:
    return some_of((f"{word} ({count})" for word, count in counts.most_common()), limit)


class Vocabulary:
    def __init__(self, words: Iterable[str]) -> None:
        self._exact = {composed(word): word for word in words}

    def __contains__(self, word: str) -> bool:
        return composed(word) in self._exact

    @cached_property
    def _loose(self) -> dict[str, str]:
        words = sorted(self._exact.values())
        return {folded(word): word for word in words} | {_caseless(word): word for word in words}

    def spell(self, token: str, fold: bool) -> list[str]:
        """The words that a token stands for. Those that the vocabulary lacks come back too."""
        if token in self or not fold:
            return [self._exact.get(composed(token), token)]
        bare = folded(token)
        if not bare:
            return []
        if known := self._loose.get(_caseless(token)) or self._loose.get(bare):
            return [known]
        parts = "".join(" " if _is_punctuation(letter) and letter != "'" else letter for letter in bare).split()
        if len(parts) < 2 or _TAG.fullmatch(bare):
            return [bare]
        return [word for part in parts for word in self.spell(part, fold)]

    def spell_all(self, tokens: Iterable[str], fold: bool) -> list[str]:
        return [word for token in tokens for word in self.spell(token, fold)]

    def found_by_folding(self, counts: Counter[str]) -> Counter[str]:
        unknown = (word for word in counts if word not in self)
        return Counter({word: counts[word] for word in unknown if all(part in self for part in self.spell(word, True))})

    def check(self, counts: Counter[str], source: object) -> Counter[str]:
        """The unknown words. If folding would find some, say so; if it would find many, go no further."""
        unknown = Counter({word: count for word, count in counts.items() if word not in self})
        foldable = self.found_by_folding(unknown)
        advice = (
            f"{source}: has words that match the lexicon only after folding case or dropping punctuation: "
            f"{with_counts(foldable, 5)}; give --fold-text true"
        )
        if foldable.total() > _TOLERATED_SHARE * counts.total():
            raise InputError(advice)
        if foldable:
            log.warning("%s", advice)
        return unknown
