#!/usr/bin/env python3
"""Prepare the clean part of AURORA-2 as Lhotse manifests and Kaldi data directories.

Example: roomadapt prepare-aurora2 /corpora/aurora2 data
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.corpora.aurora2 import read_aurora2
from roomadapt.corpora.corpus import PrepareOptions, write_corpus
from roomadapt.corpora.headerless import BYTE_ORDERS


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--byte-order", choices=BYTE_ORDERS, default="auto", help="byte order of the .08 files")
    parser.add_options(PrepareOptions)
    parser.add_argument("corpus", type=Path, help="the corpus's top folder")
    parser.add_argument("out", type=Path, help="gets lexicon.txt and the data directories train and test")


def run(args: argparse.Namespace) -> None:
    corpus = read_aurora2(args.corpus, args.byte_order)
    write_corpus(corpus, args.corpus, args.out, options_from(args, PrepareOptions))


if __name__ == "__main__":
    run_as_script()
