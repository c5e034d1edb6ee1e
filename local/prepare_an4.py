#!/usr/bin/env python3
"""Prepare AN4 as Lhotse manifests and Kaldi data directories.

Example: roomadapt prepare-an4 downloads/an4 data
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.corpora.an4 import read_an4
from roomadapt.corpora.corpus import PrepareOptions, write_corpus


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--dev-share", type=float, default=0.05, help="fraction of training speakers to hold out")
    parser.add_options(PrepareOptions)
    parser.add_argument("corpus", type=Path, help="the corpus's top folder")
    parser.add_argument("out", type=Path, help="gets lexicon.txt and the data directories train, dev and test")


def run(args: argparse.Namespace) -> None:
    corpus = read_an4(args.corpus, args.dev_share)
    write_corpus(corpus, args.corpus, args.out, options_from(args, PrepareOptions))


if __name__ == "__main__":
    run_as_script()
