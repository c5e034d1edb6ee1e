"""An utterance whose audio and features are read only when they are needed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from roomadapt.base.audio import Audio, AudioSource
from roomadapt.base.errors import InputError, naming
from roomadapt.features.dynamics import affine
from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.settings import Features
from roomadapt.kaldi.archives import read_matrix


class Voice(NamedTuple):
    """What was fitted to one speaker's speech just before decoding it."""

    channel: np.ndarray  # (cepstra,)
    matrix: np.ndarray  # (dim, dim + 1)

    def applied_to(self, features: Features) -> Features:
        return Features(affine(features.values, self.matrix), features.scale, features.plain, self.channel)


@dataclass(frozen=True, eq=False)
class Utterance:
    key: str
    speaker: str
    words: tuple[str, ...] | None = None
    audio: AudioSource | Audio | None = None
    statics: str | np.ndarray | None = None  # a value of feats.scp, or the matrix itself
    speaker_stats: np.ndarray | None = None
    voice: Voice | None = None

    def read_audio(self) -> Audio:
        with naming(f"utterance {self.key}"):
            if self.audio is None:
                raise InputError("this step needs the audio; add wav.scp to the data directory")
            return self.audio.read() if isinstance(self.audio, AudioSource) else self.audio

    def read_statics(self, dim: int | None = None) -> np.ndarray:
        assert self.statics is not None
        with naming(f"utterance {self.key}"):
            statics = read_matrix(self.statics) if isinstance(self.statics, str) else self.statics
            where = self.statics if isinstance(self.statics, str) else "its features"
            if not (np.abs(statics) < 1e30).all():
                raise InputError(f"{where}: holds NaN or infinite values; make the features again")
            if dim is None:
                return statics
            if len(statics) and statics.shape[1] != dim:
                raise InputError(
                    f"{where}: has {statics.shape[1]} dimensions where {dim} are expected; "
                    "make the features with the model's settings"
                )
        return statics.reshape(-1, dim).astype(np.float32, copy=False)


def with_speaker_stats(utterances: Sequence[Utterance], statics: Iterable[np.ndarray]) -> list[Utterance]:
    totals: dict[str, np.ndarray] = {}
    for utterance, values in zip(utterances, statics, strict=True):
        totals[utterance.speaker] = totals.get(utterance.speaker, 0.0) + cmvn_stats(values)
    return [replace(utterance, speaker_stats=totals[utterance.speaker]) for utterance in utterances]
