"""The mean and the voice for stretches of speech whose talkers nobody has named.

A few words tell little of either, so each stretch joins the earlier talker whom it sounds most like, by the
Mahalanobis distance between their mean cepstra. Another voice or position is too far from all, and starts afresh.
The level is never shared.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.utterance import Utterance
from roomadapt.features.voice import Voice
from roomadapt.hmm.system import System

MOST_TALKERS, REMEMBERED_FRAMES = 16, 4000
REFIT_GROWTH = 0.2  # a talker is fitted again when so much more of them has been heard
PAUSE_PERCENTILE, LOUD_PERCENTILE = 30, 85
# The distance between two samples of one talker goes as 1 / frames of each, and never quite vanishes.
SAME_TALKER, DRIFT_FRAMES = 70.0, 300
LAST_TALKER_SHARE = 0.75  # of the distance, since a talker tends to go on


def _levelled(system: System, utterance: Utterance) -> Utterance:
    energy, statics = system.settings.energy_index, utterance.read_statics().copy()
    if system.settings.normalisation == "speaker":
        statics[:, energy] -= np.percentile(utterance.read_speech()[:, energy], LOUD_PERCENTILE)
    return replace(utterance, statics=statics, audio=None)


class _Sound(NamedTuple):
    """Of the spectrum's shape in the louder frames, since the share of pauses varies."""

    count: int
    mean: np.ndarray
    scatter: np.ndarray

    @classmethod
    def of(cls, utterances: list[Utterance], energy: int) -> "_Sound":
        speech = np.concatenate([utterance.read_speech() for utterance in utterances], dtype=float)
        is_loud = speech[:, energy] >= np.percentile(speech[:, energy], PAUSE_PERCENTILE)
        shapes = np.delete(speech[is_loud], energy, axis=1)
        centred = shapes - shapes.mean(0)
        return cls(len(speech), shapes.mean(0), centred.T @ centred * len(speech) / len(shapes))

    def distance(self, other: "_Sound") -> float:
        covariance = (self.scatter + other.scatter) / (self.count + other.count)
        apart = self.mean - other.mean
        squared = apart @ np.linalg.solve(covariance + 1e-4 * np.eye(len(apart)), apart) / max(len(apart), 1)
        return float(squared / (1 / self.count + 1 / other.count + 1 / DRIFT_FRAMES))


@dataclass(frozen=True, eq=False)
class _Talker:
    utterances: list[Utterance] = field(default_factory=list)
    sound: _Sound | None = None
    system: System | None = None  # for which the next two were fitted
    stats: np.ndarray | None = None
    voice: Voice | None = None
    unfitted_frames: int = 0

    def after(self, utterance: Utterance, system: System) -> "_Talker":
        utterances = [*self.utterances, utterance]
        while len(utterances) > 1 and sum(len(heard.read_speech()) for heard in utterances) > REMEMBERED_FRAMES:
            utterances.pop(0)
        sound = _Sound.of(utterances, system.settings.energy_index)
        unfitted = self.unfitted_frames + len(utterance.read_speech())
        if self.system is system and unfitted < REFIT_GROWTH * sound.count:
            return replace(self, utterances=utterances, sound=sound, unfitted_frames=unfitted)
        stats = system.settings.steadied(np.sum([cmvn_stats(heard.read_speech()) for heard in utterances], axis=0))
        voice = system.voice_of([replace(heard, speaker_stats=stats) for heard in reversed(utterances)])
        return _Talker(utterances, sound, system, stats, voice)


class Talkers:
    def __init__(self) -> None:
        self.known: list[_Talker] = []  # the latest first

    def _likeliest(self, sound: _Sound) -> _Talker:
        distances = [sound.distance(talker.sound) if talker.sound else np.inf for talker in self.known]
        if distances:
            distances[0] *= LAST_TALKER_SHARE
        return [*self.known, _Talker()][np.argmin([*distances, SAME_TALKER])]

    def prepared(self, system: System, utterance: Utterance, remember: bool = True) -> Utterance:
        """What `System.prepare` gives, for an utterance that has its statics and its kept frames."""
        utterance = _levelled(system, utterance)
        before = self._likeliest(_Sound.of([utterance], system.settings.energy_index))
        talker = before.after(utterance, system)
        if remember:
            self.known = [talker, *(other for other in self.known if other is not before)][:MOST_TALKERS]
        return replace(utterance, speaker_stats=talker.stats, voice=talker.voice)
