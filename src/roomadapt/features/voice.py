"""What is fitted to one speaker."""

from typing import Any, NamedTuple

import numpy as np

from roomadapt.features.dynamics import affine
from roomadapt.features.settings import Features


class Voice(NamedTuple):
    """What was fitted to one speaker's speech just before decoding it."""

    matrix: np.ndarray  # (dim, dim + 1)
    own: Any = None  # whatever else the method fitted; its scorer finds it in the `Features`

    def applied_to(self, features: Features) -> Features:
        values = affine(features.values, self.matrix)
        return features._replace(values=values, untransformed=features.plain, own=self.own)
