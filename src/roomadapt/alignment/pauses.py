"""Putting back the frames that were cut away before the search, so that an alignment covers the whole recording."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from roomadapt.kaldi.transitions import TransitionModel

REACH = 30  # frames that a cut may move, to lie in a pause or between words


def _shortest_pass(transitions: TransitionModel, phone: int | None) -> np.ndarray:
    """Return the fewest ids that lead through the phone, one of which has a self-loop, or none."""
    about = transitions.ids
    forward = np.flatnonzero((about.phone == phone) & ~about.is_loop)
    queue: deque[tuple[int, list[int]]] = deque([(0, [])])
    seen = set()
    while queue:
        state, ids = queue.popleft()
        if ids and about.ends_phone[ids[-1]]:
            return np.array(ids if transitions.loop_id[ids].any() else [], np.int32)
        if state not in seen:
            seen.add(state)
            queue += ((about.destination[id_], [*ids, id_]) for id_ in forward[about.state[forward] == state])
    return np.zeros(0, np.int32)


def _nearest(places: np.ndarray, place: int) -> tuple[float, int]:
    """Return the distance to the nearest of the sorted `places`, and that place."""
    index = int(np.searchsorted(places, place))
    near = places[max(index - 1, 0) : index + 1].tolist()
    return min(((abs(other - place), other) for other in near), default=(np.inf, place))


def with_pauses(
    ids: np.ndarray,
    kept: np.ndarray,
    num_frames: int,
    word_edges: Sequence[int],
    pause: int | None,
    transitions: TransitionModel,
) -> tuple[np.ndarray, np.ndarray]:
    """Return reordered ids for all the frames, and the frame at which each of the kept frames' `ids` now stands.

    A cut lengthens the `pause` phone that it touches, or becomes a new one between two words. Far from both, as
    where the sound drops out in a word, it lengthens the state that it interrupts.
    """
    loops = transitions.loop_id[ids]
    can_stay = 1 + np.flatnonzero(loops)
    in_pause = can_stay[transitions.ids.phone[ids[can_stay - 1]] == pause]
    between = np.unique([0, *word_edges, len(ids)])
    passage = _shortest_pass(transitions, pause)
    gaps = np.diff([-1, *kept, num_frames]) - 1
    fillings = []
    for cut in np.flatnonzero(gaps).tolist():
        size = int(gaps[cut])
        to_pause, pause_place = _nearest(in_pause, cut)
        to_edge, edge_place = _nearest(between, cut)
        reach = min(REACH, size)
        if to_edge <= reach and to_edge + 1 < to_pause and 0 < len(passage) <= size:
            stays = 1 + int(transitions.loop_id[passage].nonzero()[0][0])
            waiting = np.full(size - len(passage), transitions.loop_id[passage[stays - 1]])
            fillings.append((edge_place, 1, np.concatenate([passage[:stays], waiting, passage[stays:]])))
        else:
            place = pause_place if to_pause <= reach + 1 else _nearest(can_stay, cut)[1]
            fillings.append((place, 0, np.full(size, loops[place - 1])))
    fillings.sort(key=lambda filling: filling[:2])  # at one place, a state stays before a new phone begins
    places = np.repeat([place for place, _, _ in fillings], [len(filling) for _, _, filling in fillings]).astype(int)
    whole = np.insert(ids, places, np.concatenate([ids[:0], *(filling for _, _, filling in fillings)]))
    own = np.arange(len(ids))
    return whole, own + np.searchsorted(places, own, side="right")
