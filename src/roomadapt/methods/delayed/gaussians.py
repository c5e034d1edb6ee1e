"""The equations of `delayed` in numpy, for chosen pairs of a frame and a Gaussian. P is their number."""

from typing import NamedTuple

import numpy as np

from roomadapt.hmm.gmm import Gmm
from roomadapt.methods.delayed.dynamics import Trends
from roomadapt.methods.delayed.parameters import Parameters

FLOAT: type = np.float32  # for the large arrays


class Composed(NamedTuple):
    share: np.ndarray  # (P, bands): f
    contrasts: np.ndarray  # (orders - 1, P, bands): g times the direct sound's trend, less the reflection's
    direct: np.ndarray  # (P, dim): w
    scaled: np.ndarray  # (P, dim): k var
    floor: np.ndarray  # (dim,): var_r
    means: np.ndarray  # (P, dim)
    variances: np.ndarray  # (P, dim)


class Gaussians(NamedTuple):
    trends: Trends
    spectra: np.ndarray  # (orders, P, bands)
    remainders: np.ndarray  # (P, dim)
    variances: np.ndarray  # (P, dim)

    @classmethod
    def of(cls, trends: Trends, gmm: Gmm) -> "Gaussians":
        arrays = trends.spectra(gmm.means), (gmm.means - trends.offset) @ trends.remainder, gmm.variances
        return cls(trends, *(array.astype(FLOAT) for array in arrays))

    def chosen(self, gaussians: np.ndarray) -> "Gaussians":
        return Gaussians(self.trends, *(array.take(gaussians, axis=-2) for array in self[1:]))

    def scaled_variances(self, room: Parameters) -> np.ndarray:
        """k var."""
        return self.variances * FLOAT(np.exp(room.log_variance_scale @ self.trends.order_parts))

    def composed(self, room: Parameters, late: np.ndarray) -> Composed:
        """`late` is (orders, P, bands): the trends of log r."""
        trends = self.trends
        log_direct = self.spectra[0] + FLOAT(trends.bands.synthesis @ room.channel)
        ratio = np.exp(np.minimum(room.exponent * (log_direct - late[0]), 80))  # float32 ends at e^88
        share = ratio / (1 + ratio)
        contrasts = FLOAT(room.delta_shrink)[:, None, None] * self.spectra[1:] - late[1:]
        spectra = late + np.concatenate([np.log(1 + ratio)[None] / room.exponent, share * contrasts])
        direct = share @ FLOAT(np.outer(np.ones(share.shape[1]), 1 - trends.untouched) / share.shape[1])
        direct += FLOAT(trends.untouched)
        means = trends.features(spectra) + direct * self.remainders + FLOAT(trends.offset)
        scaled = self.scaled_variances(room)
        floor = FLOAT(room.reflection_variance(trends))
        return Composed(share, contrasts, direct, scaled, floor, means, floor + direct * (scaled - floor))
