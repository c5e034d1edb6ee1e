"""The ATR Japanese speech database: set A (5,240 words per speaker) and set B (503 sentences).

Transcripts come from the phoneme labels. A word of set A is named by its phonemes (a_i_t_e), and odd-numbered
words train. A sentence of set B is a string of phonemes, and subsets A to I train. The vendor's manual was
not at hand, so the rate and byte order are options, and the order of a label's columns is detected.
"""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.options import Options, option
from roomadapt.base.text import read_lines
from roomadapt.corpora.corpus import Corpus, Take, files_under, report_strays
from roomadapt.corpora.headerless import BYTE_ORDERS, read_speech
from roomadapt.kaldi.dictionary import SILENCE

_PAUSES = ("sil", "silb", "sile", "pau", "sp")
_SECONDS_PER_UNIT = {".lb": 1e-3, ".lab": 1e-7}
_NUMBER = re.compile(r"\d+(\.\d*)?")
_SPEAKER = re.compile(r"[mf][a-z]{2}")
_SENTENCE = re.compile(r".*sd_?([a-j])_?\d\d")


@dataclass(frozen=True)
class AtrOptions(Options):
    set: str = option("A", "A is the isolated words, and B the sentences", choices=("A", "B"))
    sample_rate: int = option(20000, "sample rate of headerless audio, in Hz", at_least=4000)
    byte_order: str = option("auto", "byte order of headerless audio", choices=BYTE_ORDERS)
    train_half: str = option("odd", "the word numbers of set A to train on", choices=("odd", "even"))


def read_labels(path: Path) -> list[tuple[float, float, str]]:
    """Read the first layer of an ATR label file (start, phoneme, end in ms), or an HTK .lab file."""
    labels: list[tuple[float, float, str]] = []
    for number, line in read_lines(path):
        if line.startswith("#"):
            if labels:
                break
            continue
        fields = line.split()[:3]
        times = [float(text) * _SECONDS_PER_UNIT[path.suffix.lower()] for text in fields if _NUMBER.fullmatch(text)]
        names = [text.strip(",") for text in fields if not _NUMBER.fullmatch(text)]
        if len(times) != 2 or len(names) != 1 or times[1] < times[0]:
            raise InputError(f"{path}:{number}: is not a start, an end and a phoneme; correct the line")
        labels.append((times[0], times[1], SILENCE if names[0].lower() in _PAUSES else names[0]))
    if all(name == SILENCE for *_, name in labels):
        raise InputError(f"{path}: holds no phonemes; restore the file")
    return labels


def _identify(path: Path) -> tuple[str, str] | None:
    """Return the speaker, from the file's name or else a folder's, and the utterance's name."""
    name = path.stem.lower()
    candidates = [name[:3], *(folder.name.lower() for folder in path.absolute().parents)]
    speaker = next(filter(_SPEAKER.fullmatch, candidates), None)
    return (speaker, name) if speaker and name[-1].isdecimal() else None


def read_atr(root: Path, options: AtrOptions) -> Corpus:
    label_files = {_identify(path): path for path in files_under(root, tuple(_SECONDS_PER_UNIT))}
    splits: dict[str, list[Take]] = {"train": [], "test": []}
    lexicon, strays, unlabelled = set[str](), [], []
    for path in files_under(root, (".ad", ".wav", ".flac")):
        identity, sentence = _identify(path), _SENTENCE.fullmatch(path.stem.lower())
        if identity is None or bool(sentence) != (options.set == "B"):
            strays.append(path)
        elif identity not in label_files:
            unlabelled.append(path)
        else:
            (speaker, name), labels = identity, read_labels(label_files[identity])
            phones = [phone for *_, label in labels if label != SILENCE for phone in label.split(",")]
            words = phones if sentence else ["_".join(phones)]
            lexicon.update(f"{word} {word.replace('_', ' ')}" for word in words)
            trains = sentence[1] != "j" if sentence else int(name[-1]) % 2 == (options.train_half == "odd")
            audio = (
                partial(read_speech, path, options.sample_rate, options.byte_order)
                if path.suffix.lower() == ".ad"
                else path
            )
            splits["train" if trains else "test"].append(
                Take(speaker, "_".join(name.split()), words, audio, speaker[0], labels)
            )
    if unlabelled:
        raise InputError(
            f"{some_of(unlabelled)}: no .lb or .lab file of the same name; add the labels or remove the audio"
        )
    example = "MHTSDA01.AD" if options.set == "B" else "MAU/MAU_1_0001.AD"
    report_strays(root, strays, sum(map(len, splits.values())), f"set {options.set}, such as {example}")
    return Corpus(splits, sorted(lexicon))
