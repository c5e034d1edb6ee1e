"""The mean and the voice for stretches of speech whose talkers nobody has named.

A few words tell little of either, so each stretch joins the talker whom it sounds most like, by the
Mahalanobis distance between their mean cepstra. Another voice or position is too far from all, and starts afresh.
The level is never shared.
"""

import copy
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np

from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.utterance import Utterance
from roomadapt.features.voice import Voice
from roomadapt.hmm.system import System

MOST_TALKERS, REMEMBERED_FRAMES = 24, 5000
AHEAD_FRAMES = 15_000
REFIT_GROWTH = 0.2  # a talker is fitted again when so much more of them has been heard
PAUSE_PERCENTILE, LOUD_PERCENTILE = 30, 85
# The distance between two samples of one talker goes as 1 / frames of each, and never quite vanishes.
SAME_TALKER, DRIFT_FRAMES = 43.0, 300
LAST_TALKER_SHARE = 0.75  # of the distance, since a talker tends to go on
Item = TypeVar("Item")


def _levelled(system: System, utterance: Utterance) -> Utterance:
    energy, statics = system.settings.energy_index, utterance.read_statics().copy()
    if system.settings.normalisation == "speaker":
        statics[:, energy] -= np.percentile(utterance.read_speech()[:, energy], LOUD_PERCENTILE)
    return replace(utterance, statics=statics, audio=None)


class _Sound(NamedTuple):
    """Of the spectrum's shape in the louder frames, since the share of pauses varies."""

    frames: int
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
        covariance = (self.scatter + other.scatter) / (self.frames + other.frames)
        apart = self.mean - other.mean
        squared = apart @ np.linalg.solve(covariance + 1e-4 * np.eye(len(apart)), apart) / max(len(apart), 1)
        return float(squared / (1 / self.frames + 1 / other.frames + 1 / DRIFT_FRAMES))


class _Talker:
    def __init__(self, utterance: Utterance, sound: _Sound) -> None:
        self.utterances, self.sound = [utterance], sound
        self.unfitted_frames = 0
        self.fit: tuple[System, np.ndarray, Voice | None] | None = None

    def add(self, utterance: Utterance, energy: int) -> None:
        self.utterances.append(utterance)
        while sum(len(heard.read_speech()) for heard in self.utterances[1:]) > REMEMBERED_FRAMES:
            self.utterances.pop(0)
        self.sound = _Sound.of(self.utterances, energy)
        self.unfitted_frames += len(utterance.read_speech())

    def stats_and_voice(self, system: System) -> tuple[np.ndarray, Voice | None]:
        if not self.fit or self.fit[0] is not system or self.unfitted_frames > REFIT_GROWTH * self.sound.frames:
            stats = system.settings.steadied(np.sum([cmvn_stats(heard.read_speech()) for heard in self.utterances], 0))
            voice = system.voice_of([replace(heard, speaker_stats=stats) for heard in self.utterances])
            self.fit, self.unfitted_frames = (system, stats, voice), 0
        return self.fit[1:]


class Talkers:
    """Utterances come with their statics and their kept frames. Each is met, if possible well before it is needed."""

    def __init__(self) -> None:
        self.known: list[_Talker] = []  # the latest first

    def _likeliest(self, sound: _Sound, last_share: float) -> _Talker | None:
        distances = [sound.distance(talker.sound) for talker in self.known]
        if distances:
            distances[0] *= last_share
        return [*self.known, None][np.argmin([*distances, SAME_TALKER])]

    def meet(self, system: System, utterance: Utterance) -> _Talker:
        utterance, energy = _levelled(system, utterance), system.settings.energy_index
        sound = _Sound.of([utterance], energy)
        if talker := self._likeliest(sound, LAST_TALKER_SHARE):
            talker.add(utterance, energy)
            self.known.remove(talker)
        self.known = [talker or _Talker(utterance, sound), *self.known][:MOST_TALKERS]
        return self.known[0]

    def met_ahead(
        self, system: Callable[[], System], items: Iterable[Item], speech_of: Callable[[Item], Utterance | None]
    ) -> Iterator[Item]:
        """The items, each after some minutes of the speech behind it have been met.

        But a talker who goes on for long must not forget an utterance before its turn has come.
        """
        waiting: deque[tuple[Item, _Talker | None, int]] = deque()
        frames_ahead: Counter[_Talker | None] = Counter()
        for item in items:
            utterance = speech_of(item)
            talker = self.meet(system(), utterance) if utterance else None
            waiting.append((item, talker, len(utterance.read_speech()) if utterance else 0))
            frames_ahead[talker] += waiting[-1][2]
            while frames_ahead.total() > AHEAD_FRAMES or frames_ahead[talker] > REMEMBERED_FRAMES / 2:
                ready, speaker, length = waiting.popleft()
                frames_ahead -= Counter({speaker: length})
                yield ready
        yield from (ready for ready, _, _ in waiting)

    def prepared(self, system: System, utterance: Utterance) -> Utterance:
        """What `System.prepare` gives. Who spoke is decided again, as more may be known by now."""
        utterance = _levelled(system, utterance)
        sound = _Sound.of([utterance], system.settings.energy_index)
        stats, voice = (self._likeliest(sound, 1.0) or _Talker(utterance, sound)).stats_and_voice(system)
        return replace(utterance, speaker_stats=stats, voice=voice)

    def previewed(self, system: System, utterance: Utterance) -> Utterance:
        """The same, with nothing learnt or fitted that later results could depend on."""
        copied = Talkers()
        copied.known = list(map(copy.copy, self.known))
        return copied.prepared(system, utterance)
