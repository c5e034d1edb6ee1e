"""Reading Kaldi's lang directory."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.outputs import input_dir
from roomadapt.base.text import read_lines, read_text
from roomadapt.kaldi.fst import Fst
from roomadapt.kaldi.stream import Reader
from roomadapt.kaldi.tables import read_symbols
from roomadapt.kaldi.topology import Topology

_REMEDY = "make the lang directory with prepare-lang"

Pronunciations = dict[int, list[tuple[int, ...]]]  # phones by word


class Root(NamedTuple):
    """A line of roots.int: phones that start in one node of the decision tree."""

    phones: tuple[int, ...]
    shared: bool  # also across their pdf classes
    split: bool


def _integers(path: Path, number: int, fields: Sequence[str]) -> tuple[int, ...]:
    try:
        return tuple(map(int, fields))
    except ValueError:
        raise InputError(f"{path}:{number}: holds something other than integers; {_REMEDY}") from None


def read_integer_rows(path: Path) -> list[tuple[int, ...]]:
    """Empty if there is no such file."""
    lines = read_lines(path) if path.exists() else ()
    return [_integers(path, number, line.split()) for number, line in lines]


def read_pronunciations(directory: Path) -> Pronunciations:
    """From phones/align_lexicon.int of a lang or graph directory. Word 0 is the optional silence."""
    pronunciations: Pronunciations = {}
    for row in read_integer_rows(directory / "phones/align_lexicon.int"):
        pronunciations.setdefault(row[0], []).append(row[2:])
    return pronunciations


@dataclass(frozen=True, eq=False)
class Lang:
    path: Path
    words: dict[str, int]
    phones: dict[str, int]
    topology: Topology
    lexicon: Fst  # L.fst
    silence: frozenset[int]
    roots: list[Root]

    @classmethod
    def read(cls, path: str | Path) -> "Lang":
        path = input_dir(path, "a lang directory")
        words, phones = (read_symbols(path / name, _REMEDY) for name in ("words.txt", "phones.txt"))
        topology = Topology.read(Reader(read_text(path / "topo", _REMEDY).encode(), f"{path}/topo"))
        silence = frozenset(phone for row in read_integer_rows(path / "phones/silence.int") for phone in row)
        roots = [Root((phone,), True, True) for phone in topology.phones]
        if (listed := path / "phones/roots.int").exists():
            rows = [(number, line.split()) for number, line in read_lines(listed)]
            roots = [Root(_integers(listed, n, row[2:]), row[0] == "shared", "split" in row) for n, row in rows]
        if sorted(phone for root in roots for phone in root.phones) != topology.phones:
            raise InputError(f"{listed}: does not list each phone of {path}/topo once; {_REMEDY}")
        return cls(path, words, phones, topology, Fst.read(path / "L.fst", _REMEDY), silence, roots)

    @cached_property
    def _spoken_words(self) -> dict[str, int]:
        """In one Unicode normal form, since systems differ in how they store accents and voicing marks."""
        spoken = set(self.lexicon.arcs["olabel"].tolist()) - {0}
        return {unicodedata.normalize("NFC", word): id_ for word, id_ in self.words.items() if id_ in spoken}

    def word_ids(self, words: Iterable[str]) -> list[int]:
        return [self._spoken_words[unicodedata.normalize("NFC", word)] for word in words]

    def fault_in(self, words: Iterable[str]) -> str | None:
        """Why an utterance with this transcript must be skipped, if it must."""
        unknown = [word for word in words if unicodedata.normalize("NFC", word) not in self._spoken_words]
        return f"has words that are not in the lexicon: {some_of(unknown)}" if unknown else None

    def check_vocabulary(self, transcripts: Iterable[Iterable[str]], source: object) -> None:
        counts = Counter(unicodedata.normalize("NFC", word) for words in transcripts for word in words)
        unknown = [f"{word} ({n})" for word, n in counts.most_common() if word not in self._spoken_words]
        if unknown:
            raise InputError(
                f"{source}: has words that are not in the lexicon of {self.path}: {some_of(unknown, 20)}; "
                "add them to the lexicon or correct the text"
            )
