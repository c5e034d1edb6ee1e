"""The parameters of a room, and the late reflection that they predict."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from roomadapt.features.dynamics import add_deltas, shifted
from roomadapt.features.mel import LOG_POWER_LIMIT, MelDomain
from roomadapt.features.settings import Features, FeatureSettings
from roomadapt.hmm.lanes import in_blocks
from roomadapt.hmm.scorer import Scorer
from roomadapt.hmm.system import Adaptation, Candidates, Shapes, System
from roomadapt.methods.delayed.scoring import ORDERS, FrameArrays, ModelArrays, fold, score_delayed


def domain_of(settings: FeatureSettings) -> MelDomain:
    """A spectrum of 13 cosines is fixed by about as many points, so composing in all 23 bands is waste."""
    num_ceps = settings.mel_domain(Room.name).num_ceps
    return MelDomain.of(settings.mfcc, num_ceps + num_ceps % 2)


def past_power(power: np.ndarray, lag_edges: np.ndarray) -> np.ndarray:
    """(groups, frames, bands): each group's mean of earlier spectra. The first frame stands for those before."""
    groups = zip(lag_edges.tolist(), lag_edges[1:].tolist(), strict=False)
    return np.array([sum(shifted(power, -lag) for lag in range(a, b)) / (b - a) for a, b in groups])


def _by_order(values: np.ndarray, orders: int, filler: float = 0.0) -> np.ndarray:
    """(n, orders * size) to (n, size, ORDERS)."""
    split = values.reshape(len(values), orders, values.shape[1] // orders)
    padded = np.full((len(values), split.shape[2], ORDERS), filler, np.float32)
    padded[:, :, :orders] = split.transpose(0, 2, 1)
    return padded


def _in_pairs(values: np.ndarray, mel: MelDomain, filler: float = 0.0) -> np.ndarray:
    """(n, cepstra, ...) with C0 first, even where HTK's order has it last, and an even number of cepstra."""
    ordered = np.roll(values, -np.abs(mel.analysis.sum(1)).argmax(), axis=1)
    return np.concatenate([ordered, np.full_like(ordered[:, : mel.num_ceps % 2], filler)], axis=1)


@dataclass(frozen=True, eq=False)
class Room(Adaptation):
    name: ClassVar[str] = "delayed"

    lag_edges: np.ndarray  # (groups + 1,) frames: group k runs from edge k up to edge k + 1
    channel: np.ndarray  # (cepstra,): h
    log_gains: np.ndarray  # (groups, bands): log a
    log_noise: np.ndarray  # (bands,): log n
    log_reflection_variance: np.ndarray  # (dim,): log var_r
    delta_shrink: np.ndarray  # (orders - 1,): g
    log_variance_scale: np.ndarray  # (orders,): log k

    def shapes(self, system: System) -> Shapes:
        mel = domain_of(system.settings)
        orders = system.settings.delta_order + 1
        groups = len(self.log_gains)
        return {
            "lag_edges": (groups + 1,),
            "channel": (mel.num_ceps,),
            "log_gains": (groups, mel.num_bands),
            "log_noise": (mel.num_bands,),
            "log_reflection_variance": (system.gmm.dim,),
            "delta_shrink": (orders - 1,),
            "log_variance_scale": (orders,),
        }

    def reflection(self, mel: MelDomain, features: np.ndarray) -> np.ndarray:
        """r(t), as (frames, bands)."""
        past = past_power(mel.power(features).astype(np.float32), self.lag_edges)
        gains, noise = np.exp(self.log_gains, dtype="f4"), np.exp(self.log_noise, dtype="f4")
        return noise + np.einsum("ktb,kb->tb", past, gains)

    def decay_db(self, num_frames: int) -> np.ndarray:
        """The energy decay curve that the gains imply, averaged over the bands."""
        gains = np.exp(self.log_gains) / np.diff(self.lag_edges)[:, None]
        taps = np.pad(gains.repeat(np.diff(self.lag_edges), 0), ((self.lag_edges[0], 0), (0, 0)))
        response = np.zeros((len(taps) + num_frames, taps.shape[1]))
        response[len(taps)] = 1.0
        for t in range(len(taps) + 1, len(response)):
            response[t] = (taps[::-1] * response[t + 1 - len(taps) : t + 1]).sum(0)
        remaining = np.cumsum(response[len(taps) :].mean(1)[::-1])[::-1]
        return 10 * np.log10(np.maximum(remaining / remaining[0], 1e-20))

    def _model_arrays(self, system: System, scale: np.ndarray) -> ModelArrays:
        gmm, mel, orders = system.gmm, domain_of(system.settings), system.settings.delta_order + 1
        means = (gmm.means * scale).reshape(-1, orders, mel.num_ceps)
        spectra = (means * np.append(1.0, self.delta_shrink)[:, None]) @ mel.synthesis.T
        spectra[:, 0] = np.exp(np.clip(spectra[:, 0] + mel.synthesis @ self.channel, -LOG_POWER_LIMIT, LOG_POWER_LIMIT))
        floor = np.exp(self.log_reflection_variance)
        variances = gmm.variances * scale**2 * np.exp(self.log_variance_scale).repeat(mel.num_ceps)
        constants = gmm.log_weights - 0.5 * gmm.dim * np.log(2 * np.pi) + np.log(scale).sum()
        return ModelArrays(
            gmm.arrays.first,
            constants.astype(np.float32),
            _by_order(spectra.reshape(len(means), -1), orders),
            _in_pairs(_by_order(variances - floor, orders), mel),
            _in_pairs(_by_order(floor[None], orders, 1.0), mel, 1.0)[0],
            fold(_in_pairs(mel.analysis[None], mel)[0]),
        )

    def gaussians(self, system: System, features: Features, pdfs: np.ndarray) -> Candidates:
        from roomadapt.methods.delayed.objective import composed_gaussians  # which imports this module

        return composed_gaussians(self, system, features, pdfs)

    def scorer(self, system: System, features: Features) -> Scorer:
        settings, scale = system.settings, features.scale
        model = system.remembered(self, lambda: self._model_arrays(system, scale), scale.tobytes())
        observed, orders = features.values * scale.astype(np.float32), settings.delta_order + 1
        mel = domain_of(settings)
        late = self.reflection(mel, observed if features.untransformed is None else features.untransformed * scale)
        dynamics = add_deltas(np.log(late), settings.delta_order, settings.delta_window)
        dynamics[:, : late.shape[1]] = late
        frames = FrameArrays(
            in_blocks(_in_pairs(_by_order(observed, orders), mel)), in_blocks(_by_order(dynamics, orders))
        )
        return Scorer(score_delayed, (model, frames), len(observed), system.gmm.num_pdfs)
