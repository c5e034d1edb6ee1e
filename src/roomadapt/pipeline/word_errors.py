"""Word error rates, counted and printed as Kaldi's compute-wer does."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import kaldialign

_REPORT = re.compile(r"%WER \S+ \[ \d+ / (\d+), (\d+) ins, (\d+) del, (\d+) sub \].*\n%SER \S+ \[ (\d+) / (\d+) \]")


class Errors(NamedTuple):
    words: int
    insertions: int
    deletions: int
    substitutions: int
    wrong_sentences: int
    sentences: int
    missing: int = 0

    @property
    def total(self) -> int:
        return self.insertions + self.deletions + self.substitutions

    @property
    def rate(self) -> float:
        return 100 * self.total / max(self.words, 1)

    def report(self) -> str:
        return (
            f"%WER {self.rate:.2f} [ {self.total} / {self.words}, {self.insertions} ins, {self.deletions} del, "
            f"{self.substitutions} sub ]{' [PARTIAL]' if self.missing else ''}\n"
            f"%SER {100 * self.wrong_sentences / max(self.sentences, 1):.2f} "
            f"[ {self.wrong_sentences} / {self.sentences} ]\n"
            f"Scored {self.sentences} sentences, {self.missing} not present in hyp.\n"
        )

    @classmethod
    def from_report(cls, text: str) -> "Errors | None":
        match = _REPORT.search(text)
        return cls(*map(int, match.groups())) if match else None


def _words(sentence: str) -> Sequence[str]:
    return unicodedata.normalize("NFC", sentence).split()


def count_errors(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> Errors:
    """A missing hypothesis counts as an empty one."""
    words = insertions = deletions = substitutions = wrong = 0
    for key, sentence in references.items():
        reference, hypothesis = _words(sentence), _words(hypotheses.get(key, ""))
        edits = kaldialign.edit_distance(reference, hypothesis) if reference else {"ins": len(hypothesis)}
        words, wrong = words + len(reference), wrong + (reference != hypothesis)
        insertions += edits["ins"]
        deletions += edits.get("del", 0)
        substitutions += edits.get("sub", 0)
    missing = len(references.keys() - hypotheses.keys())
    return Errors(words, insertions, deletions, substitutions, wrong, len(references), missing)
