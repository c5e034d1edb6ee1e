"""How sure the recogniser is: by how little its words fit worse than the best string of any phones.

That is the likelihood ratio of Young, "Detecting misrecognitions and out-of-vocabulary words", ICASSP 1994.
Speech that the grammar does not hold is forced into the wrong phones, or into silence, and falls far short.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roomadapt.features.settings import Features
from roomadapt.graphs.phone_loop import LOOP_ACOUSTIC_SCALE, LOOP_DURATION_SCALE, phone_loop
from roomadapt.hmm.system import System
from roomadapt.search.viterbi import BestPath, Pruning
from roomadapt.search.word_times import WordSpan

PRUNING = Pruning(LOOP_ACOUSTIC_SCALE, beam=7.0)
EVEN_LOSS, SPREAD = 2.0, 0.6  # per frame: the loss at which the confidence is a half, and how fast it falls there
SAT_SHARPNESS = 1.4  # such a model's losses are so much larger, on right and wrong words alike


class Confidence(NamedTuple):
    """From 0 to 1."""

    utterance: float
    words: list[float]


def with_a_scorer(system: System) -> System:
    """Without any method whose scores depend on the path, as then no two paths can be compared frame by frame."""
    kept = tuple(step for step in system.adaptations if not step.depends_on_path)
    if len(kept) == len(system.adaptations):
        return system
    return system.remembered("scored", lambda: replace(system, adaptations=kept))


def free_path(system: System, features: Features) -> BestPath:
    """The best string of any phones."""
    return system.search(features, phone_loop(system.transitions), PRUNING)


class Losses(NamedTuple):
    """By how much a path's log-likelihood is lower than the free one's, durations included."""

    by_frame: np.ndarray
    per_spoken_frame: float  # pauses would dilute it

    @classmethod
    def along(cls, system: System, features: Features, ids: np.ndarray, silence: frozenset[int]) -> "Losses":
        system = with_a_scorer(system)
        both = np.column_stack([free_path(system, features).ids, ids])
        about = system.transitions.ids
        # In one call, since a frame-wise scorer pays for each block of frames that it enters.
        scores = system.scorer(features).at(np.arange(len(ids)).repeat(2), about.pdf[both].ravel()).reshape(-1, 2)
        costs = system.remembered("loop costs", lambda: system.transition_costs(LOOP_DURATION_SCALE))
        scores = scores - costs[both] / LOOP_ACOUSTIC_SCALE
        losses = (scores[:, 0] - scores[:, 1]) / (SAT_SHARPNESS if system.alignment_gmm else 1)
        is_spoken = ~np.isin(about.phone[both], list(silence)).all(1)
        return cls(losses, float(losses.sum() / max(is_spoken.sum(), 1)))


def _as_confidence(loss: float) -> float:
    return float(0.5 - np.tanh((loss - EVEN_LOSS) / SPREAD / 2) / 2)


def confidence_in(
    system: System, features: Features, path: BestPath, spans: Sequence[WordSpan], silence: frozenset[int]
) -> Confidence:
    if len(path.ids) < len(features.values):
        return Confidence(0.0, [0.0] * len(spans))
    losses = Losses.along(system, features, path.ids, silence)
    words = [_as_confidence(losses.by_frame[start:end].sum() / max(end - start, 1)) for _, start, end in spans]
    return Confidence(_as_confidence(losses.per_spoken_frame) if path.is_complete else 0.0, words)
