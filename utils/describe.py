#!/usr/bin/env python3
"""Summarise a manifest, data directory, archive, model, graph or impulse response.

Example: roomadapt describe data/train
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.report.description import describe


def add_arguments(parser: Parser) -> None:
    parser.add_argument("path", type=Path, help="a file or directory; an audio file is taken for a response")


def run(args: argparse.Namespace) -> None:
    lines = list(describe(args.path))
    width = 1 + max(len(label) for label, _ in lines)
    for label, value in lines:
        print(f"{label + ':':{width}} {value}")


if __name__ == "__main__":
    run_as_script()
