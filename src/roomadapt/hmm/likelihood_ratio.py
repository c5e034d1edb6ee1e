"""The misfit of a path: how much likelier its frames are on the phone-loop path, where any phone may follow any other.

A hard speaker or a bad room lowers both likelihoods, and a wrong word only that of the path. For recognised words it
gives a confidence (Young, "Detecting misrecognitions and out-of-vocabulary words", ICASSP 1994). For a transcript it
is the goodness of pronunciation with its sign turned (Witt and Young, Speech Communication, 2000). Both sides count
the durations of the states.
"""

from typing import NamedTuple

import numpy as np

from roomadapt.features.settings import Features
from roomadapt.graphs.phone_loop import LOOP_ACOUSTIC_SCALE, LOOP_DURATION_SCALE, phone_loop
from roomadapt.hmm.system import System
from roomadapt.search.scorer import Scorer
from roomadapt.search.viterbi import BestPath, Pruning

PRUNING = Pruning(LOOP_ACOUSTIC_SCALE, beam=7.0)


def phone_loop_path(system: System, features: Features) -> BestPath:
    return system.search(features, phone_loop(system.transitions), PRUNING)


def path_scores(system: System, scorer: Scorer, ids: np.ndarray) -> np.ndarray:
    """Return the log-likelihood of each frame on a path of transition-ids."""
    return scorer.at(np.arange(len(ids)), system.transitions.ids.pdf[ids])


class LikelihoodRatio(NamedTuple):
    """One segment's phone-loop path, against which its other paths are judged."""

    system: System
    scorer: Scorer
    loop_ids: np.ndarray
    loop_scores: np.ndarray

    @classmethod
    def of(cls, system: System, features: Features) -> "LikelihoodRatio":
        system = system.path_independent()
        scorer, ids = system.scorer(features), phone_loop_path(system, features).ids
        return cls(system, scorer, ids, path_scores(system, scorer, ids))

    def misfits(self, ids: np.ndarray) -> np.ndarray:
        """Return the log ratio at each frame, in nats."""
        system = self.system
        costs = system.remembered("loop costs", lambda: system.transition_costs(LOOP_DURATION_SCALE))
        durations = (costs[ids] - costs[self.loop_ids]) / LOOP_ACOUSTIC_SCALE
        return (self.loop_scores - path_scores(system, self.scorer, ids) + durations) / system.sharpness

    def per_spoken_frame(self, misfits: np.ndarray, ids: np.ndarray, silence: frozenset[int]) -> float:
        """Average the `misfits` of the path `ids`, without the pauses of both paths, which would dilute them."""
        phones = self.system.transitions.ids.phone[np.array([ids, self.loop_ids])]
        return float(misfits.sum() / max((~np.isin(phones, list(silence)).all(0)).sum(), 1))
