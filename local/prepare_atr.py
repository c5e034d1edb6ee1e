#!/usr/bin/env python3
"""Prepare ATR set A or B, with its phoneme labels, as Lhotse manifests and Kaldi data directories.

Example: roomadapt prepare-atr --set A --resample-to 12000 --encoding euc_jp /corpora/atr data
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.corpora.atr import AtrOptions, read_atr
from roomadapt.corpora.corpus import PrepareOptions, write_corpus


def add_arguments(parser: Parser) -> None:
    parser.add_options(AtrOptions)
    parser.add_options(PrepareOptions)
    parser.add_argument("corpus", type=Path, help="the corpus's top folder")
    parser.add_argument("out", type=Path, help="gets lexicon.txt and the data directories train and test")


def run(args: argparse.Namespace) -> None:
    corpus = read_atr(args.corpus, options_from(args, AtrOptions))
    write_corpus(corpus, args.corpus, args.out, options_from(args, PrepareOptions))


if __name__ == "__main__":
    run_as_script()
