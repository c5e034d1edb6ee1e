#!/usr/bin/env python3
"""Make a lang directory, with optional silence and a flat word loop, from a lexicon.

Example: roomadapt prepare-lang --whole-word 16 data/lexicon.txt data/lang
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.outputs import output_dir
from roomadapt.kaldi.lexicon import LANG_FILES, LangOptions, read_lexicon, write_lang


def add_arguments(parser: Parser) -> None:
    parser.add_options(LangOptions)
    parser.add_argument("lexicon", type=Path, help="lines of 'word phone ...'")
    parser.add_argument("lang", type=Path, help="lang directory to write")


def run(args: argparse.Namespace) -> None:
    options = options_from(args, LangOptions)
    lexicon = read_lexicon(args.lexicon, whole_word=bool(options.whole_word))
    with output_dir(args.lang, LANG_FILES, inputs=[args.lexicon]) as folder:
        write_lang(folder, lexicon, options)


if __name__ == "__main__":
    run_as_script()
