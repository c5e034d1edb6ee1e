"""Many transcripts in one table, as spreadsheets save it.

The separator and the column of file names are those with which most rows name a recording. The header is the row
above those that names a column of text, so a title or empty rows may stand anywhere.
"""

import csv
import io
import logging
import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.options import Options, option
from roomadapt.base.text import MAX_TEXT_BYTES
from roomadapt.corpora.transcripts import Turn, read_typed_text

log = logging.getLogger(__name__)
TABLE_SUFFIXES = (".csv", ".tsv", ".tab")
_SEPARATORS = "\t;|,"
_HEADINGS = {  # the likelier first
    "text": ("text", "transcript", "transcription", "sentence", "words", "normalized text", "prompt", "utterance"),
    "speaker": ("speaker", "speaker id", "speaker name", "spk", "spk id", "talker", "client id", "participant"),
    "start": ("start", "start time", "begin", "begin time", "onset", "tmin", "from"),
    "end": ("end", "end time", "stop", "offset", "tmax", "to"),
}
Finder = Callable[[str], list[Path]]  # the recordings that a cell may name


@dataclass(frozen=True)
class TableOptions(Options):
    text_column: str | None = option(None, "heading or number of a table's transcripts (default: by its heading)")
    speaker_column: str | None = option(None, "heading or number of a table's speakers (default: by its heading)")


class _Row(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""


def _rows(text: str, separator: str) -> list[_Row]:
    """Those that hold anything. Where quotes do not pair up as a spreadsheet's do, they belong to the text."""
    if separator == " ":  # Kaldi's `text`
        return [_Row(n, line.split(None, 1)) for n, line in enumerate(text.split("\n"), 1) if line.strip()]
    csv.field_size_limit(MAX_TEXT_BYTES)

    def read(quoting: int) -> list[_Row]:
        reader = csv.reader(io.StringIO(text), delimiter=separator, quoting=quoting, strict=True, skipinitialspace=True)  # type: ignore[arg-type]
        return [_Row(reader.line_num, [cell.strip() for cell in cells]) for cells in reader]

    try:
        rows = read(csv.QUOTE_MINIMAL)
    except csv.Error:
        rows = [_Row(n, [re.sub('^"(.*)"$', r"\1", cell) for cell in cells]) for n, cells in read(csv.QUOTE_NONE)]
    return [row for row in rows if any(row.cells)]


def _layout(text: str, find: Finder) -> tuple[str, list[_Row], int] | None:
    """The separator, the rows and the column of file names."""
    best, layout = (0, 0), None
    for separator in (separator for separator in _SEPARATORS + " " if separator in text):
        if separator == " " and layout:
            break
        rows = _rows(text, separator)
        for column in range(max((len(row.cells) for row in rows), default=0)):
            names = [row.cell(column) for row in rows if len(row.cells) > 1 and find(row.cell(column))]
            # Row numbers can pass for the files 1.wav and 2.wav, so the longer names win a tie.
            if (score := (len(names), sum(map(len, names)))) > best:
                best, layout = score, (separator, rows, column)
    return layout


def _plain(heading: str) -> str:
    """Without case, joining marks, or a unit in brackets."""
    return " ".join(re.sub(r"\(.*\)|[\W_]", " ", heading).casefold().split())


def _column(header: _Row, role: str, asked: str | None, taken: int) -> int | None:
    if asked and asked.isdecimal() and int(asked):
        return int(asked) - 1
    headings = ["" if column == taken else _plain(cell) for column, cell in enumerate(header.cells)]
    return next(
        (headings.index(name) for name in ([_plain(asked)] if asked else _HEADINGS[role]) if name in headings), None
    )


def _seconds(path: Path, row: _Row, column: int | None) -> float | None:
    """Seconds, with a decimal point or comma, or h:mm:ss."""
    if not (cell := row.cell(column)):
        return None
    try:
        parts = [float(part) for part in cell.replace(",", ".").split(":")]
    except ValueError:
        parts = [math.nan]
    if not all(0 <= part < math.inf for part in parts):
        raise InputError(f"{path}:{row.line}: '{cell}' is not a time; write seconds, or h:mm:ss")
    return sum(part * 60**power for power, part in enumerate(reversed(parts)))


def _columns(path: Path, above: list[_Row], body: list[_Row], files: int, options: TableOptions) -> tuple[_Row, dict]:
    """The header, and each role's column or None."""
    headers = [row for row in above[::-1] if len(row.cells) > 1]
    named = (row for row in headers if _column(row, "text", options.text_column, files) is not None)
    header = next(named, headers[0] if headers else _Row(0, []))
    asked = {"text": options.text_column, "speaker": options.speaker_column}
    columns = {role: _column(header, role, asked.get(role), files) for role in _HEADINGS}
    if columns["start"] is None or columns["end"] is None:
        columns["start"] = columns["end"] = None
    filled = {column for row in body for column, cell in enumerate(row.cells) if cell}
    if columns["text"] is None and not options.text_column and len(rest := filled - {files, *columns.values()}) == 1:
        columns["text"] = rest.pop()
        if heading := header.cell(columns["text"]):
            log.info("%s: has no column 'text', so '%s' stands for it", path, heading)
    has_only_speakers = columns["speaker"] is not None and filled <= {files, *columns.values()}
    for role, name in asked.items():
        is_needed = name or (role == "text" and not has_only_speakers)
        if is_needed and (columns[role] is None or (name and columns[role] not in filled)):
            raise InputError(
                f"{path}: has no column '{name or role}' among {some_of(header.cells or body[0].cells, 12)}; "
                f"head one '{role}', or run prepare-folder with its heading or number as --{role}-column"
            )
    return header, columns


def read_transcript_table(path: Path, find: Finder, options: TableOptions) -> dict[Path, list[Turn]] | None:
    """None if it names none of the recordings, and so is some other table."""
    if not (layout := _layout(read_typed_text(path), find)):
        return None
    separator, rows, files = layout
    first = next(index for index, row in enumerate(rows) if find(row.cell(files)))
    header, columns = _columns(path, rows[:first], [row for row in rows if find(row.cell(files))], files, options)
    turns: dict[Path, list[Turn]] = {}
    lost = []
    for row in (row for row in rows if row.line > header.line and row.cells != header.cells):
        speaker, text = row.cell(columns["speaker"]), row.cell(columns["text"])
        recordings = find(row.cell(files))
        if len(recordings) > 1:
            recordings = find(f"{speaker}/{row.cell(files)}") or recordings
        if len({recording.with_suffix("") for recording in recordings}) > 1:
            raise InputError(f"{path}:{row.line}: may mean {some_of(recordings)}; write the subfolder in the name")
        if header.cells and any(beyond := row.cells[len(header.cells) :]):
            if columns["text"] != len(header.cells) - 1:
                raise InputError(f"{path}:{row.line}: has more cells than the header; put quotes around its text")
            text = f"{separator} ".join([text, *filter(None, beyond)])
        if not recordings:
            lost.append(f"line {row.line} ({row.cell(files) or text})")
        start, end = (_seconds(path, row, columns[edge]) if recordings else None for edge in ("start", "end"))
        for recording in recordings:
            turn = Turn(text or None, speaker or None, start or 0.0, end)
            if any(other[2:] == turn[2:] and other != turn and end is None for other in turns.get(recording, ())):
                raise InputError(
                    f"{path}:{row.line}: is a second row for {recording.name}; "
                    "remove one, or add the columns 'start' and 'end'"
                )
            turns.setdefault(recording, []).append(turn)
    if lost:
        log.warning("%s: %d rows name no recording, and are left out: %s", path, len(lost), some_of(lost))
    return turns
