"""The mean and the voice for stretches of speech whose talkers nobody has named.

A few words tell little of either, so each stretch borrows from the recent ones that sound like it. Another talker
or position sounds different and starts afresh. The level is never borrowed.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.utterance import Utterance
from roomadapt.hmm.system import System

REMEMBERED_STRETCHES, POOLED_FRAMES = 20, 800
LIKENESS_FRAMES = 60  # one talker's means differ about as if each so many frames were one draw
LOUD_PERCENTILE = 85


class _Heard(NamedTuple):
    utterance: Utterance
    stats: np.ndarray
    mean: np.ndarray  # of the louder half, since the share of pauses varies
    variance: np.ndarray

    def sounds_like(self, other: "_Heard") -> bool:
        distance = np.mean(np.square(self.mean - other.mean) / self.variance)
        return bool(distance < LIKENESS_FRAMES * (1 / self.stats[0, -1] + 1 / other.stats[0, -1]))


def _heard(system: System, utterance: Utterance) -> _Heard:
    energy, statics = system.settings.energy_index, utterance.read_statics().copy()
    if system.settings.normalisation == "speaker":
        statics[:, energy] -= np.percentile(utterance.read_speech()[:, energy], LOUD_PERCENTILE)
    levelled = replace(utterance, statics=statics, audio=None)
    speech = levelled.read_speech()
    louder = np.delete(speech[speech[:, energy] >= np.median(speech[:, energy])], energy, axis=1)
    return _Heard(levelled, cmvn_stats(speech), louder.mean(0), louder.var(0) + 1e-6)


class Talkers:
    def __init__(self) -> None:
        self.recent: deque[_Heard] = deque(maxlen=REMEMBERED_STRETCHES)

    def prepared(self, system: System, utterance: Utterance, remember: bool = True) -> Utterance:
        """What `System.prepare` gives, for an utterance that has its statics and its kept frames."""
        pool = [heard := _heard(system, utterance)]
        for earlier in reversed(self.recent):
            if sum(member.stats[0, -1] for member in pool) < POOLED_FRAMES and heard.sounds_like(earlier):
                pool.append(earlier)
        if remember:
            self.recent.append(heard)
        stats = system.settings.steadied(np.sum([member.stats for member in pool], axis=0))
        utterances = [replace(member.utterance, speaker_stats=stats) for member in pool]
        return replace(utterances[0], voice=system.voice_of(utterances))
