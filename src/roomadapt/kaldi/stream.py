"""Kaldi's serialisation of tokens, numbers, vectors and matrices, in binary and in text.

Every size is checked against the bytes that remain before anything is allocated, and every fault is an
`InputError`. The bindings of Kaldi's own readers do neither, and none of them reads a model.
"""

import mmap
import re
import struct
from collections.abc import Iterable
from pathlib import Path
from typing import NoReturn

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.base.sources import require_file

BINARY_MARK = b"\0B"
_TOKEN = re.compile(rb"\s*(\S{1,4096})(?:\s|$)")
_BRACKETS = re.compile(rb"\s*\[([^\[\]]*)\][ \t\r]*\n?")
_LINE = re.compile(rb"[^\n]*\n?")
_BLANK = re.compile(rb"\s*\Z")
_FLOATS = {"F": "<f4", "D": "<f8"}
_SIZED_INT = np.dtype([("size", "u1"), ("value", "<i4")])

Buffer = bytes | mmap.mmap


def map_file(path: str | Path, remedy: str = "check the path") -> Buffer:
    path = require_file(path, remedy)
    with path.open("rb") as stream:
        if not path.is_file() or not path.stat().st_size:
            return stream.read()
        return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)


class Reader:
    def __init__(self, buffer: Buffer, name: str, position: int = 0) -> None:
        self.buffer, self.name, self.position = buffer, name, position
        self.binary = False

    def fail(self, cause: str) -> NoReturn:
        raise InputError(
            f"{self.name}: is truncated or damaged at byte {self.position} ({cause}); copy or make it again"
        )

    def start_object(self) -> "Reader":
        self.binary = self.buffer[self.position : self.position + 2] == BINARY_MARK
        self.position += len(BINARY_MARK) if self.binary else 0
        return self

    def at_end(self) -> bool:
        return bool(_BLANK.match(self.buffer, self.position))

    def _match(self, pattern: re.Pattern[bytes], what: str) -> re.Match[bytes]:
        match = pattern.match(self.buffer, self.position)
        if not match:
            self.fail(f"expected {what}")
        self.position = match.end()
        return match

    def token(self) -> str:
        try:
            return self._match(_TOKEN, "a token")[1].decode()
        except UnicodeDecodeError:
            self.fail("a token is not UTF-8")

    def peek(self) -> str:
        position, token = self.position, self.token()
        self.position = position
        return token

    def expect(self, *tokens: str) -> None:
        for expected in tokens:
            if (found := self.token()) != expected:
                self.fail(f"expected {expected}, found {found[:30]!r}")

    def array(self, dtype: str | np.dtype, count: int) -> np.ndarray:
        size, remaining = np.dtype(dtype).itemsize * count, len(self.buffer) - self.position
        if not 0 <= size <= remaining:
            self.fail(f"{size} bytes are announced and {max(remaining, 0)} remain")
        values = np.frombuffer(self.buffer, dtype, count, self.position).copy()
        self.position += size
        return values

    def unpack(self, layout: str) -> tuple:
        size = struct.calcsize(layout)
        if self.position + size > len(self.buffer):
            self.fail("the file ends")
        self.position += size
        return struct.unpack_from(layout, self.buffer, self.position - size)

    def _parse(self, words: list[bytes], dtype: str) -> np.ndarray:
        try:
            with np.errstate(over="ignore"):
                return np.array(words, dtype=dtype)
        except (ValueError, OverflowError):
            self.fail("expected numbers")

    def integer(self) -> int:
        if not self.binary:
            return int(self._parse([self.token().encode()], "<i4")[0])
        size, value = self.unpack("<bi")
        if abs(size) != 4:  # -4 marks an unsigned one
            self.fail("expected an integer")
        return value

    def count(self) -> int:
        """Read an integer that says how many items follow."""
        value = self.integer()
        if not 0 <= value <= len(self.buffer) - self.position:
            self.fail(f"{value} items are announced")
        return value

    def real(self) -> float:
        if not self.binary:
            return float(self._parse([self.token().encode()], "<f4")[0])
        (size,) = self.unpack("<b")
        if size not in (4, 8):
            self.fail("expected a number")
        return self.unpack("<f" if size == 4 else "<d")[0]

    def integers(self) -> np.ndarray:
        """Read an integer vector as models hold it."""
        if self.binary:
            return self.array("<i4", self.integer())
        return self._parse(self._match(_BRACKETS, "[ integers ]")[1].split(), "<i4")

    def table_integers(self) -> np.ndarray:
        """Read an integer vector as archives hold it."""
        if self.binary:
            return self.array(_SIZED_INT, self.integer())["value"].copy()
        if self.buffer[self.position - 1 : self.position] == b"\n":  # the key ended its line
            return np.zeros(0, np.int32)
        return self._parse(self._match(_LINE, "a line")[0].strip().strip(b"[]").split(), "<i4")

    def vector(self) -> np.ndarray:
        if not self.binary:
            return self._parse(self._match(_BRACKETS, "[ numbers ]")[1].split(), "<f4")
        if (kind := self.token()) not in ("FV", "DV"):
            self.fail("expected a vector")
        return self.array(_FLOATS[kind[0]], self.integer())

    def matrix(self) -> np.ndarray:
        if not self.binary:
            rows = [row.split() for row in self._match(_BRACKETS, "[ rows ]")[1].strip().splitlines()]
            if len({len(row) for row in rows}) > 1:
                self.fail("the rows differ in length")
            values = self._parse([word for row in rows for word in row], "<f8")
            return values.reshape(len(rows), len(rows[0]) if rows else 0)
        kind = self.token()
        if kind in ("CM", "CM2", "CM3"):
            with np.errstate(all="ignore"):  # a damaged header gives NaN, which the caller reports
                return self._compressed_matrix(kind)
        if kind not in ("FM", "DM"):
            self.fail("expected a matrix")
        shape = self._shape(self.integer(), self.integer())
        return self.array(_FLOATS[kind[0]], shape[0] * shape[1]).reshape(shape)

    def _shape(self, rows: int, columns: int) -> tuple[int, int]:
        if min(rows, columns) < 0:
            self.fail(f"a matrix of {rows} by {columns} is announced")
        return (rows, columns) if rows and columns else (0, 0)

    def _compressed_matrix(self, kind: str) -> np.ndarray:
        low, span, *shape = self.unpack("<ffii")
        rows, columns = self._shape(*shape)

        def evenly_spaced(dtype: str, count: int) -> np.ndarray:
            step = np.float32(span / np.iinfo(dtype).max)
            return np.float32(low) + step * self.array(dtype, count).astype(np.float32)

        if kind != "CM":
            return evenly_spaced("<u2" if kind == "CM2" else "u1", rows * columns).reshape(rows, columns)
        quartiles = evenly_spaced("<u2", 4 * columns).reshape(columns, 4)
        codes = self.array("u1", rows * columns).reshape(columns, rows)
        matrix = np.empty((rows, columns), np.float32)
        for column in range(columns):
            matrix[:, column] = np.interp(codes[column], (0, 64, 192, 255), quartiles[column])
        return matrix


