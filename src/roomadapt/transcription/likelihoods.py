"""An utterance's log-likelihoods as a table with a row for every frame, for Kaldi's decoders."""

from collections.abc import Sequence

import numpy as np

from roomadapt.features.utterance import Segment, Utterance
from roomadapt.hmm.speaker_transforms import pause_pdfs
from roomadapt.hmm.system import System

CUT_FRAME_SCORE = -50.0  # of speech, against 0 for a pause; a word can still get across a short dropout


def likelihood_table(system: System, item: tuple[Utterance, Sequence[Segment]]) -> np.ndarray:
    """Return the scores that `decode` searches, with the frames that the front end cut scored as a pause."""
    utterance, segments = item
    lengths = [len(segment.read_statics()) if segment.is_whole else segment.frames[-1] + 1 for segment in segments]
    is_whole = len(segments) == 1 and segments[0].is_whole
    num_frames = lengths[0] if is_whole else max([len(utterance.read_statics()), *lengths])
    is_pause = system.remembered("pause pdfs", lambda: pause_pdfs(system.settings, system.transitions, system.gmm))
    table = np.tile(np.where(is_pause, 0.0, CUT_FRAME_SCORE).astype(np.float32), (num_frames, 1))
    for segment in segments:
        table[segment.frames] = system.log_likelihoods(segment)
    return table
