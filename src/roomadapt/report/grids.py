"""A table as rows of text, and those as Markdown, HTML or plain columns."""

import html
import re
from typing import NamedTuple

import numpy as np

from roomadapt.report.results import Cell, Table

_MARKUP = re.compile(r"[\\`*|\[\]#$~]|(?<!\w)_|_(?!\w)|^[-+](?=[- ]|$)")
_LIST_NUMBER = re.compile(r"^(\d+)([.)](?: |$))")


class Entry(NamedTuple):
    """One cell of a grid. A note, such as a paper's figure, has only a `detail`."""

    text: str
    detail: str = ""
    is_best: bool = False


Grid = list[list[Entry]]  # the first row is the header


def _entry(table: Table, cell: Cell | None, best: float) -> Entry:
    if cell is None:
        return Entry("")
    low, high = sorted(map(table.shown, cell.interval))
    errors, words = cell.counts
    return Entry(f"{table.shown(cell.rate):.1f}", f"{low:.1f} to {high:.1f}; {errors}/{words}", cell.rate == best)


def _notes(label: str, texts: list[str], width: int) -> Grid:
    """Return a row of notes, or no row if they are all empty."""
    padded = [label, *texts, *[""] * width][:width]
    return [[Entry("", text) for text in padded]] if any(texts) else []


def grid_of(table: Table) -> Grid:
    """Lay out a table: the rooms' measurements, then each of our rows followed by any figures of the paper."""
    columns = list(table.columns)
    mean_column = ["mean"] if len(columns) > 1 and table.layout.get("mean", True) else []
    has_cost = table.layout.get("cost", False)
    best = {column: min(cell.rate for (_, name), cell in table.cells.items() if name == column) for column in columns}
    header = [table.measure, *table.columns.values(), *mean_column]
    header += ["decoding, ms of CPU per s"] if has_cost else []
    grid = [list(map(Entry, header))]
    rooms = [table.room(column) for column in columns]
    for label, key, digits in (("T60, s", "t60", 2), ("direct-to-reverberant ratio, dB", "drr_db", 1)):
        grid += _notes(label, [f"{room[key]:.{digits}f}" if key in room else "" for room in rooms], len(header))
    for name, label in table.rows.items():
        cells = table.row(name)
        mean = table.mean_rate(name)
        costs = [cell.cost for cell in cells.values() if cell.cost]
        line = [Entry(label), *(_entry(table, cells.get(column), best[column]) for column in columns)]
        line += [Entry("" if mean is None else f"{table.shown(mean):.1f}")] if mean_column else []
        line += [Entry(f"{np.mean(costs):.1f}" if costs else "")] if has_cost else []
        figures = table.layout.get("paper", {}).get(name, {})
        theirs = [str(figures.get(column, "")) for column in [*columns, *mean_column]]
        grid += [line, *_notes("paper, on another corpus", theirs, len(header))]
    return grid


def escape_markdown(text: str) -> str:
    """Escape text so that nothing in it becomes emphasis, a link, a list or mathematics."""
    plain = html.escape(" ".join(text.split()), quote=False)
    return _LIST_NUMBER.sub(r"\1\\\2", _MARKUP.sub(r"\\\g<0>", plain))


def as_markdown(grid: Grid) -> str:
    """Format a grid as Markdown, with each figure but not its detail."""

    def cell(entry: Entry) -> str:
        if not entry.text:
            return f"*{escape_markdown(entry.detail)}*" if entry.detail else ""
        return f"**{entry.text}**" if entry.is_best else escape_markdown(entry.text)

    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in grid]
    return "\n".join([lines[0], "|---" + "|--:" * (len(grid[0]) - 1) + "|", *lines[1:]])


def as_html(grid: Grid) -> str:
    def cell(entry: Entry, tag: str) -> str:
        text = f"<b>{html.escape(entry.text)}</b>" if entry.is_best else html.escape(entry.text)
        return f"<{tag}>{text}<small>{html.escape(entry.detail)}</small></{tag}>"

    rows = [f"<tr>{''.join(cell(entry, 'th') for entry in grid[0])}</tr>"]
    rows += [
        f"<tr class={'ours' if row[0].text else 'note'}>{''.join(cell(e, 'td') for e in row)}</tr>" for row in grid[1:]
    ]
    return '<div class="scroll"><table>' + "\n".join(rows) + "</table></div>"


def as_columns(grid: Grid) -> str:
    """Format our figures alone, for a terminal."""
    rows = [[entry.text for entry in row] for row in grid if row[0].text]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
