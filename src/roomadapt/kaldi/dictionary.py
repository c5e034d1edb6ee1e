"""Pronouncing dictionaries as they are published: Kaldi's, CMUdict, Sphinx's and the Montreal Forced Aligner's.

A line is `word [numbers] phone ...`. The numbers are those of Kaldi's lexiconp_silprob.txt, or the first few.
"""

import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from roomadapt.base.errors import InputError
from roomadapt.base.text import read_lines
from roomadapt.text.vocabulary import composed

SILENCE, SPOKEN_NOISE = "SIL", "SPN"
MAX_PHONES, MAX_LINE, MAX_ENTRIES = 500, 10_000, 2_000_000
RESERVED = re.compile(r"<eps>|</?s>|#\d+")
_LEAST_PROBABILITY = 0.01  # for one that was rounded to 0
_DECIMAL = re.compile(r"[-+]?(\d+\.\d*|\d*[.,\uff0e]\d+)([eE][-+]?\d+)?|\d+[eE]-\d+")
_CELLS = re.compile(r'.+[,;].+|".+"')
_COMMENT = re.compile(r"^;;;.*|(^|\s)#+(\s.*|$)|\s#[^\s\d].*")
_VARIANT = re.compile(r"(?<=.)\(\d+\)$")

Entry = tuple[str, tuple[str, ...]]  # a word and its phones


class Odds(NamedTuple):
    """The numbers of a line of lexiconp_silprob.txt. In the last three, 0 stands for a value that is not given."""

    probability: float = 1.0
    pause_after: float = 0.0  # the probability of a pause after the word
    after_pause: float = 0.0  # a factor on the word where a pause precedes it
    after_speech: float = 0.0  # and where none does


Lexicon = dict[Entry, Odds]


class _Line(NamedTuple):
    number: int
    word: str
    fields: list[str]


def _split(lines: Iterable[tuple[int, str]], source: object) -> Iterator[_Line]:
    for count, (number, line) in enumerate(lines):
        if count == MAX_ENTRIES:
            raise InputError(f"{source}: is over the limit of {MAX_ENTRIES:,} lines; keep the words that you need")
        if len(line) > MAX_LINE:
            raise InputError(
                f"{source}:{number}: is over the limit of {MAX_PHONES} phones or {MAX_LINE:,} characters; "
                "write one word on each line"
            )
        if fields := (_COMMENT.sub("", line) if "#" in line or ";" in line else line).split():
            yield _Line(number, composed(_VARIANT.sub("", fields[0])), fields[1:])


def _without_comments(lines: list[_Line]) -> list[_Line]:
    """Drop the comments. CMUdict has words such as `#HASH-MARK`, so what follows the sign tells them from entries."""
    signed = [line.word.startswith(("#", ";", "//")) and not RESERVED.fullmatch(line.word) for line in lines]
    phones = {field for line, sign in zip(lines, signed, strict=True) if not sign for field in line.fields}
    return [
        line
        for line, sign in zip(lines, signed, strict=True)
        if not sign or (line.fields and all(field in phones or _is_number(field) for field in line.fields))
    ]


def _is_number(field: str) -> bool:
    return field.isdecimal() or (not field[0].isalpha() and bool(_DECIMAL.fullmatch(field)))


def _value(number: str) -> float:
    return float(re.sub("[,\uff0e]", ".", number))


def _count_numbers(fields: list[str]) -> int:
    return next((index for index, field in enumerate(fields) if not _is_number(field)), len(fields))


def _number_columns(lines: list[_Line]) -> list[int]:
    """Count each line's leading numbers. SAMPA has phones such as `2` and `9`, which do not count."""
    counts = [_count_numbers(line.fields) for line in lines]
    all_numbered = all(count and len(line.fields) > 1 for line, count in zip(lines, counts, strict=True))
    digits_are_phones = any(
        any(map(str.isdecimal, line.fields[min(count, len(line.fields) - 1) :]))
        or (count and not all_numbered and line.fields[0].isdecimal() and float(line.fields[0]) > 1)
        for line, count in zip(lines, counts, strict=True)
    )
    if not digits_are_phones:
        return counts
    least = 1 if all_numbered and all(_value(line.fields[0]) <= 1 for line in lines) else 0
    decimals = ([n for n, field in enumerate(line.fields, 1) if _DECIMAL.fullmatch(field)] for line in lines)
    return [min(count, max([least, *places])) for count, places in zip(counts, decimals, strict=True)]


