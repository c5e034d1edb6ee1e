"""The equations of `delayed` in numpy, for chosen pairs of a frame and a Gaussian. P is their number."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from roomadapt.features.mel import MelDomain
from roomadapt.features.settings import FeatureSettings
from roomadapt.hmm.gmm import Gmm

if TYPE_CHECKING:
    from roomadapt.methods.delayed.room import Room

ACOUSTIC_SCALE = 0.13
FLOAT: type = np.float32  # for the large arrays


def domain_of(settings: FeatureSettings) -> MelDomain:
    """A spectrum of 13 cosines is fixed by about as many points, so composing in all 23 bands is waste."""
    num_ceps = settings.mel_domain("delayed").num_ceps
    return MelDomain.of(settings.mfcc, num_ceps + num_ceps % 2)


def by_order(values: np.ndarray, size: int) -> np.ndarray:
    """(P, orders * size) to (orders, P, size)."""
    return np.ascontiguousarray(values.reshape(len(values), values.shape[1] // size, size).transpose(1, 0, 2), FLOAT)


class Composed(NamedTuple):
    share: np.ndarray  # (P, bands): f
    contrasts: np.ndarray  # (orders - 1, P, bands): g B mu_delta - delta log r
    scaled: np.ndarray  # (orders, P, cepstra): k var
    means: np.ndarray  # (orders, P, cepstra)
    variances: np.ndarray  # (orders, P, cepstra)


class Gaussians:
    """The P `chosen` of a model's, with any variance normalisation undone by `scale`: (dim,) or (P, dim)."""

    def __init__(self, mel: MelDomain, gmm: Gmm, chosen: np.ndarray, scale: np.ndarray) -> None:
        self.mel = mel
        self.spectra = by_order(gmm.means[chosen] * scale, mel.num_ceps) @ FLOAT(mel.synthesis.T)
        self.variances = by_order(gmm.variances[chosen] * scale**2, mel.num_ceps)

    def composed(self, room: "Room", log_late: np.ndarray) -> Composed:
        """`log_late` is (orders, P, bands): log r, then its deltas."""
        log_direct = self.spectra[0] + FLOAT(self.mel.synthesis @ room.channel)
        ratio = np.exp(np.minimum(room.exponent * (log_direct - log_late[0]), 80))  # float32 ends at e^88
        share = ratio / (1 + ratio)
        contrasts = FLOAT(room.delta_shrink)[:, None, None] * self.spectra[1:] - log_late[1:]
        log_mel = log_late + np.concatenate([np.log(1 + ratio)[None] / room.exponent, share * contrasts])
        scaled = self.variances * FLOAT(np.exp(room.log_variance_scale))[:, None, None]
        floor = FLOAT(np.exp(room.log_reflection_variance)).reshape(len(scaled), 1, -1)
        variances = floor + share.mean(1)[:, None] * (scaled - floor)
        return Composed(share, contrasts, scaled, log_mel @ FLOAT(self.mel.analysis.T), variances)
