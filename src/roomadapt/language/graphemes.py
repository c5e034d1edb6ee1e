"""A grapheme lexicon, for a language that has no other: each letter stands for a phone."""

import unicodedata
from collections.abc import Iterable

from roomadapt.kaldi.dictionary import Lexicon, Odds
from roomadapt.text.vocabulary import folded, is_tag


def grapheme_lexicon(tokens: Iterable[str]) -> Lexicon:
    """Spell the tokens by their letters, except tags and those with digits. Number names are guessed from these."""
    words = {folded(token) for token in tokens if not is_tag(token) and not any(map(str.isdigit, token))}
    entries = ((word, tuple(c for c in word if unicodedata.category(c)[0] in "LM")) for word in sorted(words))
    return {(word, letters): Odds() for word, letters in entries if letters}
