"""A table as rows of text, and those as Markdown, HTML or plain columns."""

import html
import re
from typing import NamedTuple

import numpy as np

from roomadapt.report.results import Cell, Table

KEY = "Each cell gives the figure, its 95 % interval from resampling the utterances, and errors / words."


class Entry(NamedTuple):
    text: str
    detail: str = ""
    is_best: bool = False


Grid = list[list[Entry]]  # the first row is the header


def _heading(table: Table, column: str) -> Entry:
    room = table.room(column)
    return Entry(
        table.columns[column], f"T60 {room['t60']:.2f} s, DRR {room['drr_db']:.1f} dB" if "t60" in room else ""
    )


def _entry(table: Table, cell: Cell | None, best: float) -> Entry:
    if cell is None:
        return Entry("")
    low, high = sorted(map(table.shown, cell.interval))
    return Entry(
        f"{table.shown(cell.rate):.1f}", "{:.1f} to {:.1f}; {}/{}".format(low, high, *cell.counts), cell.rate == best
    )


def grid_of(table: Table) -> Grid:
    """A row of the paper's figures follows each of ours that has them."""
    columns, paper = list(table.columns), table.layout.get("paper", {})
    has_mean = len(columns) > 1 and table.layout.get("mean", True)
    has_cost = table.layout.get("cost", False)
    best = {column: min(cell.rate for (_, name), cell in table.cells.items() if name == column) for column in columns}
    grid = [[Entry(table.measure), *(_heading(table, column) for column in columns)]]
    grid[0] += [Entry("mean")] * has_mean + [Entry("decoding cost", "ms of CPU per s of audio")] * has_cost
    for name, label in table.rows.items():
        cells = table.row(name)
        line = [Entry(label), *(_entry(table, cells.get(column), best[column]) for column in columns)]
        mean = np.mean([cell.rate for cell in cells.values()])
        costs = [cell.cost for cell in cells.values() if cell.cost]
        line += [Entry(f"{table.shown(float(mean)):.1f}" if len(cells) == len(columns) else "")] * has_mean
        grid.append(line + [Entry(f"{np.mean(costs):.1f}" if costs else "")] * has_cost)
        if figures := paper.get(name):
            theirs = [Entry("", str(figures.get(column, ""))) for column in [*columns, *["mean"] * has_mean]]
            grid.append([Entry("", "paper, on another corpus"), *theirs, *[Entry("")] * has_cost])
    return grid


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*|\[\]#]|(?<!\w)_|_(?!\w))", r"\\\1", html.escape(" ".join(text.split()), quote=False))


def as_markdown(grid: Grid) -> str:
    def cell(entry: Entry) -> str:
        text, detail = escape_markdown(entry.text), escape_markdown(entry.detail)
        if not text:
            return f"*{detail}*" if detail else ""
        return (f"**{text}**" if entry.is_best else text) + (f" ({detail})" if detail else "")

    lines = ["| " + " | ".join(map(cell, row)) + " |" for row in grid]
    return "\n".join([lines[0], "|---" + "|--:" * (len(grid[0]) - 1) + "|", *lines[1:]])


def as_html(grid: Grid) -> str:
    def cell(entry: Entry, tag: str) -> str:
        text = f"<b>{html.escape(entry.text)}</b>" if entry.is_best else html.escape(entry.text)
        return f"<{tag}>{text}<small>{html.escape(entry.detail)}</small></{tag}>"

    rows = [f"<tr>{''.join(cell(entry, 'th') for entry in grid[0])}</tr>"]
    rows += [
        f"<tr class={'ours' if row[0].text else 'paper'}>{''.join(cell(e, 'td') for e in row)}</tr>" for row in grid[1:]
    ]
    return '<div class="scroll"><table>' + "\n".join(rows) + "</table></div>"


def as_columns(grid: Grid) -> str:
    """Our figures alone, for a terminal."""
    rows = [[entry.text for entry in row] for row in grid if row[0].text]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)
