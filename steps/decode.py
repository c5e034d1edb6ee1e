#!/usr/bin/env python3
"""Recognise a data directory, applying whatever adaptation the model holds, and score it.

Example: roomadapt decode --model exp/lecture exp/tri/graph data/lecture_test exp/lecture/decode
"""

import argparse
import dataclasses
import logging
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.jobs import JobOptions, Jobs
from roomadapt.base.outputs import output_dir
from roomadapt.hmm.weights import DecodeOptions
from roomadapt.pipeline import decoding
from roomadapt.pipeline.graph_dir import load_decoder
from roomadapt.pipeline.model_dir import load_system
from roomadapt.pipeline.speech import SpeechOptions, read_speech

log = logging.getLogger("roomadapt")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--model", type=Path, help="model or adapted directory (default: the parent of OUT)")
    parser.add_options(DecodeOptions)
    parser.add_options(SpeechOptions)
    parser.add_options(JobOptions)
    parser.add_argument("graph", type=Path, help="directory with HCLG.fst and words.txt")
    parser.add_argument("data", type=Path, help="data directory with features")
    parser.add_argument("out", type=Path, help="gets hyp.txt, ctm, and wer if DATA has a text")


def run(args: argparse.Namespace) -> None:
    model = args.model or args.out.parent
    options = options_from(args, DecodeOptions)
    jobs = Jobs(options_from(args, JobOptions), args.out / "log")
    system, speech = read_speech(args.data, model, load_system(model), options_from(args, SpeechOptions), jobs)
    decoder = load_decoder(args.graph, model, system, options)
    with output_dir(args.out, decoding.DECODE_FILES, inputs=[args.data, args.graph, model]) as folder:
        decoding.warm_up(decoder, system)
        start = decoding.cpu_seconds()
        hypotheses = decoding.recognise_all(decoder, system, speech.utterances, jobs)
        cost = decoding.cpu_seconds() - start
        seconds = sum(hypothesis.seconds for hypothesis in hypotheses.values())
        decoding.write_hypotheses(folder, hypotheses)
        measured = {"audio_seconds": round(seconds, 2), "cpu_seconds": None if args.cmd else round(cost, 2)}
        decoding.write_record(
            folder, args.out, {"model": model, "data": args.data}, **dataclasses.asdict(decoder.options), **measured
        )
        references = speech.data.tables.get("text")
        score = decoding.write_scores(folder, references, hypotheses).splitlines()[0] if references else ""
    log.info("%d utterances, %.0f s, in %s %s", len(hypotheses), seconds, args.out, score)


if __name__ == "__main__":
    run_as_script()
