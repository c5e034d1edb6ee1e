#!/usr/bin/env python3
"""Compute Kaldi's MFCC, with C0 kept, and speaker statistics for a data directory.

Example: roomadapt make-mfcc --config conf/mfcc.conf data/train
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.jobs import JobOptions
from roomadapt.base.options import boolean
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions
from roomadapt.pipeline.extraction import extract_features


def add_arguments(parser: Parser) -> None:
    parser.add_options(MfccOptions)
    parser.add_argument(
        "--mel-power", type=boolean, default=False, metavar="true|false", help="stop at mel power spectra, for remos"
    )
    parser.add_options(JobOptions)
    parser.add_argument("data", type=Path, help="data directory with wav.scp; the features are added to it")


def run(args: argparse.Namespace) -> None:
    options = options_from(args, MelPowerOptions if args.mel_power else MfccOptions)
    extract_features(args.data, options, options_from(args, JobOptions))


if __name__ == "__main__":
    run_as_script()