def _odds(fields: list[str], where: str) -> Odds:
    if len(fields) > len(Odds._fields):
        raise InputError(f"{where}: has {len(fields)} numbers before its phones; give at most four")
    odds = Odds(*map(_value, fields))
    if min(odds) < 0 or max(odds[:2]) > 1 or max(odds) > 1e6:
        raise InputError(f"{where}: {' '.join(fields)} is out of range; give probabilities from 0 to 1")
    return odds._replace(probability=odds.probability or _LEAST_PROBABILITY)


def is_silence(phone: str) -> bool:
    """Return whether the phone has one of the names that Kaldi's recipes give to pauses and noises."""
    return phone.upper() in (SILENCE, SPOKEN_NOISE, "NSN")


def _phones(word: str, fields: list[str], where: str, *, whole_word: bool) -> tuple[str, ...]:
    if reserved := list(filter(RESERVED.fullmatch, (word, *fields))):
        raise InputError(f"{where}: {reserved[0]} is a reserved symbol; remove or rename it")
    if fields == [SILENCE.lower()]:
        return (SILENCE,)
    if whole_word and not (fields and all(map(is_silence, fields))):
        return (word,)
    if not fields:
        raise InputError(f"{where}: {word} has no phones; add them, or run prepare-lang for whole-word models")
    if len(fields) > MAX_PHONES:
        raise InputError(f"{where}: is over the limit of {MAX_PHONES} phones; write one word on each line")
    if stray := list(filter(_DECIMAL.fullmatch, fields)):
        raise InputError(f"{where}: has the number {stray[0]} among its phones; put it straight after the word")
    return tuple(fields)


def parse_lexicon(text: Iterable[tuple[int, str]], source: object, *, whole_word: bool = False) -> Lexicon:
    """Parse numbered lines of a lexicon. A variant such as `A(2)` is another pronunciation of `A`."""
    lines = _without_comments(list(_split(text, source)))
    if sum(bool(_CELLS.fullmatch(line.word)) for line in lines) > len(lines) / 2:
        raise InputError(f"{source}: has commas, semicolons or quotes between its columns; save it with tabs or spaces")
    lexicon: Lexicon = {}
    for (number, word, fields), columns in zip(lines, _number_columns(lines), strict=True):
        where = f"{source}:{number}"
        if word in ("<s>", "</s>", "<eps>") and fields[columns:] in ([], [SILENCE], [SILENCE.lower()]) and fields:
            continue  # Sphinx and HTK list the ends of a sentence as pauses, which are optional there anyway
        entry = word, _phones(word, fields[columns:], where, whole_word=whole_word)
        odds = _odds(fields[:columns], where) if columns and not whole_word else Odds()
        lexicon[entry] = max(odds, lexicon.get(entry, odds))
    if all(is_silence(phone) for _, phones in lexicon for phone in phones):
        raise InputError(f"{source}: holds no words; write one 'word phone ...' line for each")
    return dict(sorted(lexicon.items()))


def write_lexicon(path: Path, lexicon: Lexicon) -> None:
    """Write a lexicon, with probabilities only if some entry has any."""
    has_odds = any(odds != Odds() for odds in lexicon.values())
    rows = ([word, *map(str, odds if has_odds else ()), *phones] for (word, phones), odds in lexicon.items())
    path.write_text("".join(" ".join(row) + "\n" for row in rows), encoding="utf-8")


def read_lexicon(path: Path, *, whole_word: bool = False) -> Lexicon:
    return parse_lexicon(read_lines(path), path, whole_word=whole_word)
