#!/usr/bin/env python3
"""Align speech with its transcripts: the times of words and phones, and Kaldi's transition-ids.

ALI gets words.ctm, phones.ctm, worst_fits.tsv and ali.1.gz, and as in Kaldi a copy of the model.

Example: roomadapt align --adapt true --textgrids true interviews data/lang exp/tri exp/interviews
"""

import argparse
import logging
from pathlib import Path

from roomadapt.alignment import files as files
from roomadapt.alignment.aligner import Aligner, AlignOptions
from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.options import boolean
from roomadapt.directories.lang_dir import read_lang
from roomadapt.directories.model_dir import MODEL_FILES, load_system, write_derived
from roomadapt.frontend.preparation import prepare
from roomadapt.frontend.reading import SpeechOptions, read_speech
from roomadapt.jobs.pool import JobOptions, Jobs
from roomadapt.jobs.skips import SkipOptions
from roomadapt.kaldi.alignments import ALIGNMENT_FILES, write_alignments
from roomadapt.methods import DEFAULT_METHOD
from roomadapt.storage.outputs import output_dir

log = logging.getLogger("roomadapt")
NUM_SHOWN = 3  # of the worst fits


def add_arguments(parser: Parser) -> None:
    parser.add_options(AlignOptions)
    parser.add_argument(
        "--textgrids",
        type=boolean,
        default=False,
        metavar="true|false",
        help="also write a TextGrid for each recording",
    )
    parser.add_options(SkipOptions)
    parser.add_options(SpeechOptions)
    parser.add_options(JobOptions)
    parser.add_argument("data", type=Path, help="data directory with text, or folder of recordings with transcripts")
    parser.add_argument("lang", type=Path, help="lang directory, or lexicon")
    parser.add_argument("model", type=Path, help="model directory")
    parser.add_argument("ali", type=Path, help="alignment directory to write")


def run(args: argparse.Namespace) -> None:
    options, skips = options_from(args, AlignOptions), options_from(args, SkipOptions)
    jobs = Jobs(options_from(args, JobOptions), args.ali / "log")
    system = load_system(args.model)
    lang = read_lang(args.lang, args.model, system)
    system, speech = read_speech(args.data, args.model, system, options_from(args, SpeechOptions), jobs)
    speech = speech.transcribed(lang)
    owned = (*MODEL_FILES, *ALIGNMENT_FILES, *files.READABLE_FILES)
    with output_dir(args.ali, owned, inputs=[args.data, args.lang, args.model]) as folder:
        aligner = Aligner(system, lang, options)
        if options.adapt:
            speech.check_level_is_kept(system, DEFAULT_METHOD)
            aligner = aligner.adapted(speech.utterances, jobs, skips)
        ready = [segment for (segment,) in prepare(aligner.system, speech.utterances, jobs)]
        outcomes = dict(zip((u.key for u in ready), jobs.map(aligner.align, ready, "aligning"), strict=True))
        aligned = {key: outcome for key, outcome in outcomes.items() if not isinstance(outcome, str)}
        skips.report({key: outcome for key, outcome in outcomes.items() if isinstance(outcome, str)}, len(outcomes))
        write_alignments(folder, {key: outcome.ids for key, outcome in aligned.items()})
        write_derived(folder, args.ali, aligner.system, args.model)
        placed = files.placed(speech.data, {key: outcome.alignment for key, outcome in aligned.items()})
        files.write_ctms(folder, placed)
        misfits = files.write_doubts(folder, placed)
        if args.textgrids:
            files.write_textgrids(folder, speech.data, placed, aligner.pause_name)
    total = sum(outcome.log_likelihood for outcome in aligned.values())
    frames = sum(outcome.num_kept for outcome in aligned.values())
    log.info("aligned %d of %d utterances, log-likelihood %.3f per frame", len(aligned), len(outcomes), total / frames)
    worst = (f"{u.key} at {d.time:.1f} s ({d.misfit:.1f}, '{d.words}')" for d, u in misfits[:NUM_SHOWN])
    log.info("these fit their text worst, and %s ranks all: %s", args.ali / files.DOUBTS_FILE, ", ".join(worst))


if __name__ == "__main__":
    run_as_script()
