#!/usr/bin/env python3
"""Join FSDD's digits into random strings, and write manifests and data directories.

Example: roomadapt prepare-fsdd downloads/fsdd data
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.corpora.corpus import PrepareOptions, write_corpus
from roomadapt.corpora.fsdd import FsddOptions, read_fsdd


def add_arguments(parser: Parser) -> None:
    parser.add_options(FsddOptions)
    parser.add_options(PrepareOptions)
    parser.add_argument("corpus", type=Path, help="the corpus's top folder")
    parser.add_argument("out", type=Path, help="gets lexicon.txt and the data directories train, dev and test")


def run(args: argparse.Namespace) -> None:
    corpus = read_fsdd(args.corpus, options_from(args, FsddOptions))
    write_corpus(corpus, args.corpus, args.out, options_from(args, PrepareOptions))


if __name__ == "__main__":
    run_as_script()
