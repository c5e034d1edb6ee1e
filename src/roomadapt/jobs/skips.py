"""Utterances that a step cannot use are named and counted, and too many of them fail the step."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from roomadapt.base.errors import InputError, counted, some_of
from roomadapt.base.options import Options, option

log = logging.getLogger(__name__)
SILENT, TOO_SHORT = "is silent", "is too short for its words"
NO_ALIGNMENT = "has no alignment in --ali"
MOST_NAMED = 3


@dataclass(frozen=True)
class SkipOptions(Options):
    max_skipped: float = option(0.34, "fail if a larger fraction of the utterances is unusable", at_least=0, at_most=1)

    def report(self, reasons: Mapping[str, str], total: int, full_list: Path | None = None) -> None:
        """Warn of the skipped utterances, or fail. Given a file for the `full_list`, warn of the first few only."""
        lines = [f"{key} {reason}" for key, reason in sorted(reasons.items())]
        is_cut = full_list and len(lines) > MOST_NAMED
        for line in lines[: MOST_NAMED if is_cut else None]:
            log.warning("utterance %s", line)
        if full_list and lines:
            full_list.parent.mkdir(parents=True, exist_ok=True)
            full_list.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        elif full_list:
            full_list.unlink(missing_ok=True)
        where = f", all named in {full_list}" if is_cut else ""
        if len(lines) > self.max_skipped * total or len(lines) == total:
            raise InputError(
                f"{len(lines)} of {counted(total, 'utterance')} cannot be used ({some_of(lines, 3)}){where}; "
                "check their audio and text, or raise --max-skipped"
            )
        if lines:
            log.warning("skipped %d of %s%s", len(lines), counted(total, "utterance"), where)
