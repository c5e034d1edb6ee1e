"""A data directory as utterances, checked against the model that will read them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from roomadapt.base.errors import InputError, naming
from roomadapt.base.jobs import Jobs
from roomadapt.base.options import Options
from roomadapt.base.text import read_config
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions, options_from_config
from roomadapt.features.settings import FeatureSettings
from roomadapt.features.utterance import Utterance
from roomadapt.hmm.system import System
from roomadapt.kaldi.archives import read_matrix
from roomadapt.kaldi.data_dir import DataDir
from roomadapt.kaldi.lang import Lang


def config_name(options: MfccOptions) -> str:
    return "conf/fbank.conf" if isinstance(options, MelPowerOptions) else "conf/mfcc.conf"


def read_feature_config(directory: Path) -> MfccOptions | None:
    """The settings that a data or model directory records, if it does."""
    for path in (directory / "conf/mfcc.conf", directory / "conf/fbank.conf"):
        if path.exists():
            settings = read_config(path)
            if path.name == "mfcc.conf" or ("use-log-fbank", "false") in settings:
                return options_from_config(settings, path)
    return None


def _speaker_stats(data: DataDir, speaker: str) -> np.ndarray:
    with naming(f"{data.path}/cmvn.scp, speaker {speaker}"):
        stats = read_matrix(data.tables["cmvn.scp"][speaker]).astype(float)
        if len(stats) != 2 or not np.isfinite(stats).all():
            raise InputError("the statistics hold NaN or have the wrong shape; run make-mfcc again")
    return stats


def utterances_of(data: DataDir, with_features: bool = True) -> list[Utterance]:
    tables = data.tables
    stored = tables.get("feats.scp", {}) if with_features else {}
    stats = {speaker: _speaker_stats(data, speaker) for speaker in data.spk2utt if stored and "cmvn.scp" in tables}
    return [
        Utterance(
            key,
            speaker,
            tuple(tables["text"][key].split()) if "text" in tables else None,
            data.audio(key) if "wav.scp" in tables else None,
            stored.get(key),
            stats.get(speaker),
        )
        for key, speaker in tables["utt2spk"].items()
    ]


@dataclass(frozen=True)
class SpeechOptions(Options):
    """Of every step that gives a model speech."""


@dataclass(frozen=True)
class Speech:
    data: DataDir
    utterances: list[Utterance]
    mfcc: MfccOptions | None

    @classmethod
    def read(cls, path: str | Path, ignore: Sequence[str] = ()) -> "Speech":
        data = DataDir.read(path, ignore=ignore)
        data.require("feats.scp", f"run `roomadapt make-mfcc {data.path}` first")
        return cls(data, utterances_of(data), read_feature_config(data.path))

    def check_transcripts(self, lang: Lang) -> None:
        text = self.data.require("text", "this step needs one 'utterance word ...' line for each utterance")
        lang.check_vocabulary(map(str.split, text.values()), self.data.path / "text")

    def matching(self, system: System) -> System:
        """The system, once its features are known to be these. If it did not record them, it does now."""
        settings = system.settings
        if settings.mfcc and self.mfcc and (differences := self.mfcc.disagreements(settings.mfcc)):
            raise InputError(
                f"{self.data.path / config_name(self.mfcc)}: disagrees with the model: {', '.join(differences)}; "
                "make the features again with the model's settings, from audio at its rate"
            )
        if self.mfcc and self.mfcc.dim != system.static_dim:
            raise InputError(
                f"{self.data.path}: has {self.mfcc.dim} features per frame, and the model takes "
                f"{system.static_dim}; make the features again with the model's settings"
            )
        self._check_statistics(settings, system.static_dim)
        return replace(system, settings=replace(settings, mfcc=settings.mfcc or self.mfcc))

    def _check_statistics(self, settings: FeatureSettings, dim: int) -> None:
        if settings.normalisation != "speaker":
            return
        for utterance in self.utterances:
            if utterance.speaker_stats is not None and utterance.speaker_stats.shape[1] != dim + 1:
                utterance.read_statics(dim)
                raise InputError(f"{self.data.path}/cmvn.scp: does not belong to the features; run make-mfcc again")

    def check_level_is_kept(self, system: System, method: str) -> None:
        """Variance normalisation can be undone only with the statistics that it used."""
        cause = None
        if (
            system.settings.norm_vars
            and system.settings.normalisation == "speaker"
            and "cmvn.scp" not in self.data.tables
        ):
            cause = "the model normalises variances, and there is no cmvn.scp with their statistics"
        sample = np.concatenate([utterance.read_statics(system.static_dim) for utterance in self.utterances[:50]])
        if len(sample) > 10 and (np.abs(np.log(sample.std(0) + 1e-10)) < 0.4).all():
            cause = "they were stored after variance normalisation, without its statistics"
        if cause:
            raise InputError(
                f"{self.data.path}: {method} cannot take the features back to the mel domain: {cause}; "
                "run make-mfcc, which stores plain features and cmvn.scp"
            )


def read_speech(
    path: Path, model: Path, system: System, options: SpeechOptions, jobs: Jobs, ignore: Sequence[str] = ()
) -> tuple[System, Speech]:
    """The system comes back too, since a model from Kaldi learns its MFCC settings here."""
    speech = Speech.read(path, ignore)
    return speech.matching(system), speech
