"""What may be said, as the user states it, brought together with a lexicon."""

import itertools
import logging
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from roomadapt.base.errors import InputError, naming
from roomadapt.kaldi.dictionary import RESERVED, Lexicon, Odds
from roomadapt.kaldi.fst import Fst
from roomadapt.kaldi.lexicon_fst import BACK_OFF
from roomadapt.language.estimation import estimate
from roomadapt.language.grammar import Grammar
from roomadapt.language.ngrams import NgramModel
from roomadapt.text.vocabulary import Vocabulary, with_counts

log = logging.getLogger(__name__)
_MAX_VARIANTS = 16  # of a compound, whose parts multiply theirs


def entries_for(words: Iterable[str], lexicon: Lexicon, fold: bool) -> Lexicon:
    """The words as they are written, with the pronunciations of those that they match."""
    variants: dict[str, list[tuple[tuple[str, ...], Odds]]] = {}
    for (word, phones), odds in lexicon.items():
        variants.setdefault(word, []).append((phones, odds))
    vocabulary = Vocabulary(variants)
    entries: Lexicon = {}
    for word in itertools.filterfalse(RESERVED.fullmatch, words):
        parts = [variants.get(part, []) for part in vocabulary.spell(word, fold)]
        if len(parts) == 1:
            entries |= {(word, phones): odds for phones, odds in parts[0]}
        elif parts:
            for chosen in itertools.islice(itertools.product(*parts), _MAX_VARIANTS):
                entries[word, tuple(phone for phones, _ in chosen for phone in phones)] = Odds()
    return entries


class Wording(NamedTuple):
    source: object
    model: NgramModel | Grammar
    counts: Counter[str]  # of its words: in the text, or else in its n-grams or arcs

    @classmethod
    def of(cls, source: object, model: NgramModel | Grammar) -> "Wording":
        return cls(source, model, model.word_counts())

    @classmethod
    def of_sentences(
        cls, source: object, sentences: list[list[str]], lexicon: Lexicon, fold: bool, oov: str | None, order: int
    ) -> "Wording":
        """The words take the lexicon's spelling, but a text that is all in capitals stays so."""
        vocabulary = Vocabulary(word for word, _ in lexicon)
        spellings = {token: vocabulary.spell(token, fold) for token in {t for tokens in sentences for t in tokens}}
        if fold and all(token == token.upper() for token in spellings):
            spellings = {token: [word.upper() for word in words] for token, words in spellings.items()}
        spelled = [[word for token in tokens for word in spellings[token]] for tokens in sentences]
        counts = Counter(word for words in spelled for word in words)
        if not counts:
            raise InputError(f"{source}: holds no words; write one sentence on each line")
        known = {word for word, _ in entries_for(counts, lexicon, fold)}
        labelled = ([word if word in known else oov or word for word in words] for words in spelled if words)
        with naming(source):
            return cls(source, estimate(labelled, order), counts)

    def check(self, words: Iterable[str], lexicon_name: object) -> Counter[str]:
        """List the words that have no pronunciation. An n-gram model can do without them, and a grammar cannot."""
        missing = Vocabulary(words).check(self.counts, self.source)
        listing = (
            f"{self.source}: {len(missing)} of {len(self.counts)} words are not in {lexicon_name}: "
            f"{with_counts(missing)}"
        )
        if missing and (
            isinstance(self.model, Grammar) or all(word in missing for word in self.counts if word[0] != "<")
        ):
            raise InputError(f"{listing}; give a lexicon that has them, or correct them")
        if missing:
            log.warning("%s; they cannot be recognised", listing)
        return missing

    def fst(self, lexicon: Lexicon, words: dict[str, int]) -> Fst:
        return self.model.fst({word: words[word] for word, _ in lexicon}, words[BACK_OFF])
