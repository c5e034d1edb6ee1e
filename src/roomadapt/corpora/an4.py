"""AN4 (A. Acero, Carnegie Mellon University): letters, numbers and commands from 84 speakers, at 16 kHz."""

import re
from functools import partial
from pathlib import Path

from roomadapt.base.errors import InputError
from roomadapt.base.text import read_lines
from roomadapt.corpora.corpus import Corpus, Take, files_under
from roomadapt.corpora.headerless import read_speech
from roomadapt.kaldi.dictionary import read_lexicon

RATE = 16000


def _takes(transcription: Path, audio: dict[str, Path]) -> list[Take]:
    takes = []
    for number, line in read_lines(transcription):
        if not (match := re.fullmatch(r"(.*)\((\w+-(\w+)-\w+)\)", line)):
            raise InputError(f"{transcription}:{number}: is not 'words (name-speaker-b)'; correct the line")
        text, name, speaker = match[1], match[2].lower(), match[3].lower()
        if name not in audio:
            raise InputError(f"{transcription}:{number}: there is no audio file {name}; restore it")
        path = audio[name]
        words = [word for word in text.split() if word not in ("<s>", "</s>", "<sil>")]
        source = partial(read_speech, path, RATE, "auto") if path.suffix.lower() == ".raw" else path
        takes.append(Take(speaker, name, words, source, speaker[0]))
    return takes


def read_an4(root: Path, dev_share: float = 0.05) -> Corpus:
    """Read AN4. It has no development set, so evenly spaced training speakers are held out as one."""
    lists = {path.name.lower(): path for path in files_under(root, (".transcription", ".dic"))}
    for name in ("an4_train.transcription", "an4_test.transcription", "an4.dic"):
        if name not in lists:
            raise InputError(f"{root}: holds no etc/{name}; give AN4's top folder")
    audio = {path.stem.lower(): path for path in files_under(root, (".wav", ".sph", ".flac", ".raw"))}
    pool, test = (_takes(lists[f"an4_{split}.transcription"], audio) for split in ("train", "test"))
    speakers = sorted({take.speaker for take in pool})
    count = min(max(round(dev_share * len(speakers)), 1 if dev_share > 0 else 0), len(speakers) - 1)
    held_out = {speakers[(2 * i + 1) * len(speakers) // (2 * count)] for i in range(count)}
    train, dev = ([take for take in pool if (take.speaker in held_out) == is_dev] for is_dev in (False, True))
    lexicon = [" ".join([word, *phones]) for word, phones in read_lexicon(lists["an4.dic"])]
    return Corpus({"train": train, "dev": dev, "test": test}, lexicon)
