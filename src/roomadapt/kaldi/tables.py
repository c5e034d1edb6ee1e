"""Kaldi's text tables: `key value` lines, and symbol tables."""

from collections.abc import Mapping
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.text import read_lines


def read_table(path: Path, allow_empty_values: bool = False, remedy: str = "check the path") -> dict[str, str]:
    """Read a table, sorted by key. A value is the rest of its line, so it may hold spaces."""
    table: dict[str, str] = {}
    for number, line in read_lines(path, remedy):
        key, *value = line.split(None, 1)
        if key in table:
            raise InputError(f"{path}:{number}: the key {key} occurs twice; remove or rename one")
        if not value and not allow_empty_values:
            raise InputError(f"{path}:{number}: the key {key} has no value; complete or remove the line")
        table[key] = value[0] if value else ""
    return dict(sorted(table.items()))


def write_table(path: Path, table: Mapping[str, object]) -> None:
    """Write a table in code point order, which is the byte order of UTF-8 that Kaldi demands."""
    lines = (f"{key} {table[key]}".rstrip(" ") + "\n" for key in sorted(table))
    path.write_text("".join(lines), encoding="utf-8")


def read_symbols(path: Path, remedy: str = "check the path") -> dict[str, int]:
    symbols = {}
    for symbol, number in read_table(path, remedy=remedy).items():
        if not (number.isascii() and number.isdigit() and len(number) < 10):
            raise InputError(f"{path}: the symbol {symbol} has '{number}' for a number; correct the line")
        symbols[symbol] = int(number)
    return dict(sorted(symbols.items(), key=lambda entry: entry[1]))


def write_symbols(path: Path, symbols: Mapping[str, int]) -> None:
    path.write_text("".join(f"{symbol} {number}\n" for symbol, number in symbols.items()), encoding="utf-8")
