"""What `delayed` fits anew for each speaker that it is asked to decode, from that speaker's own speech.

Ten words fix a room, but not where each later talker stands, how loud the noise is by then, or the channel that mean
normalisation leaves. So each round of the voice fit (`hmm.voices`) first moves the room, by Fisher scoring under a
Gaussian prior, and then fits the transform W against the composed Gaussians.

The reflection is of the same voice as the direct sound, so W moves it too. A composed mean then holds (1 - w) W r,
which is taken to the other side: W is fitted to bring y - (1 - w) r to the rest of the mean.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomadapt.features.dynamics import affine
from roomadapt.features.settings import Features
from roomadapt.features.voice import Voice
from roomadapt.hmm.gmm import Gmm, Pairs
from roomadapt.hmm.speaker_transforms import Speaker, Targets
from roomadapt.hmm.system import System
from roomadapt.methods.delayed.composer import Composer
from roomadapt.methods.delayed.dynamics import Trends
from roomadapt.methods.delayed.history import Heard
from roomadapt.methods.delayed.objective import Objective
from roomadapt.methods.delayed.parameters import Parameters
from roomadapt.methods.delayed.prior import Prior, speaker_basis
from roomadapt.search.scorer import Scorer

FIRST_STEPS = 2  # later fits take one
LONGEST_STEP = 2.5  # in logs of power or variance: a noise that lies under the reflection has a slope but no curvature
ACROSS_ORDERS = 2.0  # so much firmer is the prior on mixing statics with deltas
HELD = 1e12  # the prior's precision for an element that must not move


class SpeakersRoom(NamedTuple):
    room: Parameters
    warp: np.ndarray | None = None  # as from `Trends.warp`

    def late(self, heard: Heard, trends: Trends) -> np.ndarray:
        """(orders, frames, bands): the trends of log r, in the speaker's voice."""
        return trends.warped(self.room.late_trends(heard, trends.bands), self.warp)


class SpeakerInRoom(Speaker):
    def __init__(self, room: Parameters, system: System, gmm: Gmm, excerpts: Sequence[Features], stride: int) -> None:
        super().__init__(gmm, excerpts, stride)
        self.composer = Composer.of(room, system, excerpts)
        self.trends = trends = self.composer.trends
        self.heard = self.composer.heard(excerpts).cut(slice(None, None, stride))
        start = room.with_floor(self.heard.floor.mean(0, dtype=float)[: len(room.log_noise)])
        self.prior = Prior(start, system.remembered("speaker's basis", lambda: speaker_basis(trends, gmm), trends))
        self.coordinates = np.zeros(self.prior.basis.shape[1])
        self.voice = self.voice._replace(own=SpeakersRoom(start))

    def _moved(self, count: int | None) -> Heard:
        heard = self.heard.cut(slice(count))
        return heard._replace(values=affine(heard.values, self.voice.matrix))

    def scorer(self, gmm: Gmm, count: int | None) -> Scorer:
        heard, own = self._moved(count), self.voice.own
        return self.composer.scoring(gmm).scorer(heard.values, own.late(heard, self.trends), own.room)

    def refit(self, labels: np.ndarray, weights: np.ndarray, prior: np.ndarray) -> None:
        trends, matrix = self.trends, self.voice.matrix
        pairs = Pairs(np.arange(len(labels)), labels, weights)
        objective = Objective(self._moved(len(labels)), self.composer.gaussians, pairs, self.voice.own.warp)
        room = self.voice.own.room
        for _ in range(1 if self.coordinates.any() else FIRST_STEPS):
            room = self._stepped(objective, room)
        _, late, composed = objective.compose(room)
        reflected = (1 - composed.share.mean(1, keepdims=True)) * trends.features(late)
        means = composed.means - affine(reflected, matrix[:, :-1])
        targets = Targets(self.values[: len(labels)] - reflected, means, composed.variances)
        matrix = targets.transform(weights, self._firmer(prior), matrix)
        self.voice = Voice(matrix, SpeakersRoom(room, trends.warp(matrix)))

    def _stepped(self, objective: Objective, room: Parameters) -> Parameters:
        basis, point = self.prior.basis, objective.compose(room)
        gradient = objective.gradient(room, point) @ basis - self.coordinates
        step = np.linalg.solve(objective.information(point, basis) + np.eye(len(gradient)), gradient)
        length = np.abs(basis[len(room.channel) :] @ step).max()
        self.coordinates += step * LONGEST_STEP / max(length, LONGEST_STEP)
        return self.prior.room(self.coordinates)

    def _firmer(self, prior: np.ndarray) -> np.ndarray:
        """The transform's prior. Pitch is left as it is, and so is an unscored C0, which only det W would move."""
        trends, settings = self.trends, self.composer.settings
        firmer = prior.copy()
        if settings.lda is None:
            firmer[:, :-1] *= np.where(trends.order_parts.T @ trends.order_parts, 1, ACROSS_ORDERS)
        is_held = trends.untouched > 0.99
        if not settings.score_energy:
            is_held |= settings.level_direction(len(prior)) > 0.99
        firmer[is_held] = HELD
        firmer[:, np.append(is_held, False)] = HELD
        return firmer
