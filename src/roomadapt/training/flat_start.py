"""The first alignment, made with no model: frames are shared evenly among states.

Likelihood hardly cares where a boundary lies: with deltas, the last state of one phone can learn a transition as well
as the first state of the next. So a flat start settles with all its boundaries early or late together, by 10 ms or so,
and every later stage keeps that. The trainer therefore centres them. For a few passes all the states of a phone share
one Gaussian, which cannot tell the phone's start from its end, and so puts each boundary where one sound gives way to
the next. The states then start again from even shares of their phone.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from roomadapt.kaldi.alignments import PhoneSpan
from roomadapt.kaldi.fst import Fst
from roomadapt.kaldi.topology import Topology
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.kaldi.tree import Tree


def shortest_pronunciation(phones: Fst) -> list[int]:
    queue, seen = deque([(phones.start, [0])]), {phones.start}
    while True:
        state, path = queue.popleft()
        if phones.finals[state] < np.inf:
            return [phone for phone in path if phone]
        for phone, _, _, target in phones.leaving(state):
            if target not in seen:
                seen.add(target)
                queue.append((target, [*path, phone]))


def even_spans(phones: Sequence[int], num_frames: int, topology: Topology) -> list[PhoneSpan]:
    states = np.cumsum([0, *(len(topology[phone]) - 1 for phone in phones)])
    bounds = (states * num_frames // states[-1]).tolist()
    return [PhoneSpan(*span) for span in zip(phones, bounds, bounds[1:], strict=False)]


def even_pdfs(spans: Sequence[PhoneSpan], num_frames: int, topology: Topology, monophones: Tree) -> np.ndarray:
    """Return the pdf of each frame, or -1 where no span covers it."""
    pdfs = np.full(num_frames, -1)
    for phone, start, end in spans:
        states = np.array([monophones.pdf([phone], state.pdf_class) for state in topology[phone][:-1]])
        length = max(min(end, num_frames) - start, 0)
        pdfs[start : start + length] = states[np.arange(length) * len(states) // max(length, 1)]
    return pdfs


def pooled_by_phone(moments: np.ndarray, monophones: TransitionModel, silence: frozenset[int]) -> np.ndarray:
    """Give each pdf the sum of its phone's `moments`. The states of silence keep their own."""
    pooled, (phones, _, pdfs) = moments.copy(), monophones.triples.T
    for phone in set(phones.tolist()) - silence:
        own = np.unique(pdfs[phones == phone])
        pooled[own] = moments[own].sum(0)
    return pooled
