"""The sentences that open a report. Their figures are filled in from its tables, so they cannot go stale."""

import logging
import re
from collections.abc import Sequence

from roomadapt.report.results import Table

log = logging.getLogger(__name__)
_PLACE = re.compile(r"\{([^{}/]+/[^{}]+)\}")


def _figures(tables: Sequence[Table]) -> dict[str, float]:
    figures = {}
    for table in tables:
        for row in table.rows:
            if (mean := table.mean_rate(row)) is not None:
                figures[f"{table.name}/{row}"] = table.shown(mean)
            for column, cell in table.row(row).items():
                figures[f"{table.name}/{row}/{column}"] = table.shown(cell.rate)
    return figures


def summary_of(sentences: Sequence[str], tables: Sequence[Table]) -> str:
    """Fill in `{table/row/column}` with a cell and `{table/row}` with a row's mean; drop a sentence that lacks one."""
    figures = _figures(tables)
    filled = []
    for sentence in sentences:
        if missing := [place for place in _PLACE.findall(sentence) if place not in figures]:
            log.info("the summary leaves out its sentence on %s, which this run does not have", missing[0])
        else:
            filled.append(_PLACE.sub(lambda match: f"{figures[match[1]]:.1f}", sentence))
    return " ".join(filled)
