"""The clean part of AURORA-2: TIDIGITS at 8 kHz, headerless, as <speaker>_<digits><A|B>.08.

TRAIN/CLEAN is the training set; TRAIN/CLEAN1 to CLEAN4 belong to the multi-condition set. The clean folders
of test set A are the test set. Sets B and C repeat its speech.
"""

import re
from functools import partial
from pathlib import Path

from roomadapt.audio.files import Audio
from roomadapt.corpora import digits
from roomadapt.corpora.corpus import Corpus, Take, files_under, report_strays
from roomadapt.corpora.headerless import read_speech

RATE = 8000
_FOLDER = re.compile(r".*/(?:(train)/clean|testa/clean\d*)")
_NAME = re.compile(r"([mf]\w+?)_([1-9zo]+)([ab])")


def read_aurora2(root: Path, byte_order: str = "auto") -> Corpus:
    splits: dict[str, list[Take]] = {"train": [], "test": []}
    strays = []
    for path in files_under(root, (".08",)):
        if not (folder := _FOLDER.fullmatch(path.parent.absolute().as_posix().lower())):
            continue
        if not (name := _NAME.fullmatch(path.stem.lower())):
            strays.append(path)
            continue
        speaker, spoken, take = name.groups()
        label = spoken + take if folder[1] else f"{spoken}{take}-{path.parent.name.lower()}"
        audio: partial[Audio] = partial(read_speech, path, RATE, byte_order)
        splits[folder[1] or "test"].append(Take(speaker, label, digits.words_of(spoken), audio, speaker[0]))
    report_strays(root, strays, sum(map(len, splits.values())), "TRAIN/CLEAN/FAK_1B.08 and TESTA/CLEAN1/FAK_1B.08")
    return Corpus(splits, digits.lexicon())
