"""The numbers that describe a room, and the late reflection that they predict."""

from dataclasses import dataclass, replace

import numpy as np

from roomadapt.methods.delayed.band_mapping import BandMapping
from roomadapt.methods.delayed.bands import Bands
from roomadapt.methods.delayed.history import History

FITTED = ("channel", "log_gains", "log_noise", "log_reflection_variance", "delta_shrink", "log_variance_scale")
NOISE_OFFSET = -4.0  # the usual log n, against the floor, most of which is reflection
NOISY_OFFSET = -2.5  # babble or a machine 14 dB under the speech gives about -2
REVERBERANT_LOG_GAIN = -7.2  # the AIR booth has about -8.6, and its office -5


@dataclass(frozen=True, eq=False)
class Parameters:
    lag_edges: np.ndarray  # (groups + 1,) frames: group k runs from edge k up to edge k + 1
    channel: np.ndarray  # (cepstra,): h
    log_gains: np.ndarray  # (groups, bands): log a
    log_noise: np.ndarray  # (bands,): log n
    log_reflection_variance: np.ndarray  # (dim,): log var_r
    delta_shrink: np.ndarray  # (orders - 1,): g
    log_variance_scale: np.ndarray  # (orders,): log k
    exponent: float  # p
    log_floor: np.ndarray  # (bands,): the quietest frames' level where n was fitted; empty if that is not known
    energy_shares: np.ndarray  # (bands,); empty unless the energy has overwritten C0

    def __post_init__(self) -> None:
        if not 0.05 <= self.exponent <= 1:
            raise ValueError("exponent is out of range")

    def late_parts(self, history: History, bands: Bands) -> np.ndarray:
        """Return (groups + 1, rows, bands): what each group adds to r(t), then the noise, which follows the floor."""
        dtype = history.past.dtype
        log_noise = np.broadcast_to((self.log_noise @ bands.spread).astype(dtype), history.floor.shape)
        if len(self.log_floor):
            log_noise = log_noise + history.floor - (self.log_floor @ bands.spread).astype(dtype)
        gains = np.exp(self.log_gains @ bands.spread).astype(dtype)
        return np.concatenate([history.past * gains[:, None], np.exp(log_noise)[None]])

    def late_deltas(self, history: History, bands: Bands) -> np.ndarray:
        """Return the deltas of log r, as (orders, frames, bands)."""
        return history.deltas(np.log(self.late_parts(history, bands).sum(0)))

    def reflection_variance(self, mapping: BandMapping) -> np.ndarray:
        """Return var_r, in the units of the model."""
        return np.exp(self.log_reflection_variance) / mapping.scale**2

    def with_floor(self, log_floor: np.ndarray) -> "Parameters":
        """Give this floor to a room that did not record its own, and bring its noise to just under it."""
        if len(self.log_floor):
            return self
        log_noise = np.clip(self.log_noise, log_floor + NOISE_OFFSET, log_floor)
        return replace(self, log_noise=log_noise, log_floor=log_floor)

    @property
    def is_reverberant(self) -> bool:
        """Whether it reverberates more than a booth does."""
        return bool(self.log_gains[:2].mean() > REVERBERANT_LOG_GAIN)

    @property
    def is_noisy(self) -> bool:
        """Whether the floor is noise, more than it is reflection."""
        return bool(len(self.log_floor) and (self.log_noise - self.log_floor).mean() > NOISY_OFFSET)

    def flattened(self) -> np.ndarray:
        return np.concatenate([getattr(self, name).ravel() for name in FITTED])
