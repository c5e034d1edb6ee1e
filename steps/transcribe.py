#!/usr/bin/env python3
"""Print the words in audio files, with no data directory: one line of name and words for each.

Example: roomadapt transcribe --adapt true exp/tri talk1.wav talk2.flac
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.options import boolean
from roomadapt.base.sources import require_file
from roomadapt.hmm.weights import DecodeOptions
from roomadapt.recognizer import Recognizer


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--graph", type=Path, help="graph directory (default: the model's, or its source's)")
    parser.add_argument(
        "--adapt", type=boolean, default=False, metavar="true|false", help="fit the room from these files first"
    )
    parser.add_argument(
        "--mfcc-config", type=Path, help="feature settings of a Kaldi model, which does not record them"
    )
    parser.add_options(DecodeOptions)
    parser.add_argument("model", type=Path, help="model or adapted directory")
    parser.add_argument("audio", type=Path, nargs="+", help="WAV, FLAC or SPHERE files, at any rate")


def run(args: argparse.Namespace) -> None:
    files = [require_file(path) for path in args.audio]
    options = options_from(args, DecodeOptions)
    recognizer = Recognizer.load(args.model, args.graph, mfcc_config=args.mfcc_config, options=options)
    if args.adapt:
        recognizer = recognizer.adapt(files)
    for path in files:
        print(path, recognizer.transcribe(path), flush=True)


if __name__ == "__main__":
    run_as_script()
