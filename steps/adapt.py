#!/usr/bin/env python3
"""Adapt a model to a room, and write a model directory that every other command takes.

Without --ali the speech is aligned with its text; without a text it is recognised.
`--method NAME --help` adds that method's options.

Example: roomadapt adapt data/lecture_ten_words data/lang exp/tri exp/lecture
"""

import argparse
from functools import partial
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.options import boolean
from roomadapt.directories import adaptation_inputs as inputs
from roomadapt.directories.graph_dir import REBUILT_GRAPH, SOURCE_GRAPH, copy_graph, load_decoder, write_graph
from roomadapt.directories.lang_dir import read_lang
from roomadapt.directories.model_dir import MODEL_FILES, load_system, write_derived
from roomadapt.frontend.reading import SpeechOptions, read_speech
from roomadapt.jobs.pool import JobOptions, Jobs
from roomadapt.jobs.skips import SkipOptions
from roomadapt.kaldi.alignments import read_alignments
from roomadapt.methods import DEFAULT_METHOD, METHODS, load_method
from roomadapt.methods.calibration import Calibration
from roomadapt.recognition.weights import DecodeOptions
from roomadapt.rooms.collections import find_responses
from roomadapt.rooms.response import ResponseChoice
from roomadapt.storage.outputs import output_dir


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--method", choices=METHODS, default=DEFAULT_METHOD, metavar="NAME", help=", ".join(METHODS))
    parser.add_argument("--ali", type=Path, help="alignments of DATA to start from")
    parser.add_argument("--graph", type=Path, help="to carry along, and for speech with no text (default: the model's)")
    parser.add_argument(
        "--use-text",
        type=boolean,
        default=True,
        metavar="true|false",
        help="if false, decode DATA though it has a text",
    )
    parser.add_argument("--clean", type=Path, metavar="DATA", help="close-talking speech, for methods that need it")
    parser.add_argument("--library", type=Path, help="folder of models, for model-selection")
    parser.add_argument("--eigenrooms", type=Path, help="output of train-eigenrooms (default: MODEL/eigenrooms)")
    parser.add_argument("--rirs", type=Path, metavar="PATH", help="the room's responses, for methods that need them")
    for options in (ResponseChoice, SpeechOptions, SkipOptions, JobOptions):
        parser.add_options(options)
    if (method := parser.peek("--method", DEFAULT_METHOD)) in METHODS:
        parser.add_options(load_method(method).options, f"options of {method}")
    parser.add_argument("data", type=Path, nargs="?", help="data directory or folder of recordings from the room")
    parser.add_argument("lang", type=Path, help="lang directory, or lexicon")
    parser.add_argument("model", type=Path, help="model directory, which may be an adapted one")
    parser.add_argument("adapted", type=Path, help="model directory to write")


def run(args: argparse.Namespace) -> None:
    method, system = load_method(args.method), load_system(args.model)
    lang = read_lang(args.lang, args.model, system)
    method.check_applies_to(system)
    jobs = Jobs(options_from(args, JobOptions), args.adapted / "log")
    utterances = []
    if args.data:
        ignored = [] if args.use_text else ["text"]
        system, speech = read_speech(args.data, args.model, system, options_from(args, SpeechOptions), jobs, ignored)
        utterances = inputs.room_speech(speech, system, lang, method)
    system, clean = inputs.clean_speech(args.clean, system, lang)
    has_text = all(utterance.words is not None for utterance in utterances)
    graph = args.graph or inputs.own_graph(args.model)
    needs_decoder = graph and not has_text and inputs.is_small(graph)
    calibration = Calibration(
        system,
        utterances,
        lang,
        decoder=load_decoder(graph, args.model, system, DecodeOptions()) if graph and needs_decoder else None,
        alignments=read_alignments(args.ali, system.transitions) if args.ali else None,
        responses=find_responses(args.rirs, options_from(args, ResponseChoice)) if args.rirs else None,
        clean=clean,
        library=partial(inputs.read_library, args.library, system, lang) if args.library else None,
        eigenrooms=partial(inputs.read_eigenrooms, args.eigenrooms, args.model, system),
        jobs=jobs,
        skips=options_from(args, SkipOptions),
    )
    members = inputs.library_members(args.library) if args.library else []
    sources = [args.data, args.lang, args.model, args.ali, args.graph, args.clean, args.rirs, *members]
    with output_dir(args.adapted, MODEL_FILES, sources) as folder:
        adapted = method.adapt(calibration, options_from(args, method.options))
        write_derived(folder, args.adapted, adapted, args.model, calibration.history)
        if adapted.transitions.fingerprint != system.transitions.fingerprint:
            (folder / REBUILT_GRAPH).mkdir()
            write_graph(folder / REBUILT_GRAPH, lang, adapted)
        elif graph:
            copy_graph(graph, folder / SOURCE_GRAPH)


if __name__ == "__main__":
    run_as_script()
