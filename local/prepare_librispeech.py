#!/usr/bin/env python3
"""Prepare LibriSpeech or Mini LibriSpeech as Lhotse manifests and Kaldi data directories.

Example: roomadapt prepare-librispeech --parts train-clean-5,dev-clean-2 downloads/mini-librispeech data
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.corpora.corpus import PrepareOptions, write_corpus
from roomadapt.corpora.librispeech import read_librispeech


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--parts", metavar="NAMES", help="take only these parts, separated by commas")
    parser.add_options(PrepareOptions)
    parser.add_argument("corpus", type=Path, help="the LibriSpeech folder, one above it, or one part")
    parser.add_argument("out", type=Path, help="gets a data directory for each part, such as train_clean_5")


def run(args: argparse.Namespace) -> None:
    corpus = read_librispeech(args.corpus, (args.parts or "").replace(",", " ").split())
    write_corpus(corpus, args.corpus, args.out, options_from(args, PrepareOptions))


if __name__ == "__main__":
    run_as_script()
