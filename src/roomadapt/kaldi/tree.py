"""Kaldi's `tree`: from a window of phones and a pdf class to a pdf."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.kaldi.stream import Buffer, Reader, Writer, map_file

PDF_CLASS = -1  # the key of the pdf class; keys from 0 are positions in the window
MAX_WIDTH = 9


class Table(NamedTuple):
    key: int
    branches: tuple["Node", ...]


class Question(NamedTuple):
    key: int
    values: frozenset[int]
    yes: "Node"
    no: "Node"


Node: TypeAlias = Table | Question | int | None  # an int is a pdf


def _descended(node: Node, known: Mapping[int, int]) -> Node:
    """Descend the tree as far as the known keys lead."""
    while isinstance(node, tuple) and node.key in known:
        value = known[node.key]
        if isinstance(node, Question):
            node = node.yes if value in node.values else node.no
        else:
            node = node.branches[value] if value < len(node.branches) else None
    return node


def restricted(node: Node, known: Mapping[int, int]) -> Node:
    """Return what remains of a tree when the values of some keys are known."""
    return _rebuilt(_descended(node, known), lambda child: restricted(child, known))


def relabelled(node: Node, new_pdf: Callable[[int], int]) -> Node:
    return new_pdf(node) if isinstance(node, int) else _rebuilt(node, lambda child: relabelled(child, new_pdf))


def _rebuilt(node: Node, change: Callable[[Node], Node]) -> Node:
    if isinstance(node, Table):
        return Table(node.key, tuple(map(change, node.branches)))
    if isinstance(node, Question):
        return Question(node.key, node.values, change(node.yes), change(node.no))
    return node


def leaves(node: Node) -> Iterator[int]:
    if isinstance(node, int):
        yield node
    elif node is not None:
        for child in node.branches if isinstance(node, Table) else (node.yes, node.no):
            yield from leaves(child)


@dataclass(frozen=True)
class Tree:
    width: int
    centre: int
    root: Node

    @property
    def num_pdfs(self) -> int:
        return 1 + max(leaves(self.root), default=-1)

    def pdf(self, window: Sequence[int], pdf_class: int) -> int:
        """Return the pdf of a context. Phone 0 in the window stands for the edge of the utterance."""
        pdf = _descended(self.root, {PDF_CLASS: pdf_class, **dict(enumerate(window))})
        if not isinstance(pdf, int):
            raise InputError(
                f"the model's tree has no pdf for phone {window[self.centre]}; "
                "give the lang directory that the model was trained with"
            )
        return pdf

    def pdfs(self, contexts: np.ndarray) -> np.ndarray:
        """Return the pdf of each row, which is a window and then a pdf class, or -1 where the tree has none."""
        pdfs, pending = np.full(len(contexts), -1), [(self.root, np.arange(len(contexts)))]
        while pending:
            node, rows = pending.pop()
            if isinstance(node, int):
                pdfs[rows] = node
            elif isinstance(node, Question) and len(rows):
                says_yes = np.fromiter(map(node.values.__contains__, contexts[rows, node.key].tolist()), bool)
                pending += [(node.yes, rows[says_yes]), (node.no, rows[~says_yes])]
            elif isinstance(node, Table) and len(rows):
                values = contexts[rows, node.key]
                pending += [(branch, rows[values == value]) for value, branch in enumerate(node.branches)]
        return pdfs

    def subtree(self, phone: int, pdf_class: int) -> Node:
        return restricted(self.root, {self.centre: phone, PDF_CLASS: pdf_class})

    @classmethod
    def read(cls, path: Path) -> "Tree":
        return cls.parse(map_file(path, "copy it from the model's directory"), str(path))

    @classmethod
    def parse(cls, content: Buffer, name: str) -> "Tree":
        reader = Reader(content, name).start_object()
        reader.expect("ContextDependency")
        width, centre = reader.integer(), reader.integer()
        if not 0 <= centre < width <= MAX_WIDTH:
            reader.fail("the context window is impossible")
        reader.expect("ToPdf")
        try:
            root = _read_node(reader)
        except RecursionError:
            reader.fail("the tree is too deep")
        reader.expect("EndContextDependency")
        return cls(width, centre, root)

    @cached_property
    def content(self) -> bytes:
        """The bytes of the binary file."""
        return self._encoded(binary=True)

    def write(self, path: Path, *, binary: bool = True) -> None:
        path.write_bytes(self._encoded(binary=binary))

    def _encoded(self, *, binary: bool) -> bytes:
        writer = Writer(binary=binary).tokens("ContextDependency").integer(self.width).integer(self.centre)
        _write_node(writer.tokens("ToPdf"), self.root)
        return bytes(writer.tokens("EndContextDependency").content)


def _read_node(reader: Reader) -> Node:
    kind = reader.token()
    if kind == "NULL":
        return None
    if kind not in ("CE", "TE", "SE"):
        reader.fail("expected a node of the tree")
    number = reader.integer()
    if kind == "CE":
        return number
    if kind == "TE":
        size = reader.count()
        reader.expect("(")
        table = Table(number, tuple(_read_node(reader) for _ in range(size)))
        reader.expect(")")
        return table
    values = frozenset(reader.integers().tolist())
    reader.expect("{")
    question = Question(number, values, _read_node(reader), _read_node(reader))
    reader.expect("}")
    return question


def _write_node(writer: Writer, node: Node) -> None:
    if isinstance(node, Table):
        writer.tokens("TE").integer(node.key).integer(len(node.branches), unsigned=True).tokens("(")
        for branch in node.branches:
            _write_node(writer, branch)
        writer.tokens(")").end_line()
    elif isinstance(node, Question):
        writer.tokens("SE").integer(node.key).integers(sorted(node.values)).tokens("{")
        _write_node(writer, node.yes)
        _write_node(writer, node.no)
        writer.tokens("}").end_line()
    elif node is None:
        writer.tokens("NULL")
    else:
        writer.tokens("CE").integer(node)
