#!/usr/bin/env python3
"""Train a GMM-HMM from a flat start: triphones, monophones or whole words.

Example: roomadapt train-gmm --early-reflections true data/train data/lang exp/tri
"""

import argparse
import dataclasses
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.jobs import JobOptions, Jobs
from roomadapt.base.outputs import output_dir
from roomadapt.base.skips import SkipOptions
from roomadapt.kaldi.lang import Lang
from roomadapt.pipeline.model_dir import MODEL_FILES, write_system
from roomadapt.pipeline.speech import Speech
from roomadapt.pipeline.training_data import FeatureOptions, read_labels, training_examples
from roomadapt.training.trainer import Trainer, TrainingOptions


def add_arguments(parser: Parser) -> None:
    parser.add_options(FeatureOptions)
    parser.add_options(TrainingOptions)
    parser.add_argument("--labels", type=Path, metavar="CTM", help="phone labels for the first pass")
    parser.add_options(SkipOptions)
    parser.add_options(JobOptions)
    parser.add_argument("data", type=Path, help="data directory with features and text")
    parser.add_argument("lang", type=Path, help="lang directory")
    parser.add_argument("model", type=Path, help="model directory to write")


def run(args: argparse.Namespace) -> None:
    options, features = options_from(args, TrainingOptions), options_from(args, FeatureOptions)
    jobs = Jobs(options_from(args, JobOptions), args.model / "log")
    skips = options_from(args, SkipOptions)
    speech, lang = Speech.read(args.data), Lang.read(args.lang)
    speech.check_transcripts(lang)
    settings = features.settings(speech.mfcc)
    labels = read_labels(args.labels, lang, settings.frame_seconds) if args.labels else {}
    with output_dir(args.model, MODEL_FILES, inputs=[args.data, args.lang, args.labels]) as folder:
        examples = training_examples(speech.utterances, lang, settings, features, labels, options.seed, skips, jobs)
        trainer = Trainer(examples, lang, settings, options, jobs)
        system = trainer.train()
        used = dataclasses.asdict(features) | dataclasses.asdict(options)
        write_system(folder, system, args.lang, training=used, log_likelihoods=trainer.history)


if __name__ == "__main__":
    run_as_script()
