"""The vocabulary that the digit corpora share."""

from collections.abc import Collection, Iterable

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.language.english import english_lexicon

PHONES = {
    "zero": "z iy r ow", "one": "w ah n", "two": "t uw", "three": "th r iy", "four": "f ao r", "five": "f ay v",
    "six": "s ih k s", "seven": "s eh v ah n", "eight": "ey t", "nine": "n ay n", "oh": "ow",
}  # fmt: skip
WORDS = dict(zip("z123456789o", PHONES, strict=True))


def words_of(code: str) -> list[str]:
    """Return the words of a file name's code: `1z9o` is one zero nine oh."""
    return [WORDS[letter] for letter in code.lower().replace("0", "z")]


def lexicon(words: Iterable[str] = PHONES) -> list[str]:
    return [f"{word} {PHONES[word]}" for word in sorted(words)]


def distractors(words: Collection[str], count: int, seed: int) -> list[str]:
    """Return lexicon lines for other English words, no longer than the digits, that use only the phones of `words`."""
    taken = {PHONES[word] for word in words}
    phones = set(" ".join(taken).split())
    longest = max(len(spelling.split()) for spelling in taken)
    lines = []
    for word, stressed in english_lexicon():
        spelling = [phone.lower().rstrip("012") for phone in stressed]
        fits = 1 < len(spelling) <= longest and phones.issuperset(spelling)
        if fits and word.isalpha() and taken.isdisjoint([word, " ".join(spelling)]) and word not in PHONES:
            taken |= {word, " ".join(spelling)}  # no homophones, and no word twice
            lines.append(" ".join([word, *spelling]))
    if count > len(lines):
        raise InputError(f"the digits' phones spell {len(lines) + len(words)} words; give a smaller --vocabulary")
    return np.random.default_rng(seed).permutation(lines)[:count].tolist()
