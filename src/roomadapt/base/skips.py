"""Utterances that a step cannot use are named and counted, and too many of them fail the step."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.options import Options, option

log = logging.getLogger(__name__)
SILENT, TOO_SHORT = "is silent", "is too short for its words"


@dataclass(frozen=True)
class SkipOptions(Options):
    max_skipped: float = option(0.34, "fail if a larger share of the utterances is unusable", at_least=0, at_most=1)

    def report(self, reasons: Mapping[str, str], total: int) -> None:
        for key, reason in sorted(reasons.items()):
            log.warning("utterance %s %s", key, reason)
        if len(reasons) > self.max_skipped * total or len(reasons) == total:
            examples = some_of((f"{key} {reason}" for key, reason in sorted(reasons.items())), 3)
            raise InputError(
                f"{len(reasons)} of {total} utterances cannot be used ({examples}); "
                "check their audio and text, or raise --max-skipped"
            )
        if reasons:
            log.warning("skipped %d of %d utterances", len(reasons), total)
