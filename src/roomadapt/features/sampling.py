"""Choosing part of the speech where all of it would be more than enough."""

import math
from collections.abc import Sequence
from typing import TypeVar

Item = TypeVar("Item")


def spread_evenly(items: Sequence[Item], wanted_frames: int, total_frames: int) -> list[Item]:
    """Evenly spaced items that hold about `wanted_frames` of their total; all of them if that is no more."""
    count = min(math.ceil(len(items) * wanted_frames / total_frames), len(items))
    return [items[index * len(items) // count] for index in range(count)]
