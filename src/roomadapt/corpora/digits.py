"""The vocabulary that the digit corpora share."""

from collections.abc import Iterable

PHONES = {
    "zero": "z iy r ow", "one": "w ah n", "two": "t uw", "three": "th r iy", "four": "f ao r", "five": "f ay v",
    "six": "s ih k s", "seven": "s eh v ah n", "eight": "ey t", "nine": "n ay n", "oh": "ow",
}  # fmt: skip
WORDS = dict(zip("z123456789o", PHONES, strict=True))


def words_of(code: str) -> list[str]:
    """`1z9o` is one zero nine oh."""
    return [WORDS[letter] for letter in code.lower().replace("0", "z")]


def lexicon(words: Iterable[str] = PHONES) -> list[str]:
    return [f"{word} {PHONES[word]}" for word in sorted(words)]
