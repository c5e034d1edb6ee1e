"""The way from stored features to what a model scores."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.features.dynamics import add_deltas, affine, splice
from roomadapt.features.mel import MelDomain
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions
from roomadapt.features.normalise import cmvn_stats, mean_and_deviation, rasta, subtract_sliding_mean

SILENT_SWING_DB = 1.0
ROOM_MEAN_FRAMES = 150


class Features(NamedTuple):
    values: np.ndarray  # (frames, dim) float32
    scale: np.ndarray  # (dim,): what variance normalisation divided by; ones without it
    untransformed: np.ndarray | None = None  # the values before any transform, which still lead back to mel bands
    own: Any = None  # from the speaker's `Voice`
    # What went before a frame still rings in it, even if it was cut away.
    history: np.ndarray | None = None  # (all frames, cepstra): the uncut statics, less the mean but not scaled
    frames: np.ndarray | None = None  # (frames,): each frame's row in `history`
    deviation: np.ndarray | float = 1.0  # (statics,): the `scale` of the statics, which LDA hides

    @classmethod
    def of_statics(cls, values: np.ndarray, scale: np.ndarray) -> "Features":
        """With nothing cut away."""
        history = values * scale.astype(values.dtype)
        return cls(values, scale, history=history, frames=np.arange(len(values)), deviation=scale)

    @property
    def plain(self) -> np.ndarray:
        return self.values if self.untransformed is None else self.untransformed

    def cut(self, span: slice | np.ndarray) -> "Features":
        untransformed = None if self.untransformed is None else self.untransformed[span]
        frames = None if self.frames is None else self.frames[span]
        return self._replace(values=self.values[span], untransformed=untransformed, frames=frames)


@dataclass(frozen=True, eq=False)
class FeatureSettings:
    mfcc: MfccOptions | None = None  # a model from Kaldi does not record it
    normalisation: str = "speaker"
    norm_vars: bool = False
    sliding_window: int = 50
    delta_order: int = 2
    delta_window: int = 2
    splice: tuple[int, int] = (0, 0)
    lda: np.ndarray | None = None  # final.mat; it takes the place of the deltas
    room_mean: np.ndarray | None = None  # of the calibration speech's statics, for audio with no speaker
    score_energy: bool = True  # if not, C0 has so wide a variance that only adaptation uses its means
    is_kaldis: bool = False  # the model was trained by Kaldi

    def normalise(
        self, statics: np.ndarray, speaker_stats: np.ndarray | None, kept: np.ndarray | None = None
    ) -> Features:
        """Of the `kept` frames alone; by default of all."""
        if kept is None:
            values, scale = self._normalised(statics, speaker_stats)
            return Features.of_statics(values, scale)
        values, scale = self._normalised(statics[kept], speaker_stats)
        means = statics[kept] - values * scale
        history = statics - means.take(np.searchsorted(kept, np.arange(len(statics))), axis=0, mode="clip")
        return Features(values, scale, history=history.astype(np.float32), frames=kept, deviation=scale)

    def _normalised(self, statics: np.ndarray, speaker_stats: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        scale = np.ones(statics.shape[1])
        if self.normalisation in ("speaker", "utterance"):
            stats = speaker_stats if self.normalisation == "speaker" else cmvn_stats(statics)
            assert stats is not None
            mean, deviation = mean_and_deviation(stats)
            scale = deviation if self.norm_vars else scale
            statics = (statics - mean) / scale
        elif self.normalisation == "sliding":
            statics = subtract_sliding_mean(statics, self.sliding_window)
        elif self.normalisation == "rasta" and len(statics):
            statics = rasta(statics)
        return statics.astype(np.float32), scale

    def steadied(self, stats: np.ndarray) -> np.ndarray:
        """Statistics of one short recording, whose mean tells of its words as much as of the channel.

        The mean is drawn towards the room's. The level is left alone, since talkers differ in it.
        """
        if self.room_mean is None or self.norm_vars:
            return stats
        count, steady = stats[0, -1], stats.copy()
        steady[0, :-1] = (stats[0, :-1] + ROOM_MEAN_FRAMES * self.room_mean) * count / (count + ROOM_MEAN_FRAMES)
        steady[0, :-1][self.energy_index] = stats[0, :-1][self.energy_index]
        return steady

    def add_context(self, statics: Features) -> Features:
        if self.lda is not None:
            values = affine(splice(statics.values, *self.splice), self.lda)
            return statics._replace(values=values, scale=np.ones(len(self.lda)))
        values = add_deltas(statics.values, self.delta_order, self.delta_window)
        return statics._replace(values=values, scale=np.tile(statics.scale, self.delta_order + 1))

    def static_dim(self, model_dim: int) -> int:
        if self.lda is not None:
            return self.lda.shape[1] // (1 + sum(self.splice))
        return model_dim // (self.delta_order + 1)

    @property
    def has_context(self) -> bool:
        """Whether the model sees how a sound goes on."""
        return self.lda is not None or self.delta_order > 0

    @property
    def frame_seconds(self) -> float:
        return (self.mfcc or MfccOptions()).frame_shift / 1000

    @property
    def energy_index(self) -> int:
        return self.mfcc.num_ceps - 1 if self.mfcc and self.mfcc.htk_compat else 0

    def level_direction(self, model_dim: int) -> np.ndarray:
        """(model_dim,): how what the model scores moves as the speech gets louder."""
        dim = self.static_dim(model_dim)
        louder = np.eye(dim)[[self.energy_index]]
        ends = (self.add_context(Features(statics, np.ones(dim))).values[0] for statics in (louder, 0 * louder))
        return np.subtract(*ends)

    def is_silent(self, statics: np.ndarray) -> bool:
        """Whether the level never moves, as in digital silence or steady noise. Speech swings by 5 dB and more."""
        if isinstance(self.mfcc, MelPowerOptions):
            level = np.log(np.maximum(statics, 1e-10)).mean(1)
        elif self.mfcc and not self.mfcc.use_energy:
            level = statics[:, : self.mfcc.num_ceps] @ MelDomain.of(self.mfcc).synthesis.mean(0)
        else:
            level = statics[:, self.energy_index]
        smooth = np.convolve(level, np.ones(5) / 5, "valid") if len(level) > 10 else np.zeros(0)
        return len(smooth) > 0 and 10 / np.log(10) * smooth.std() < SILENT_SWING_DB

    def known_mfcc(self, purpose: str) -> MfccOptions:
        if self.mfcc is None:
            raise InputError(
                f"{purpose} needs the MFCC settings, and neither the model nor the data records them; "
                "copy the mfcc.conf that made the features to conf/mfcc.conf in the data or model directory"
            )
        return self.mfcc

    def cepstral_mfcc(self, method: str) -> MfccOptions:
        """The settings, if each frame's statics are the cepstra of that frame's spectrum."""
        if isinstance(mfcc := self.known_mfcc(method), MelPowerOptions):
            raise _no_way_back(
                method, "they are mel spectra, not cepstra; use remos, or train on features from make-mfcc"
            )
        if self.normalisation == "rasta":
            raise _no_way_back(
                method, "RASTA filters each band over time; train with another --normalisation, or use online-bias"
            )
        return mfcc

    def mel_domain(self, method: str) -> MelDomain:
        """The way from a Gaussian's statics back to mel bands, or the reason why there is none."""
        if self.lda is not None:
            raise _no_way_back(method, "LDA (final.mat) mixes frames; use delayed, or the delta model from before LDA")
        mfcc = self.cepstral_mfcc(method)
        if mfcc.use_energy:
            raise _no_way_back(
                method,
                "--use-energy=true overwrote C0; use delayed, or make features and model with --use-energy=false",
            )
        if mfcc.dim > mfcc.num_ceps:
            raise _no_way_back(method, "they hold pitch; use delayed, or make features and model without it")
        return MelDomain.of(mfcc)


def _no_way_back(method: str, cause: str) -> InputError:
    return InputError(f"{method} cannot take this model's features back to the mel domain: {cause}")
