#!/usr/bin/env python3
"""Prepare a copy of TIDIGITS as Lhotse manifests and Kaldi data directories.

Example: roomadapt prepare-tidigits /corpora/LDC93S10 data
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.corpora.corpus import PrepareOptions, write_corpus
from roomadapt.corpora.tidigits import SPEAKERS, read_tidigits


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--speakers", choices=SPEAKERS, default="adults", help="whose speech to take")
    parser.add_options(PrepareOptions)
    parser.add_argument("corpus", type=Path, help="the corpus's top folder")
    parser.add_argument("out", type=Path, help="gets lexicon.txt and the data directories train and test")


def run(args: argparse.Namespace) -> None:
    corpus = read_tidigits(args.corpus, args.speakers)
    write_corpus(corpus, args.corpus, args.out, options_from(args, PrepareOptions))


if __name__ == "__main__":
    run_as_script()
