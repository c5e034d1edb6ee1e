#!/usr/bin/env python3
"""Align speech with its transcripts, and write transition-ids to ali.1.gz.

Example: roomadapt align data/train data/lang exp/tri exp/tri_ali
"""

import argparse
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.jobs import JobOptions, Jobs
from roomadapt.base.outputs import output_dir
from roomadapt.base.skips import SkipOptions
from roomadapt.graphs.transcript_graph import TranscriptCompiler
from roomadapt.hmm.alignment import BEAM, align_utterance
from roomadapt.kaldi.alignments import ALIGNMENT_FILES, write_alignments
from roomadapt.pipeline.lang_dir import read_lang
from roomadapt.pipeline.model_dir import MODEL_FILES, load_system, write_derived
from roomadapt.pipeline.speech import SpeechOptions, read_speech

log = logging.getLogger("roomadapt")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--beam", type=float, default=BEAM, help="first beam; a failure is retried with a wide one")
    parser.add_options(SkipOptions)
    parser.add_options(SpeechOptions)
    parser.add_options(JobOptions)
    parser.add_argument("data", type=Path, help="data directory with features and text")
    parser.add_argument("lang", type=Path, help="lang directory")
    parser.add_argument("model", type=Path, help="model directory")
    parser.add_argument("ali", type=Path, help="alignment directory to write; as in Kaldi it gets a copy of the model")


def run(args: argparse.Namespace) -> None:
    jobs = Jobs(options_from(args, JobOptions), args.ali / "log")
    system, speech = read_speech(
        args.data, args.model, load_system(args.model), options_from(args, SpeechOptions), jobs
    )
    lang = read_lang(args.lang, args.model, system)
    speech.check_transcripts(lang)
    align = partial(
        align_utterance, system, lang, TranscriptCompiler(lang.lexicon, system.transitions, system.tree), args.beam
    )
    with output_dir(args.ali, MODEL_FILES + ALIGNMENT_FILES, inputs=[args.data, args.lang, args.model]) as folder:
        results = jobs.map(align, [replace(u, kept=None) for u in system.prepare(speech.utterances, jobs)], "aligning")
        outcomes = dict(zip(speech.data.keys, results, strict=True))
        paths = {key: outcome for key, outcome in outcomes.items() if not isinstance(outcome, str)}
        reasons = {key: outcome for key, outcome in outcomes.items() if isinstance(outcome, str)}
        options_from(args, SkipOptions).report(reasons, len(outcomes))
        write_alignments(folder, {key: path.ids for key, path in paths.items()})
        write_derived(folder, args.ali, system, args.model)
    total = sum(p.log_likelihood for p in paths.values())
    frames = sum(len(p.ids) for p in paths.values())
    log.info("aligned %d of %d utterances, log-likelihood %.3f per frame", len(paths), len(outcomes), total / frames)


if __name__ == "__main__":
    run_as_script()
