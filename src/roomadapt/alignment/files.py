"""Alignments as people open them: CTM files, TextGrids and a list of what to check, in each recording's own time."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from roomadapt.alignment.aligner import Alignment, Misfit
from roomadapt.audio.conversion import ConvertedSource
from roomadapt.base.errors import InputError
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.recognition.decoder import Word
from roomadapt.storage.outputs import file_name_for

TEXTGRID_FOLDER, DOUBTS_FILE = "textgrids", "worst_fits.tsv"
READABLE_FILES = ("words.ctm", "phones.ctm", DOUBTS_FILE, TEXTGRID_FOLDER)


class Placed(NamedTuple):
    """An utterance's alignment in the time of its file."""

    file: str
    channel: str
    key: str
    speaker: str
    alignment: Alignment


def placed(data: DataDir, alignments: Mapping[str, Alignment]) -> list[Placed]:
    """As in Kaldi's scoring, reco2file_and_channel joins the channels of one file."""
    found = []
    for key, (words, phones, doubts) in alignments.items():
        recording, start, _ = data.segment(key)
        file, channel, *_ = *data.tables.get("reco2file_and_channel", {}).get(recording, recording).split(), "1"
        moved = Alignment(
            _later(words, start), _later(phones, start), [doubt._replace(time=doubt.time + start) for doubt in doubts]
        )
        found.append(Placed(file, channel, key, data.tables["utt2spk"][key], moved))
    return found


def _later(words: list[Word], seconds: float) -> list[Word]:
    return [Word(text, round(start + seconds, 3), duration) for text, start, duration in words]


def write_ctms(folder: Path, utterances: Sequence[Placed]) -> None:
    for kind in ("words", "phones"):
        rows = sorted((u.file, u.channel, a, d, text) for u in utterances for text, a, d in getattr(u.alignment, kind))
        lines = (
            f"{file} {channel} {start:.3f} {duration:.3f} {text}\n" for file, channel, start, duration, text in rows
        )
        (folder / f"{kind}.ctm").write_text("".join(lines), encoding="utf-8")


def write_doubts(folder: Path, utterances: Sequence[Placed]) -> list[tuple[Misfit, Placed]]:
    """The worst first."""
    ranked = sorted(((doubt, u) for u in utterances for doubt in u.alignment.doubts), key=lambda row: -row[0].misfit)
    lines = (f"{u.key}\t{doubt.misfit:.1f}\t{u.file}\t{doubt.time:.2f}\t{doubt.words}\n" for doubt, u in ranked)
    (folder / DOUBTS_FILE).write_text("utterance\tmisfit\trecording\ttime\twords\n" + "".join(lines), encoding="utf-8")
    return ranked


def _tiers(utterances: Iterable[Placed], pause: str | None) -> dict[str, list[Word]]:
    """A pair for each speaker. A tier's intervals cannot overlap, so utterances that do get a further pair."""
    lanes: dict[tuple[str, int], Alignment] = {}
    for utterance in sorted(utterances, key=lambda u: u.alignment.phones[0].start):
        sounds = [phone for phone in utterance.alignment.phones if phone.text != pause]
        first = min((word.start for word in sounds[:1] + utterance.alignment.words[:1]), default=float("inf"))
        number = 1
        while _end_of(lane := lanes.setdefault((utterance.speaker, number), Alignment([], [], []))) > first:
            number += 1
        lane.words.extend(utterance.alignment.words)
        lane.phones.extend(sounds)
    tiers = {}
    for (speaker, number), lane in sorted(lanes.items()):
        owner = "" if len(lanes) == 1 else f"{speaker} - " if number == 1 else f"{speaker} {number} - "
        tiers[f"{owner}words"] = lane.words
        tiers[f"{owner}phones"] = lane.phones
    return tiers


def _end(word: Word) -> float:
    return round(word.start + word.duration, 3)


def _end_of(alignment: Alignment) -> float:
    return max(map(_end, alignment.words[-1:] + alignment.phones[-1:]), default=0.0)


def write_textgrid(path: Path, tiers: Mapping[str, Sequence[Word]], seconds: float) -> None:
    from praatio import textgrid

    grid = textgrid.Textgrid(0.0, seconds)
    for name, words in tiers.items():
        # An end is the next start exactly, whatever the rounding of a segment's offset.
        limits = [*(word.start for word in words[1:]), seconds]
        ends = (
            limit if limit - _end(word) < 0.0015 else _end(word) for word, limit in zip(words, limits, strict=False)
        )
        entries = [(word.start, end, word.text) for word, end in zip(words, ends, strict=True)]
        grid.addTier(textgrid.IntervalTier(name, entries, 0.0, seconds))
    grid.save(str(path), "long_textgrid", includeBlankSpaces=True)


def _seconds_of(data: DataDir, key: str) -> float:
    """Of the utterance's whole recording. 0 if nothing tells."""
    recording = data.segment(key)[0]
    try:
        return float(data.tables["reco2dur"][recording])
    except (KeyError, ValueError):
        pass
    try:
        audio = ConvertedSource(data.tables["wav.scp"][recording], rate=4000, channel=0).read()
    except (KeyError, InputError):  # the features are enough to align, so the audio may be gone
        return 0.0
    return len(audio.samples) / audio.rate


def write_textgrids(folder: Path, data: DataDir, utterances: Sequence[Placed], pause: str | None) -> None:
    by_file: dict[str, list[Placed]] = {}
    for utterance in utterances:
        by_file.setdefault(utterance.file, []).append(utterance)
    (folder / TEXTGRID_FOLDER).mkdir()
    for file, own in by_file.items():
        seconds = max(_seconds_of(data, own[0].key), *(_end_of(utterance.alignment) for utterance in own))
        is_plain = file.isprintable() and not {"/", "%"} & set(file) and len(file.encode()) < 200
        name = f"{file}.TextGrid" if is_plain else file_name_for(file, ".TextGrid")
        write_textgrid(folder / TEXTGRID_FOLDER / name, _tiers(own, pause), seconds)
