#!/usr/bin/env python3
"""Fetch, verify and unpack an open data set: FSDD, AN4, Mini LibriSpeech or the AIR responses.

Example: roomadapt download fsdd downloads/fsdd
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.corpora.download import DATA_SETS, download


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--url", help="a mirror of the archive, or of the folder of mini-librispeech's archives")
    parser.add_argument("--sha256", help="check the archive against this sum, in place of checking its files")
    parser.add_argument("name", choices=DATA_SETS, help="the data set")
    parser.add_argument("out", type=Path, help="folder to unpack into; archives are kept beside it")


def run(args: argparse.Namespace) -> None:
    download(DATA_SETS[args.name], args.out, args.url, args.sha256)


if __name__ == "__main__":
    run_as_script()
