#!/usr/bin/env python3
"""Run a step unless it has already finished with the same options, inputs and outputs.

After the options comes the step's command line. Name every input there, since no other file is checked for changes.

Example: roomadapt once steps/make_mfcc.py data/train
"""

import argparse
import logging
import shlex
import subprocess
import sys
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.base.errors import InputError
from roomadapt.jobs.logged import LoggedStep
from roomadapt.jobs.stamps import Stamp

log = logging.getLogger("roomadapt")
RUNS_A_COMMAND = True


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--stamps", type=Path, default=Path("exp/.stamps"), help="where finished steps are noted")
    parser.add_argument("--logs", type=Path, metavar="DIR", help="keep the step's output here, and print one line")


def _run_unlogged(command_line: list[str], stamp: Stamp) -> int:
    log.info("running: %s", shlex.join(stamp.words))
    return subprocess.run(command_line, check=False).returncode


def run(args: argparse.Namespace) -> None:
    if not args.command_line:
        raise InputError("there is no command to run; give one after the options")
    stamp = Stamp(args.stamps, args.command_line)
    logged = LoggedStep(args.command_line, args.logs) if args.logs else None
    if stamp.is_current():
        if logged:
            print(logged.line("up to date"))
        else:
            log.info("up to date: %s", shlex.join(stamp.words))
        return
    before = stamp.survey()
    if status := logged.run() if logged else _run_unlogged(args.command_line, stamp):
        sys.exit(status if status > 0 else 128 - status)
    stamp.record(before)


if __name__ == "__main__":
    run_as_script()
