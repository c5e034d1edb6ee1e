"""Reading ELAN's annotation files, and the tables that it exports."""

import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

from roomadapt.base.errors import InputError
from roomadapt.corpora.tiers import Tier
from roomadapt.corpora.turns import Turn, clock_seconds, read_typed_text

# The forms in which an export may give each time. Timecodes count video frames, and are of no use without their rate.
_TIME = re.compile(r"(?P<clock>\d+:\d\d:\d\d[.,]\d+)|(?P<seconds>\d+[.,]\d+)|(?P<ms>\d+)|(?P<timecode>\d+(:\d\d){3})")
_TIME_HEADING = re.compile(r"(Begin Time|End Time|Duration)\b.*")
_NO_TIER = ("", "File", "File Path")


def _annotated_tiers(document: ElementTree.Element) -> list[Tier]:
    slots = {slot.get("TIME_SLOT_ID"): slot.get("TIME_VALUE") for slot in document.iter("TIME_SLOT")}
    annotations = {item.get("ANNOTATION_ID"): item for item in document.iterfind("TIER/ANNOTATION/*")}

    def times(item: ElementTree.Element) -> list[float | None]:
        if item.tag == "REF_ANNOTATION":
            return times(annotations[item.get("ANNOTATION_REF")])
        values = (slots[item.get(edge)] for edge in ("TIME_SLOT_REF1", "TIME_SLOT_REF2"))
        return [None if value is None else int(value) / 1000 for value in values]

    tiers = []
    for tier in document.iter("TIER"):
        turns: list[Turn] = []
        for item in tier.iterfind("ANNOTATION/*"):
            (start, end), text = times(item), item.findtext("ANNOTATION_VALUE", "").strip()
            # The parts of a subdivision have no times between them, and so are one turn.
            if turns and (start is None or (start, end) == turns[-1][2:4]):
                turns[-1] = turns[-1]._replace(text=f"{turns[-1].text} {text}".strip(), end=end)
            elif start is not None:
                turns.append(Turn(text, None, start, end))
        spoken = sorted((turn for turn in turns if turn.text), key=lambda turn: turn.start)
        tiers.append(Tier(tier.get("TIER_ID", ""), spoken, tier.get("PARTICIPANT") or None, tier.get("PARENT_REF")))
    return tiers


def read_eaf(path: Path) -> list[Tier]:
    try:
        document = ElementTree.fromstring(read_typed_text(path).lstrip())
        if document.tag == "ANNOTATION_DOCUMENT":
            return _annotated_tiers(document)
    except (ElementTree.ParseError, KeyError, ValueError, RecursionError):
        pass
    raise InputError(f"{path}: is not a whole ELAN file; save it from ELAN again")


def _form(cell: str) -> str | None:
    return (time := _TIME.fullmatch(cell)) and time.lastgroup


def _start_and_end(cells: Sequence[str], path: Path) -> tuple[float, float] | None:
    """The start stands in each chosen form, then the end in each, then perhaps the duration."""
    forms = list(map(_form, cells))
    if forms[0] not in forms[1:]:
        return None
    count = forms.index(forms[0], 1)
    for form, start, end in zip(forms, cells[:count], cells[count:], strict=False):
        if form != "timecode":
            per_second = 1000 if form == "ms" else 1
            return clock_seconds(start) / per_second, clock_seconds(end) / per_second
    raise InputError(f"{path}: gives its times only as timecodes; export it from ELAN with hh:mm:ss.ms")


def _tiers_in_columns(header: list[str], rows: list[list[str]], path: Path) -> list[Tier]:
    timed = [column for column, heading in enumerate(header) if _TIME_HEADING.fullmatch(heading)]
    tiers = {
        column: Tier(name, []) for column, name in enumerate(header) if column not in timed and name not in _NO_TIER
    }
    for row in rows:
        if times := _start_and_end([row[column] for column in timed if column < len(row)] or [""], path):
            for column, tier in tiers.items():
                tier.turns.extend(Turn(text, None, *times) for text in row[column : column + 1] if text)
    return list(tiers.values())


def exported_tiers(lines: Sequence[str], path: Path) -> list[Tier] | None:
    """Of "Export as tab-delimited text", with a row for each annotation or a column for each tier. Otherwise None."""
    rows = [[re.sub(r'^"(.*)"$', r"\1", cell.strip()) for cell in line.split("\t")] for line in lines]
    rows = [row for row in rows if any(row) and not row[0].startswith("#")]
    if not rows or any(len(row) < 3 for row in rows):
        return None
    if _TIME_HEADING.fullmatch(rows[0][0]) and any(cell.startswith("End Time") for cell in rows[0]):
        return _tiers_in_columns(rows[0], rows[1:], path)
    if any(map(_TIME_HEADING.fullmatch, rows[0])):
        rows = rows[1:]
    first = 1 if all(_form(row[1]) for row in rows) else 2  # the participant's column is optional
    count = min((len(list(itertools.takewhile(_form, row[first:-1]))) for row in rows), default=0)
    if count < 2 or all(_form(row[0]) for row in rows):
        return None
    tiers: dict[str, Tier] = {}
    for row in rows:
        if not (times := _start_and_end(row[first : first + count], path)):
            return None
        tier = tiers.setdefault(row[0], Tier(row[0], [], row[1] or None if first == 2 else None))
        tier.turns.extend(Turn(text, None, *times) for text in row[first + count :][:1] if text)
    return list(tiers.values())
