"""LibriSpeech and Mini LibriSpeech (V. Panayotov, G. Chen, D. Povey, S. Khudanpur): read books, in FLAC at 16 kHz.

<part>/<reader>/<chapter>/ holds <reader>-<chapter>-<number>.flac and <reader>-<chapter>.trans.txt.
The speaker is the reader, so that a split by speaker keeps people apart. In Kaldi's recipe it is the chapter.
"""

import os
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.text import read_lines
from roomadapt.corpora.corpus import Corpus, Take, files_under, report_strays

LAYOUT = "<part>/<reader>/<chapter>/<reader>-<chapter>-<number>.flac, listed in a .trans.txt beside it"
AUDIO = (".flac", ".wav", ".opus", ".ogg", ".mp3")  # in order of preference, where a copy lies beside the original
_READER_ROW = re.compile(rb"^(\d+) *\| *([MF]) *\|", re.MULTILINE)


def _split_name(part: str) -> str:
    """Name a part as Kaldi's recipes do: train-clean-5 becomes train_clean_5."""
    return part.lower().replace("-", "_")


def _part_of(file: Path) -> Path:
    return Path(os.path.abspath(file / "../../.."))


def _genders(part: Path) -> dict[str, str]:
    """Read the first two columns of SPEAKERS.TXT, and no more, since the readers' names may hold any character."""
    listing = next((path for path in part.parent.iterdir() if path.name.upper() == "SPEAKERS.TXT"), None)
    rows = _READER_ROW.findall(listing.read_bytes()) if listing else []
    return {reader.decode(): gender.decode().lower() for reader, gender in rows}


def _takes(transcript: Path, audio: dict[Path, Path], genders: dict[str, str]) -> Iterator[Take]:
    for number, line in read_lines(transcript):
        key, *words = line.split()
        if not re.fullmatch(r"\d+-\d+-\d+", key) or not words:
            raise InputError(f"{transcript}:{number}: is not 'reader-chapter-number WORDS'; correct the line")
        if transcript.with_name(key) not in audio:
            raise InputError(f"{transcript}:{number}: there is no audio file {key}.flac; unpack the corpus again")
        reader, name = key.split("-", 1)
        yield Take(reader, name, words, audio[transcript.with_name(key)], genders.get(reader))


def read_librispeech(root: Path, parts: Collection[str] = ()) -> Corpus:
    """Read one split for each of `parts`, or else for each part under `root`. The corpus has no lexicon."""
    files = list(files_under(root, (".txt", *AUDIO)))
    transcripts = [path for path in files if path.name.lower().endswith(".trans.txt")]
    audio: dict[Path, Path] = {}
    for suffix in reversed(AUDIO):
        audio |= {path.with_suffix(""): path for path in files if path.suffix.lower() == suffix}
    present = {_split_name(part.name) for part in set(map(_part_of, transcripts))}
    wanted = set(map(_split_name, parts)) or present
    if present and (lacking := sorted(wanted - present)):
        raise InputError(f"{root}: has no part {some_of(lacking)}; choose among {some_of(sorted(present), 10)}")
    genders = {part: _genders(part) for part in set(map(_part_of, transcripts))}
    splits: dict[str, list[Take]] = {name: [] for name in sorted(wanted)}
    for transcript in transcripts:
        part = _part_of(transcript)
        if _split_name(part.name) in wanted:
            splits[_split_name(part.name)] += _takes(transcript, audio, genders[part])
    used = {take.audio for takes in splits.values() for take in takes}
    strays = [path for path in audio.values() if path not in used and _split_name(_part_of(path).name) in wanted]
    report_strays(root, sorted(strays), len(used), LAYOUT)
    return Corpus(splits, lexicon=[])