class Writer:
    """A writer of one object, in the form that `Reader` and Kaldi read."""

    def __init__(self, *, binary: bool = True) -> None:
        self.binary = binary
        self.content = bytearray(BINARY_MARK if binary else b"")

    def tokens(self, *tokens: object) -> "Writer":
        self.content += "".join(f"{token} " for token in tokens).encode()
        return self

    def _either(self, binary: bytes, text: Iterable[object]) -> "Writer":
        if self.binary:
            self.content += binary
            return self
        return self.tokens(*text)

    def end_line(self) -> "Writer":
        self.content += b"" if self.binary else b"\n"
        return self

    def integer(self, value: int, *, unsigned: bool = False) -> "Writer":
        return self._either(struct.pack("<bi", -4 if unsigned else 4, value), [value])

    def real(self, value: float) -> "Writer":
        return self._either(struct.pack("<bf", 4, value), [str(np.float32(value))])

    def integers(self, values: Iterable[int]) -> "Writer":
        array = np.fromiter(values, "<i4")
        return self._either(struct.pack("<bi", 4, len(array)) + array.tobytes(), ["[", *array, "]"]).end_line()

    def table_integers(self, values: np.ndarray) -> "Writer":
        sized = np.empty(len(values), _SIZED_INT)
        sized["size"], sized["value"] = 4, values
        return self._either(struct.pack("<bi", 4, len(values)) + sized.tobytes(), values).end_line()

    def vector(self, values: np.ndarray) -> "Writer":
        values = values.astype("<f4")
        header = b"FV " + struct.pack("<bi", 4, len(values))
        return self._either(header + values.tobytes(), ["[", *map(str, values), "]"]).end_line()

    def matrix(self, values: np.ndarray) -> "Writer":
        """Write a matrix. Doubles stay doubles, as CMVN statistics must."""
        kind = "D" if values.dtype == np.float64 else "F"
        values = values.astype(_FLOATS[kind], copy=False) if values.size else np.zeros((0, 0), _FLOATS[kind])
        if self.binary:
            self.tokens(f"{kind}M").integer(values.shape[0]).integer(values.shape[1])
            self.content += values.tobytes()
            return self
        self.tokens("[")
        for row in values:
            self.end_line().tokens(*map(str, row))
        self.content += b"]\n"
        return self
