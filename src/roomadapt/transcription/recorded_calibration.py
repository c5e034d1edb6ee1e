"""Calibration speech from recordings of any length."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from roomadapt.features.utterance import Utterance
from roomadapt.frontend.segmenter import LONGEST_SECONDS, Stretch, joined
from roomadapt.hmm.system import System
from roomadapt.recognition.sentences import utterance_of

log = logging.getLogger(__name__)
MOST_UTTERANCES = 64  # of those with no transcript; no method needs more, and hours of them would fill the memory


def as_one_utterance(stretches: Sequence[Stretch], system: System, name: str) -> Utterance:
    if not stretches:
        return Utterance(name, name, statics=np.zeros((0, system.static_dim), np.float32), kept=np.zeros(0, int))
    return utterance_of(joined(stretches, system.settings.known_mfcc("working from audio")), system, name)


def _groups(stretches: Iterable[Stretch]) -> Iterator[list[Stretch]]:
    """There is always one."""
    group: list[Stretch] = []
    for stretch in stretches:
        if sum(len(member.audio.samples) for member in group) > LONGEST_SECONDS / 2 * stretch.audio.rate:
            yield group
            group = []
        group.append(stretch)
    yield group


def untranscribed_utterances(recordings: Iterable[tuple[str, Iterable[Stretch]]], system: System) -> list[Utterance]:
    """Spread evenly over the recordings, each with its name. They may be of any talkers, so each is its own speaker."""
    groups = ((name, part, group) for name, stretches in recordings for part, group in enumerate(_groups(stretches)))
    chosen: list[Utterance] = []
    step = 1
    for index, (name, part, group) in enumerate(groups):
        if index % step == 0:
            chosen.append(as_one_utterance(group, system, f"{name}, part {part + 1}" if part else name))
        if len(chosen) > MOST_UTTERANCES:
            chosen, step = chosen[::2], 2 * step
    if step > 1:
        log.info("using one in %d parts of the speech, which is enough", step)
    return chosen


def transcribed_utterances(
    recordings: Iterable[tuple[str, Iterable[Stretch]]], texts: Sequence[str], system: System
) -> list[Utterance]:
    return [
        replace(as_one_utterance(list(stretches), system, name), words=tuple(text.split()))
        for (name, stretches), text in zip(recordings, texts, strict=True)
    ]
