#!/usr/bin/env python3
"""Sort a data directory's tables, write them as UTF-8, and keep the utterances that are in all of them.

Example: roomadapt fix-data-dir --encoding shift_jis data/train
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.kaldi.data_dir_repair import fix


def add_arguments(parser: Parser) -> None:
    parser.add_argument("data", type=Path, help="data directory, changed in place; .backup keeps the old tables")


def run(args: argparse.Namespace) -> None:
    fix(args.data)


if __name__ == "__main__":
    run_as_script()
