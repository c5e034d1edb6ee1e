"""An utterance whose audio and features are read only when they are needed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from roomadapt.audio.files import Audio, AudioSource
from roomadapt.base.errors import InputError, naming
from roomadapt.features.activity import speech_frames
from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.normalise import cmvn_stats
from roomadapt.features.voice import Voice
from roomadapt.jobs.pool import Jobs
from roomadapt.kaldi.archives import read_matrix


@dataclass(frozen=True, eq=False)
class Utterance:
    key: str
    speaker: str
    words: tuple[str, ...] | None = None
    audio: AudioSource | Audio | None = None
    statics: str | np.ndarray | None = None  # a value of feats.scp, or the matrix itself
    speaker_stats: np.ndarray | None = None
    voice: Voice | None = None
    kept: np.ndarray | None = None  # the frames in and around the speech; None is all
    places: np.ndarray | None = None  # if this is a part of a recording, each kept frame's number there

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

    def read_speech(self, dim: int | None = None) -> np.ndarray:
        """The statics of the kept frames."""
        statics = self.read_statics(dim)
        return statics if self.kept is None else statics[self.kept]


def with_speaker_stats(utterances: Sequence[Utterance], statics: Iterable[np.ndarray]) -> list[Utterance]:
    totals: dict[str, np.ndarray] = {}
    for utterance, values in zip(utterances, statics, strict=True):
        totals[utterance.speaker] = totals.get(utterance.speaker, 0.0) + cmvn_stats(values)
    return [replace(utterance, speaker_stats=totals[utterance.speaker]) for utterance in utterances]


def _survey(mfcc: MfccOptions | None, dim: int | None, utterance: Utterance) -> tuple[np.ndarray | None, np.ndarray]:
    statics = utterance.read_statics(dim)
    kept = utterance.kept if utterance.kept is not None else speech_frames(statics, mfcc)
    return kept, cmvn_stats(statics if kept is None else statics[kept])


def with_speech_found(
    utterances: Sequence[Utterance], mfcc: MfccOptions | None, dim: int | None, jobs: Jobs
) -> list[Utterance]:
    """Each with its `kept` frames, and its speaker's statistics over them.

    A speaker who loses no frame keeps the statistics that came with the features, which may be of more speech.
    """
    surveys = list(jobs.map(partial(_survey, mfcc, dim), utterances, "finding speech"))
    totals: dict[str, np.ndarray] = {}
    outdated = set()
    for utterance, (kept, stats) in zip(utterances, surveys, strict=True):
        totals[utterance.speaker] = totals.get(utterance.speaker, 0.0) + stats
        if kept is not None or utterance.speaker_stats is None:
            outdated.add(utterance.speaker)
    return [
        replace(u, kept=kept, speaker_stats=totals[u.speaker] if u.speaker in outdated else u.speaker_stats)
        for u, (kept, _) in zip(utterances, surveys, strict=True)
    ]
