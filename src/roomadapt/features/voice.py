"""What is fitted to one speaker."""

from typing import NamedTuple

import numpy as np

from roomadapt.features.dynamics import affine
from roomadapt.features.settings import Features


class Voice(NamedTuple):
    """What was fitted to one speaker's speech just before decoding it."""

    channel: np.ndarray | None  # (cepstra,)
    matrix: np.ndarray  # (dim, dim + 1)

    def applied_to(self, features: Features) -> Features:
        values = affine(features.values, self.matrix)
        return features._replace(values=values, untransformed=features.plain, channel=self.channel)
