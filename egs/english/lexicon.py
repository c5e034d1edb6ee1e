#!/usr/bin/env python3
"""Write cmudict's entries for the words of a data directory, in capitals and without stress.

Four hours are too few to train each vowel with three kinds of stress.

Example: ./lexicon.py data/train data/lexicon.txt
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.kaldi.dictionary import write_lexicon
from roomadapt.kaldi.phones import without_stress
from roomadapt.kaldi.tables import read_table
from roomadapt.language.english import english_lexicon


def add_arguments(parser: Parser) -> None:
    parser.add_argument("data", type=Path, help="data directory")
    parser.add_argument("lexicon", type=Path, help="file to write")


def run(args: argparse.Namespace) -> None:
    words = {word for text in read_table(args.data / "text").values() for word in text.lower().split()}
    entries = ((word, phones, odds) for (word, phones), odds in english_lexicon().items() if word in words)
    write_lexicon(args.lexicon, {(w.upper(), tuple(map(without_stress, ps))): odds for w, ps, odds in entries})


if __name__ == "__main__":
    run_as_script()
