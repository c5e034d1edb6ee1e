"""The Free Spoken Digit Dataset (Z. Jackson and contributors): <digit>_<speaker>_<take>.wav at 8 kHz.

Its tightly cut words are joined into strings with pauses, over a faint noise floor. Each speaker's first
fifth of the takes is the test set and the next tenth the development set, so all sets share the speakers.
"""

import re
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from roomadapt.audio.files import Audio, read_audio
from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.corpora import digits
from roomadapt.corpora.corpus import Corpus, Take, files_under, report_strays
from roomadapt.rooms.convolution import without_clipping

WORD_LEVEL, NOISE_LEVEL = 0.06, 2e-4  # root mean square
MARGIN_SECONDS, MAX_PAUSE_SECONDS = 0.3, 0.12


@dataclass(frozen=True)
class FsddOptions(Options):
    max_words: int = option(7, "longest string; 1 gives isolated words", at_least=1)
    vocabulary: int = option(
        10, "words in the lexicon; beyond the digits, English words of the same phones", at_least=10
    )
    seed: int = option(0, "random seed for the strings, pauses and further words", at_least=0)


def join_words(paths: Sequence[Path], seed: int) -> Audio:
    rng, words = np.random.default_rng(seed), [read_audio(path) for path in paths]
    rate = words[0].rate
    parts = [np.zeros(round(MARGIN_SECONDS * rate))]
    for path, (samples, own_rate) in zip(paths, words, strict=True):
        if own_rate != rate or samples.ndim > 1 or not samples.any():
            raise InputError(f"{path}: is silent, or is not mono at a sample rate of {rate} Hz; restore the file")
        parts += [
            (samples - samples.mean()) * WORD_LEVEL / samples.std(),
            np.zeros(rng.integers(int(MAX_PAUSE_SECONDS * rate))),
        ]
    joined = np.concatenate([*parts[:-1], parts[0]])
    return Audio(without_clipping(joined + NOISE_LEVEL * rng.standard_normal(len(joined))), rate)


def _strings(speaker: str, split: str, files: list[Path], options: FsddOptions) -> list[Take]:
    rng = np.random.default_rng([options.seed, zlib.crc32(f"{speaker} {split}".encode())])
    pool, takes = [files[i] for i in rng.permutation(len(files))], list[Take]()
    while pool:
        chosen = [pool.pop() for _ in range(min(int(rng.integers(1, options.max_words + 1)), len(pool)))]
        words = digits.words_of("".join(path.name[0] for path in chosen))
        takes.append(
            Take(speaker, f"{split}{len(takes):04d}", words, partial(join_words, chosen, int(rng.integers(2**31))))
        )
    return takes


def read_fsdd(root: Path, options: FsddOptions) -> Corpus:
    speakers: dict[str, dict[int, list[Path]]] = {}
    strays = []
    for path in files_under(root, (".wav", ".flac")):
        if match := re.fullmatch(r"[0-9]_(\w+)_([0-9]+)", path.stem.lower()):
            speakers.setdefault(match[1], {}).setdefault(int(match[2]), []).append(path)
        else:
            strays.append(path)
    report_strays(root, strays, len(speakers), "recordings/<digit>_<speaker>_<take>.wav")
    splits: dict[str, list[Take]] = {"train": [], "dev": [], "test": []}
    for speaker, by_take in speakers.items():
        takes = sorted(by_take)
        tests = max(len(takes) // 5, 1)
        held_out = tests + max(len(takes) // 10, 1)
        for split, part in (("test", takes[:tests]), ("dev", takes[tests:held_out]), ("train", takes[held_out:])):
            splits[split] += _strings(speaker, split, [path for take in part for path in by_take[take]], options)
    spoken = {word for takes in splits.values() for take in takes for word in take.words}
    distractors = (
        digits.distractors(spoken, options.vocabulary - len(spoken), options.seed) if options.vocabulary > 10 else []
    )
    return Corpus(splits, sorted(digits.lexicon(spoken) + distractors))
