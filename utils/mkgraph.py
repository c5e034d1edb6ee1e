#!/usr/bin/env python3
"""Build the decoding graph HCLG.fst from a lang directory's G.fst and a model.

Example: roomadapt mkgraph data/lang exp/tri exp/tri/graph
"""

import argparse
import logging
from pathlib import Path

from roomadapt.base.command import Parser, run_as_script
from roomadapt.base.outputs import output_dir
from roomadapt.hmm.system import SELF_LOOP_SCALE
from roomadapt.pipeline.graph_dir import GRAPH_FILES, write_graph
from roomadapt.pipeline.lang_dir import read_lang
from roomadapt.pipeline.model_dir import load_system

log = logging.getLogger("roomadapt")


def add_arguments(parser: Parser) -> None:
    parser.add_argument("--self-loop-scale", type=float, default=SELF_LOOP_SCALE, help="weight of state durations")
    parser.add_argument("lang", type=Path, help="lang directory with G.fst")
    parser.add_argument("model", type=Path, help="model directory")
    parser.add_argument("graph", type=Path, help="graph directory to write")


def run(args: argparse.Namespace) -> None:
    system = load_system(args.model)
    lang = read_lang(args.lang, args.model, system)
    with output_dir(args.graph, GRAPH_FILES, inputs=[args.lang, args.model]) as folder:
        hclg = write_graph(folder, lang, system, args.self_loop_scale)
    log.info("%d states and %d arcs in %s/HCLG.fst", hclg.num_states, len(hclg.arcs), args.graph)


if __name__ == "__main__":
    run_as_script()
