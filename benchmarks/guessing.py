#!/usr/bin/env python3
"""Phone errors of guessed pronunciations, on a tenth of a lexicon's words that the guesser has not seen.

A guess is compared with the nearest of its word's pronunciations. Without a LEXICON, CMUdict is taken.

Example: benchmarks/guessing.py
"""

import argparse
import time
import zlib
from collections.abc import Callable
from pathlib import Path

import kaldialign

from roomadapt.kaldi.dictionary import read_lexicon
from roomadapt.kaldi.phones import without_stress
from roomadapt.language.english import english_lexicon
from roomadapt.language.guessing import Guesser

Phones = tuple[str, ...]


def error_rates(pairs: list[tuple[Phones, list[Phones]]], name: Callable[[str], str]) -> str:
    errors = phones = wrong = 0
    for guess, variants in pairs:
        found = list(map(name, guess))
        count, length = min((kaldialign.edit_distance(list(map(name, v)), found)["total"], len(v)) for v in variants)
        errors, phones, wrong = errors + count, phones + length, wrong + bool(count)
    return f"{100 * errors / phones:.1f} % of phones and {100 * wrong / len(pairs):.1f} % of words are wrong"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("lexicon", type=Path, nargs="?")
    parser.add_argument("--tenth", type=int, default=0, choices=range(10), help="which words are held out")
    parser.add_argument("--step", type=int, default=1, help="guess only every so many of them")
    args = parser.parse_args()
    lexicon = read_lexicon(args.lexicon) if args.lexicon else english_lexicon()
    held_out: dict[str, list[Phones]] = {}
    for word, phones in lexicon:
        if zlib.crc32(word.encode()) % 10 == args.tenth:
            held_out.setdefault(word, []).append(phones)
    start = time.process_time()
    guesser = Guesser(entry for entry in lexicon if entry[0] not in held_out)
    learnt = time.process_time()
    pairs = [(guesser.guess(word), held_out[word]) for word in list(held_out)[:: args.step]]
    each = 1000 * (time.process_time() - learnt) / len(pairs)
    print(f"{len(pairs)} words; {learnt - start:.1f} s of CPU to learn, and {each:.1f} ms for each guess")
    print("with stress:", error_rates(pairs, str))
    print("without:", error_rates(pairs, without_stress))


if __name__ == "__main__":
    main()
