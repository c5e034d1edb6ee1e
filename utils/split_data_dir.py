#!/usr/bin/env python3
"""Split a data directory into DATA/splitN/1 to N, keeping each speaker in one part.

Example: roomadapt split-data-dir data/train 4
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.base.errors import InputError
from roomadapt.base.options import boolean
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.kaldi.data_dir_tools import split
from roomadapt.storage.outputs import output_dir


def add_arguments(parser: Parser) -> None:
    parser.add_argument(
        "--per-utt", type=boolean, default=False, metavar="true|false", help="let speakers span parts, in splitNutt"
    )
    parser.add_argument("data", type=Path, help="data directory")
    parser.add_argument("count", type=int, help="number of parts")


def run(args: argparse.Namespace) -> None:
    if args.count < 1:
        raise InputError(f"the number of parts is {args.count}; give at least 1")
    parts = split(DataDir.read(args.data), args.count, per_utterance=args.per_utt)
    out = args.data / f"split{args.count}{'utt' if args.per_utt else ''}"
    with output_dir(out, owns=["[0-9]*"]) as folder:
        for number, part in enumerate(parts, 1):
            (folder / str(number)).mkdir()
            part.write(folder / str(number))
    print(f"{len(parts)} parts in {out}")


if __name__ == "__main__":
    run_as_script()
