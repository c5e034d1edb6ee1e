"""How badly speech fits its text: how much likelier its frames are when any phone may follow any other.

That is the goodness of pronunciation of Witt and Young, "Phone-level pronunciation scoring and assessment for
interactive language learning", Speech Communication, 2000, with its sign turned. A hard voice or a bad room lowers
both likelihoods, and a wrong word only that of the text.
"""

import numpy as np

from roomadapt.hmm.system import System
from roomadapt.search.scorer import Scorer

WINDOW_SECONDS = 0.5  # about a word


def path_scores(system: System, scorer: Scorer, ids: np.ndarray) -> np.ndarray:
    return scorer.at(np.arange(len(ids)), system.transitions.ids.pdf[ids])


def misfits(system: System, scorer: Scorer, free: np.ndarray, ids: np.ndarray) -> np.ndarray:
    """(frames,): in nats a frame, averaged over a window around each. `free` are the scores of the free path."""
    window = min(round(WINDOW_SECONDS / system.settings.frame_seconds), len(ids)) or 1
    return np.convolve(free - path_scores(system, scorer, ids), np.ones(window) / window, "same")
