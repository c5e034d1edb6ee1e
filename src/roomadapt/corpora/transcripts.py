"""The transcript beside a recording: plain text, a label file, or a TextGrid from Praat."""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from roomadapt.base.errors import InputError
from roomadapt.base.text import read_text

log = logging.getLogger(__name__)
TRANSCRIPT_SUFFIXES = (".textgrid", ".lab", ".txt")  # where a recording has several, the earlier counts
_PAUSES = ("sil", "sp", "<sil>", "<eps>")  # as aligners label them
_UNNAMED_TIER = re.compile(r"|words?|text|(ortho(graphy)?|sentence|utterance|phrase|transcript(ion)?)s?", re.IGNORECASE)
_ALIGNED_TIER = re.compile(r"(?:(.*) - )?(?:(words?)|phones?)", re.IGNORECASE)
_PRAAT_TOKEN = re.compile(r'"((?:[^"]|"")*)"|!.*|\[[^]\n]*]|(?<![\w.])([-+]?\.?\d\S*)')
_AUDACITY_LINE = re.compile(r"(\d+[.,]\d+)\t(\d+[.,]\d+)(?:\t(.*))?")
_HTK_LINE = re.compile(r"\d+\s+(?:0|\d{5,})\s+(\S+).*")  # times in 100 ns
_WESTERN_LETTERS = re.compile(rb"[\xc0-\xff\x80\x85\x8c\x91-\x94\x96\x97\x9c\xa0\xa1\xa3\xab\xb0\xb4\xbb\xbf]")
WORD_MARGIN, TURN_PAUSE = 0.25, 1.0  # seconds, for a tier of single words


class Turn(NamedTuple):
    """What one speaker says in one stretch of a recording."""

    text: str | None
    speaker: str | None = None
    start: float = 0.0
    end: float | None = None  # None is the recording's


def read_typed_text(path: Path) -> str:
    """Excel and Praat save Western text in Windows-1252, whose few accents among plain letters give it away."""
    try:
        return read_text(path)
    except InputError as error:
        if "--encoding" not in str(error):
            raise
        raw = path.read_bytes()
        is_western = _WESTERN_LETTERS.sub(b"", raw).isascii() and not re.search(rb"[\x80-\xff]{3}", raw)
        if not is_western or b"\0" in raw:
            raise
    text = re.sub("\r+\n?", "\n", raw.decode("cp1252"))
    example = next(word for word in re.split(r"[ \n\t,;]", text) if not word.isascii())
    log.warning(
        "%s: is not Unicode; read as cp1252, which gives '%s'; if that is wrong, give --encoding", path, example
    )
    return text


def _praat_tokens(text: str) -> Iterator[str | float]:
    """As in Praat, only strings and numbers count, so the long and the short form are one.

    praatio's reader takes no exponent in a time, and takes a short file that was cut off for a whole one.
    """
    for match in _PRAAT_TOKEN.finditer(text):
        if match[1] is not None:
            yield match[1].replace('""', '"')
        elif match[2] is not None:
            yield float(match[2])


def _interval_tiers(path: Path) -> list[tuple[str, list[Turn]]]:
    with path.open("rb") as stream:
        if stream.read(12) == b"ooBinaryFile":
            raise InputError(f"{path}: is a binary TextGrid; save it from Praat as a text file")
    tokens = _praat_tokens(read_typed_text(path))

    def number() -> float:
        if isinstance(token := next(tokens), str):
            raise ValueError(token)
        return token

    def string() -> str:
        if not isinstance(token := next(tokens), str):
            raise ValueError(token)
        return token.strip()

    def turn(has_end: bool) -> Turn:
        start = number()
        end = number() if has_end else None
        return Turn(string(), None, start, end)

    tiers = []
    try:
        if not string().startswith("ooTextFile") or string() != "TextGrid":
            raise ValueError
        number(), number()
        for _ in range(int(number())):
            has_intervals = string() == "IntervalTier"
            name = string()
            number(), number()
            turns = [turn(has_intervals) for _ in range(int(number()))]
            if has_intervals:
                tiers.append((name, [turn for turn in turns if turn.text]))
    except (StopIteration, ValueError, OverflowError):
        raise InputError(f"{path}: is not a whole TextGrid; save it from Praat again, as a text file") from None
    return tiers


def _joined_words(words: list[Turn]) -> list[Turn]:
    """An aligner's tier has an interval for each word, which is too little to recognise or align alone."""
    turns: list[Turn] = []
    for word in (word for word in words if word.text not in _PAUSES):
        end = (word.end or 0.0) + WORD_MARGIN
        if turns and word.start + WORD_MARGIN - (turns[-1].end or 0.0) < TURN_PAUSE:
            turns[-1] = turns[-1]._replace(text=f"{turns[-1].text} {word.text}", end=end)
        else:
            turns.append(Turn(word.text, None, max(word.start - WORD_MARGIN, 0.0), end))
    return turns


def _read_textgrid(path: Path) -> list[Turn]:
    found = []
    for name, turns in _interval_tiers(path):
        if aligned := _ALIGNED_TIER.fullmatch(name):
            name = aligned[1] or ""
            turns = _joined_words(turns) if aligned[2] else []
        found.append((None if _UNNAMED_TIER.fullmatch(name) else name, turns))
    # Tiers that name no speaker, such as "sentence" and "words", tell the same speech.
    unnamed = next((turns for speaker, turns in found if not speaker and turns), [])
    return unnamed + [turn._replace(speaker=speaker) for speaker, turns in found if speaker for turn in turns]


def read_transcript(path: Path) -> list[Turn]:
    """Empty if it holds no words."""
    if path.suffix.lower() == ".textgrid":
        return _read_textgrid(path)
    lines = [line.strip() for line in read_typed_text(path).split("\n") if line.strip()]
    if all(labels := [_AUDACITY_LINE.fullmatch(line) for line in lines]):
        spans = (label.groups() for label in labels if label and label[3])
        return [Turn(text, None, float(a.replace(",", ".")), float(b.replace(",", "."))) for a, b, text in spans]
    if path.suffix.lower() == ".lab" and all(labels := [_HTK_LINE.fullmatch(line) for line in lines]):
        lines = [label[1] for label in labels if label and label[1] not in _PAUSES]
    return [Turn(" ".join(lines))] if lines else []
