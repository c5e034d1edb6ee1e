"""The parameters of a room, and the late reflection that they predict."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from roomadapt.features.dynamics import add_deltas
from roomadapt.features.mel import LOG_POWER_LIMIT, MelDomain
from roomadapt.features.settings import Features, FeatureSettings
from roomadapt.features.voice import Voice
from roomadapt.hmm.system import Adaptation, Candidates, Shapes, System
from roomadapt.methods.delayed.gaussians import ACOUSTIC_SCALE, Gaussians, by_order, domain_of
from roomadapt.methods.delayed.kernel import ORDERS, FrameArrays, ModelArrays, score_delayed
from roomadapt.methods.delayed.voice import VoiceFitter
from roomadapt.search.lanes import in_blocks
from roomadapt.search.scorer import Scorer


def past_power(power: np.ndarray, lag_edges: np.ndarray) -> np.ndarray:
    """(groups, frames, bands): each group's mean of earlier spectra. The first frame stands for those before."""
    groups = zip(lag_edges.tolist(), lag_edges[1:].tolist(), strict=False)
    reach, frames = int(lag_edges[-1]), len(power)
    padded = np.concatenate([power[:1].repeat(reach, 0), power])  # slices of this take half the time of `shifted`
    return np.array([sum(padded[reach - lag :][:frames] for lag in range(a, b)) / (b - a) for a, b in groups])


def _orders_last(values: np.ndarray, orders: int, filler: float = 0.0) -> np.ndarray:
    """(n, orders * size) to (n, size, ORDERS), as the kernel has it."""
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
    exponent: float  # p
    fits_voices: bool

    def __post_init__(self) -> None:
        if not 0.05 <= self.exponent <= 1:
            raise ValueError("exponent is out of range")

    @property
    def acoustic_scale(self) -> float | None:
        """A softer sum leaves the states' scores closer together."""
        return ACOUSTIC_SCALE if self.exponent < 1 else None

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
        spectra[:, 0] = np.clip(spectra[:, 0] + mel.synthesis @ self.channel, -LOG_POWER_LIMIT, LOG_POWER_LIMIT)
        spectra *= self.exponent
        spectra[:, 0] = np.exp(spectra[:, 0])
        floor, half = np.exp(self.log_reflection_variance), mel.num_bands // 2
        variances = gmm.variances * scale**2 * np.exp(self.log_variance_scale).repeat(mel.num_ceps)
        constants = gmm.log_weights - 0.5 * gmm.dim * np.log(2 * np.pi) + np.log(scale).sum()
        return ModelArrays(
            gmm.arrays.first,
            constants.astype(np.float32),
            _orders_last(spectra.reshape(len(means), -1), orders),
            _in_pairs(_orders_last(variances - floor, orders), mel),
            _in_pairs(_orders_last(floor[None], orders, 1.0), mel, 1.0)[0],
            _in_pairs(mel.analysis[None, :, :half] / self.exponent, mel)[0].astype(np.float32, order="C"),
            tuple(range(half)),
        )

    def log_late(self, settings: FeatureSettings, features: Features) -> np.ndarray:
        """log r(t) and its deltas, as (frames, orders * bands)."""
        if features.history is None or features.frames is None or not len(features.frames):
            late = self.reflection(domain_of(settings), features.plain * features.scale)
        else:
            first = max(features.frames[0] - self.lag_edges[-1], 0)
            history = features.history[first : features.frames[-1] + 1]
            late = self.reflection(domain_of(settings), history)[features.frames - first]
        return add_deltas(np.log(late), settings.delta_order, settings.delta_window)

    def gaussians(self, system: System, features: Features, pdfs: np.ndarray) -> Candidates:
        gmm, mel, scale = system.gmm, domain_of(system.settings), features.scale
        pairs = gmm.candidates(pdfs)
        room = self if features.channel is None else replace(self, channel=self.channel + features.channel)
        log_late = by_order(self.log_late(system.settings, features)[pairs.frames], mel.num_bands)
        composed = Gaussians(mel, gmm, pairs.gaussians, scale).composed(room, log_late)
        return pairs, np.hstack(list(composed.means)) / scale, np.hstack(list(composed.variances)) / scale**2

    def frame_arrays(self, settings: FeatureSettings, features: Features, log_late: np.ndarray) -> FrameArrays:
        mel, orders = domain_of(settings), settings.delta_order + 1
        observed, late = features.values * features.scale.astype(np.float32), _orders_last(log_late, orders)
        if features.channel is not None:  # lowering all else by it spares the model a copy for each speaker
            observed[:, : mel.num_ceps] -= features.channel
            late[:, :, 0] -= mel.synthesis @ features.channel
        late *= self.exponent
        late[:, :, 0] = np.exp(np.minimum(late[:, :, 0], LOG_POWER_LIMIT))
        return FrameArrays(in_blocks(_in_pairs(_orders_last(observed, orders), mel)), in_blocks(late))

    def scorer_of(self, system: System, frames: FrameArrays, features: Features) -> Scorer:
        model = system.remembered(self, lambda: self._model_arrays(system, features.scale), features.scale.tobytes())
        return Scorer(score_delayed, (model, frames), len(features.values), system.gmm.num_pdfs)

    def scorer(self, system: System, features: Features) -> Scorer:
        frames = self.frame_arrays(system.settings, features, self.log_late(system.settings, features))
        return self.scorer_of(system, frames, features)

    def voice_fitter(self, system: System) -> Callable[[Sequence[Features]], Voice] | None:
        return system.remembered("voices", lambda: VoiceFitter(self, system)).fit if self.fits_voices else None
