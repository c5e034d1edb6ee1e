"""A recognised utterance as users get it, and the formats in which it is printed."""

import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from roomadapt.recognition.decoder import Word
from roomadapt.recognition.sentences import Sentence

FORMATS = ("text", "json", "ctm", "srt")
VERSION = 1
DEFAULT_THRESHOLD = 0.5
CUE_CHARACTERS, CUE_SECONDS = 42, 6.0


@dataclass(frozen=True)
class Result:
    """One utterance. Times are in seconds from the start of the recording, and confidences run from 0 to 1."""

    words: list[Word]
    start: float
    end: float
    confidence: float
    word_confidences: list[float]
    rejected: bool = False  # its confidence is under the threshold; `words` is then only the nearest guess

    @property
    def text(self) -> str:
        return "" if self.rejected else " ".join(word.text for word in self.words)


def result_of(sentence: Sentence, frame_seconds: float, threshold: float) -> Result:
    words, frames = sentence.hypothesis.words, sentence.segment.frames
    start = words[0].start if words else int(frames[0]) * frame_seconds
    end = words[-1].start + words[-1].duration if words else int(frames[-1] + 1) * frame_seconds
    confidence, each = sentence.hypothesis.confidence or (math.nan, [math.nan] * len(words))
    return Result(words, start, end, confidence, each, rejected=confidence < threshold)


def text_of(results: Sequence[Result]) -> str:
    return " ".join(result.text for result in results if result.text)


def _as_json(result: Result) -> dict[str, object]:
    words = [
        {"word": text, "start": round(start, 3), "end": round(start + duration, 3), "confidence": round(confidence, 3)}
        for (text, start, duration), confidence in zip(result.words, result.word_confidences, strict=True)
    ]
    numbers = {name: round(getattr(result, name), 3) for name in ("start", "end", "confidence")}
    return {"text": result.text, **numbers, "rejected": result.rejected, "words": words}


def _clock(seconds: float) -> str:
    minutes, milliseconds = divmod(round(1000 * seconds), 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{milliseconds // 1000:02},{milliseconds % 1000:03}"


def _cues(words: Sequence[Word]) -> Iterator[list[Word]]:
    cue: list[Word] = []
    for word in words:
        width = len(" ".join(other.text for other in (*cue, word)))
        if cue and (width > CUE_CHARACTERS or word.start + word.duration - cue[0].start > CUE_SECONDS):
            yield cue
            cue = []
        cue.append(word)
    if cue:
        yield cue


class Printer:
    """The lines for a whole file, or for each utterance of a stream."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.num_cues = 0

    def lines(self, name: str, results: Sequence[Result], *, is_live: bool = False) -> Iterator[str]:
        accepted = [result for result in results if not result.rejected]
        if self.kind == "text" and not is_live:
            yield f"{name} {text_of(results)}"
        elif self.kind == "text":
            yield from (result.text for result in results if result.text)
        elif self.kind == "json":
            content = {"file": name, "text": text_of(results), "utterances": list(map(_as_json, results))}
            yield json.dumps({"format": "roomadapt-transcript", "version": VERSION} | content, ensure_ascii=False)
        elif self.kind == "ctm":
            key = re.sub(r"\s", "_", name)
            for result in accepted:
                for word, confidence in zip(result.words, result.word_confidences, strict=True):
                    yield f"{key} 1 {word.start:.2f} {word.duration:.2f} {word.text} {confidence:.2f}"
        else:
            for cue in (cue for result in accepted for cue in _cues(result.words)):
                self.num_cues += 1
                times = f"{_clock(cue[0].start)} --> {_clock(cue[-1].start + cue[-1].duration)}"
                yield from (str(self.num_cues), times, " ".join(word.text for word in cue), "")
