#!/usr/bin/env python3
"""Make a lang directory, with optional silence and a flat word loop, from a lexicon.

Example: roomadapt prepare-lang --whole-word 16 data/lexicon.txt data/lang
"""

import argparse
from pathlib import Path

from roomadapt.base.command import Parser, options_from, run_as_script
from roomadapt.base.outputs import output_dir
from roomadapt.kaldi.dictionary import SPOKEN_NOISE, Odds, read_lexicon
from roomadapt.kaldi.lexicon import LANG_FILES, LangOptions, lang_words, write_lang
from roomadapt.language.arpa import read_arpa


def add_arguments(parser: Parser) -> None:
    parser.add_options(LangOptions)
    parser.add_argument("--arpa", type=Path, help="n-gram model, plain or gzipped")
    parser.add_argument("lexicon", type=Path, help="lines of 'word phone ...'")
    parser.add_argument("lang", type=Path, help="lang directory to write")


def run(args: argparse.Namespace) -> None:
    options = options_from(args, LangOptions)
    lexicon = read_lexicon(args.lexicon, whole_word=bool(options.whole_word))
    if options.oov and all(word != options.oov for word, _ in lexicon):
        lexicon[options.oov, (SPOKEN_NOISE,)] = Odds()
    words = lang_words(lexicon)
    grammar = args.arpa and read_arpa(args.arpa).fst({word: words[word] for word, _ in lexicon}, words["#0"])
    with output_dir(args.lang, LANG_FILES, inputs=[args.lexicon]) as folder:
        write_lang(folder, lexicon, options, grammar, args.fold_text)


if __name__ == "__main__":
    run_as_script()
