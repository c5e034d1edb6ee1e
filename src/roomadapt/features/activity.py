"""Where in a recording the speech is."""

import numpy as np

from roomadapt.features.mel import MelDomain
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions

LEAD_SECONDS, TAIL_SECONDS = 0.4, 0.5


def speech_frames(statics: np.ndarray, mfcc: MfccOptions | None) -> np.ndarray | None:
    """The frames of speech, with a short pause around it, in order. None if that is all of them."""
    if mfcc is None or mfcc.use_energy or isinstance(mfcc, MelPowerOptions) or not len(statics):
        return None
    level = 10 / np.log(10) * statics[:, : mfcc.dim] @ MelDomain.of(mfcc).synthesis.mean(0)
    loud = np.flatnonzero(level > level.max() - 30)
    lead, tail = (round(1000 * seconds / mfcc.frame_shift) for seconds in (LEAD_SECONDS, TAIL_SECONDS))
    kept = np.unique(np.clip(loud[:, None] + np.arange(-lead, tail + 1), 0, len(statics) - 1))
    return kept if len(kept) < len(statics) else None
