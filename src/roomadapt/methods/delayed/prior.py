"""What rooms are like before any speech is heard: a typical one, and the ways in which others differ.

The parameters, laid end to end, are the typical room's plus `basis @ z`, where z is standard normal. Few
words then move few numbers, and with no transcript the first pass starts from a plausible room. Spreads
are of natural logs of power, and shapes across the bands are sums of a few cosines.
"""

from dataclasses import dataclass, fields, replace

import numpy as np

from roomadapt.features.mel import cosines
from roomadapt.hmm.system import System
from roomadapt.methods.delayed.gaussians import domain_of
from roomadapt.methods.delayed.room import Room

FITTED = [field.name for field in fields(Room) if field.type is np.ndarray and field.name != "lag_edges"]
SHAPE_TERMS = 5
EXPONENT = 0.4

LOG_GAINS = (-4.0, -3.8, -5.8)  # by lag group: a room of about 0.6 s
GAIN_SPREAD, GAIN_SHAPE_SPREAD = 0.6, 0.1  # of all groups together, as by the talker's distance
DECAY_SPREADS, DECAY_SHAPE_SHARE = (0.7, 1.1, 2.0), 0.2  # by lag group, as by T60
GROUP_SPREAD, GROUP_SHAPE_SPREAD = 0.25, 0.04  # of each group alone
NOISE_PERCENTILE, NOISE_OFFSET, NOISE_SPREAD, NOISE_SHAPE_SPREAD = 5, -4.0, 3.0, 0.5
VARIANCE_SHARE, VARIANCE_SPREAD, SINGLE_VARIANCE_SPREAD = 0.6, 0.1, 0.05  # var_r, against the model's average
UNMIXED_DOUBT = 4.0  # widens those two: single Gaussians span all speakers, and are a poor guide to var_r
SHRINK, SHRINK_SPREAD, SCALE_SPREAD = 0.85, 0.1, 0.05

# Mean normalisation has already removed the channel. What is left of h is the rise of the mean that the
# reflections caused, so it follows the gains. Left free, it would learn the calibration speaker instead.
NORMALISED_LEVEL, CHANNEL_PER_GAIN = -1.8, -0.5
NORMALISED_SPREADS, FREE_SPREADS = (0.3, 0.05), (2.0, 0.7)  # of the level, and of the shape


@dataclass(frozen=True)
class Prior:
    typical: Room
    basis: np.ndarray  # (parameters, coordinates)

    def room(self, coordinates: np.ndarray) -> Room:
        values, start, changed = flattened(self.typical) + self.basis @ coordinates, 0, {}
        for name in FITTED:
            shape = getattr(self.typical, name).shape
            changed[name] = values[start : start + np.prod(shape)].reshape(shape)
            start += np.prod(shape)
        return replace(self.typical, **changed)


def flattened(room: Room) -> np.ndarray:
    return np.concatenate([getattr(room, name).ravel() for name in FITTED])


def _shapes(terms: int, bands: int, level: float, shape: float) -> np.ndarray:
    """(bands, terms): cosines whose root mean squares are the spreads."""
    return cosines(terms, bands).T * np.sqrt(bands) * [level, *[shape] * (terms - 1)]


def prior_for(system: System, features: np.ndarray, scale: np.ndarray, lag_edges: np.ndarray) -> Prior:
    """`features` are all the calibration frames, which give the noise floor and any channel."""
    from scipy.linalg import block_diag

    gmm, mel, orders = system.gmm, domain_of(system.settings), system.settings.delta_order + 1
    bands, terms, flat = mel.num_bands, min(SHAPE_TERMS, mel.num_bands), mel.analysis.sum(1)
    is_normalised = system.settings.normalisation != "none"
    channel = NORMALISED_LEVEL * flat
    if not is_normalised:
        channel += (features.mean(0) - np.average(gmm.means, 0, system.gaussian_priors()) * scale)[: mel.num_ceps]
    quiet = np.percentile(np.log(mel.power(features)), NOISE_PERCENTILE, axis=0) + NOISE_OFFSET
    typical = Room(
        lag_edges,
        channel,
        log_gains=np.outer(LOG_GAINS, np.ones(bands)),
        log_noise=quiet @ cosines(terms, bands).T @ cosines(terms, bands),
        log_reflection_variance=np.average(np.log(VARIANCE_SHARE * gmm.variances * scale**2), 0, gmm.weights),
        delta_shrink=np.full(orders - 1, SHRINK),
        log_variance_scale=np.zeros(orders),
        exponent=EXPONENT,
        fits_voices=False,
    )

    channel_shapes = _shapes(mel.num_ceps, bands, *(NORMALISED_SPREADS if is_normalised else FREE_SPREADS))
    by_order = np.kron(np.eye(orders), np.ones((mel.num_ceps, 1)))
    doubt = UNMIXED_DOUBT if len(gmm.weights) < 2 * gmm.num_pdfs else 1.0
    independent = block_diag(
        mel.analysis @ channel_shapes / np.sqrt(np.maximum(np.arange(mel.num_ceps), 1)),
        np.kron(np.eye(len(LOG_GAINS)), _shapes(terms, bands, GROUP_SPREAD, GROUP_SHAPE_SPREAD)),
        _shapes(terms, bands, NOISE_SPREAD, NOISE_SHAPE_SPREAD),
        doubt * np.hstack([VARIANCE_SPREAD * by_order, SINGLE_VARIANCE_SPREAD * np.eye(gmm.dim)]),
        np.diag([*[SHRINK_SPREAD] * (orders - 1), *[SCALE_SPREAD] * orders]),
    )
    distance, decay = _shapes(terms, bands, GAIN_SPREAD, GAIN_SHAPE_SPREAD), _shapes(terms, bands, 1, DECAY_SHAPE_SHARE)
    gains = [np.hstack([distance, spread * decay]) for spread in DECAY_SPREADS]
    shared = np.vstack([is_normalised * CHANNEL_PER_GAIN * mel.analysis @ gains[1], *gains])
    return Prior(typical, np.hstack([np.pad(shared, ((0, len(independent) - len(shared)), (0, 0))), independent]))
