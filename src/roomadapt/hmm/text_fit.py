"""How badly speech fits its text: how much likelier its frames are when any phone may follow any other.

That is the goodness of pronunciation of Witt and Young, "Phone-level pronunciation scoring and assessment for
interactive language learning", Speech Communication, 2000, with its sign turned. A hard voice or a bad room lowers
both likelihoods, and a wrong word only that of the text.
"""

import numpy as np

from roomadapt.graphs.phone_loop import phone_loop
from roomadapt.hmm.system import System
from roomadapt.search.scorer import Scorer
from roomadapt.search.viterbi import Pruning, best_path

DURATION_SCALE, PHONE_COST = 0.4, 1.5
PRUNING = Pruning(acoustic_scale=0.1, beam=5.0)
WINDOW_SECONDS = 0.5  # about a word


def path_scores(system: System, scorer: Scorer, ids: np.ndarray) -> np.ndarray:
    return scorer.at(np.arange(len(ids)), system.transitions.ids.pdf[ids])


def free_scores(system: System, scorer: Scorer) -> np.ndarray:
    """(frames,): the log-likelihoods along the best path through any phones."""
    loop = system.remembered("free phones", lambda: phone_loop(system.transitions, DURATION_SCALE, PHONE_COST))
    return path_scores(system, scorer, best_path(loop, scorer, PRUNING).ids)


def misfits(system: System, scorer: Scorer, free: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """(frames,): in nats a frame, averaged over a window around each."""
    window = min(round(WINDOW_SECONDS / system.settings.frame_seconds), len(ids)) or 1
    return np.convolve(free - path_scores(system, scorer, ids), np.ones(window) / window, "same")
