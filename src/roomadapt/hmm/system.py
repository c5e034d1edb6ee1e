"""A recogniser's acoustic side: features, HMMs and Gaussians, and what adaptation has added to them."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np

from roomadapt.audio.files import Audio
from roomadapt.base.errors import InputError, naming, some_of
from roomadapt.features.settings import Features, FeatureSettings
from roomadapt.features.utterance import Utterance, with_speech_found
from roomadapt.features.voice import Voice
from roomadapt.hmm.gmm import Gmm, Pairs
from roomadapt.hmm.merging import merged
from roomadapt.hmm.speaker_transforms import VoiceFitter, excerpts_of
from roomadapt.jobs.pool import Jobs
from roomadapt.kaldi.transitions import TransitionModel
from roomadapt.kaldi.tree import Tree
from roomadapt.search.scorer import Scorer, table_scorer
from roomadapt.search.viterbi import BestPath, Graph, Pruning, best_path

log = logging.getLogger(__name__)
SELF_LOOP_SCALE = 0.1
MOST_CHANGE = 0.7  # of the cepstra's variance; a filter that seems to change more was given other audio or settings
Derived = TypeVar("Derived")
Candidates = tuple[Pairs, np.ndarray, np.ndarray]  # with their means and variances, each (pairs, dim)
Shapes = dict[str, tuple[int | None, ...]]


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What a method has fitted. Its fields are stored; it overrides the steps at which it acts.

    A method that only rewrites the Gaussians overrides nothing, and keeps its parameters for the record.
    """

    name: ClassVar[str]
    changes_audio: ClassVar[bool] = False
    depends_on_path: ClassVar[bool] = False  # its scores do, so only its own `search` can give them
    unrolls_self_loops: ClassVar[bool] = False  # so durations are in forward arcs, and are scaled there

    @property
    def acoustic_scale(self) -> float | None:
        """The default for decoding, if the method's likelihoods need one of their own."""
        return None

    @property
    def prefers_audio(self) -> bool:
        """Whether `filter_audio` gains something, though the stored features will do where there is no audio."""
        return False

    def shapes(self, system: "System") -> Shapes:
        """The shape that each array field must have; None is any size."""
        return {}

    def filter_audio(self, audio: Audio) -> Audio:
        return audio

    def filter_statics(self, statics: np.ndarray) -> np.ndarray:
        """After normalisation, before the deltas."""
        return statics

    def filter_features(self, features: np.ndarray, speaker: str) -> np.ndarray:
        return features

    def voice_fitter(self, system: "System") -> Callable[[Sequence[Features]], Voice] | None:
        """For a method that goes on adapting to each speaker whom it is given."""
        return None

    def scorer(self, system: "System", features: Features) -> Scorer | None:
        return None

    def gaussians(self, system: "System", features: Features, pdfs: np.ndarray) -> Candidates | None:
        """For a frame-wise method that fMLLR may follow: see `System.gaussians`."""
        return None

    def search(self, system: "System", features: Features, graph: Graph, pruning: Pruning) -> BestPath | None:
        """For a method whose scores depend on the path, or that can spare work when only the best path counts."""
        return None

    def export(self, system: "System", folder: Path) -> None:
        """Write the files that Kaldi's programs can use."""


def _filtered(features: Features, utterance: Utterance, adaptations: Sequence[Adaptation]) -> Features:
    values = features.values
    for adaptation in adaptations:
        values = adaptation.filter_features(values, utterance.speaker)
    return features if values is features.values else features._replace(values=values, untransformed=features.plain)


class Network(Protocol):
    def log_likelihoods(self, features: np.ndarray) -> np.ndarray: ...

    def write(self, folder: Path) -> None: ...

    @property
    def fingerprint(self) -> str: ...


@dataclass(frozen=True, eq=False)
class System:
    settings: FeatureSettings
    transitions: TransitionModel
    tree: Tree
    gmm: Gmm
    network: Network | None = None  # if there is one, it scores in place of the Gaussians
    adaptations: tuple[Adaptation, ...] = ()
    alignment_gmm: Gmm | None = None  # of a SAT model: the same Gaussians, for features with no speaker transform

    def plus(self, adaptation: Adaptation, gmm: Gmm | None = None) -> "System":
        """New Gaussians leave the alignment model behind."""
        added = replace(self, adaptations=(*self.adaptations, adaptation))
        return replace(added, gmm=gmm, alignment_gmm=None) if gmm else added

    def speaker_independent(self) -> "System":
        """A SAT model's alignment model, which needs no voices; any other model as it is."""
        return replace(self, gmm=self.alignment_gmm, alignment_gmm=None) if self.alignment_gmm else self

    @cached_property
    def _memory(self) -> dict[object, tuple[object, Any]]:
        return {}

    def remembered(self, owner: object, derive: Callable[[], Derived], version: object = None) -> Derived:
        """What `owner` derives from the model: once, and again only when `version` changes."""
        if owner not in self._memory or self._memory[owner][0] != version:
            self._memory[owner] = version, derive()
        return self._memory[owner][1]

    def transition_costs(self, self_loop_scale: float = SELF_LOOP_SCALE) -> np.ndarray:
        unrolled = any(adaptation.unrolls_self_loops for adaptation in self.adaptations)
        return self.transitions.costs(self_loop_scale, self_loop_scale if unrolled else 1.0)

    def gaussian_priors(self) -> np.ndarray:
        """A guess at each Gaussian's share of the frames: each state is visited alike, and for its duration."""
        pdfs = self.transitions.ids.pdf[1:]
        durations = 1 / np.maximum(1 - self.transitions.loop_probs[1:], 1e-3)
        visits = np.maximum(np.bincount(pdfs, minlength=self.gmm.num_pdfs), 1)
        shares = self.gmm.weights * (np.bincount(pdfs, durations, self.gmm.num_pdfs) / visits)[self.gmm.pdf_of]
        return shares / shares.sum()

    @property
    def static_dim(self) -> int:
        return self.settings.static_dim(self.gmm.dim)

    @property
    def works_as_in_kaldi(self) -> bool:
        """An unadapted model from Kaldi takes cmvn.scp and every frame, and so gives Kaldi's results."""
        return self.settings.is_kaldis and not self.adaptations

    def compute_statics(self, utterance: Utterance) -> np.ndarray:
        audio, mfcc = utterance.read_audio(), self.settings.known_mfcc("working from audio")
        with naming(f"utterance {utterance.key}"):
            for adaptation in self.adaptations:
                audio = adaptation.filter_audio(audio)
            return mfcc.compute(audio)

    def _from_audio(self, utterance: Utterance) -> np.ndarray | None:
        """The stored statics with their cepstra made again, or None if the audio cannot give them."""
        stored, mfcc = utterance.read_statics(self.static_dim), self.settings.known_mfcc("working from audio")
        try:
            cepstra = self.compute_statics(utterance)[:, : mfcc.num_ceps]
        except InputError:
            return None
        own, extra = np.split(stored, [mfcc.num_ceps], axis=1)
        if len(own) < 2 or self.settings.is_silent(stored):
            return stored
        is_same_speech = len(cepstra) == len(own) and (cepstra - own).var(0).sum() < MOST_CHANGE * own.var(0).sum()
        return np.hstack([cepstra, extra]) if is_same_speech else None

    def prepare(self, utterances: Sequence[Utterance], jobs: Jobs) -> list[Utterance]:
        """Give the utterances all that `features` needs."""
        return self.with_voices(self.with_statics(utterances, jobs), jobs)

    def with_statics(
        self, utterances: Sequence[Utterance], jobs: Jobs, must_find_speech: bool = False
    ) -> list[Utterance]:
        ready = list(utterances)
        if any(a.changes_audio for a in self.adaptations) or any(u.statics is None for u in ready):
            computed = zip(ready, jobs.map(self.compute_statics, ready, "features"), strict=True)
            ready = [replace(utterance, statics=statics, speaker_stats=None) for utterance, statics in computed]
        elif any(adaptation.prefers_audio for adaptation in self.adaptations):
            ready = self._preferring_audio(ready, jobs)
        needs_stats = self.settings.normalisation == "speaker" and any(u.speaker_stats is None for u in ready)
        if self.works_as_in_kaldi and not needs_stats and not must_find_speech:
            return ready
        return with_speech_found(ready, self.settings.mfcc, self.static_dim, jobs)

    def _preferring_audio(self, utterances: list[Utterance], jobs: Jobs) -> list[Utterance]:
        pairs = list(zip(utterances, jobs.map(self._from_audio, utterances, "features"), strict=True))
        if missed := [utterance.key for utterance, statics in pairs if statics is None]:
            log.warning(
                "wav.scp does not give the audio of the features of %s, so those are used as they are; "
                "the audio would give fewer errors",
                some_of(missed),
            )
        return [u if statics is None else replace(u, statics=statics, speaker_stats=None) for u, statics in pairs]

    def with_voices(self, utterances: list[Utterance], jobs: Jobs) -> list[Utterance]:
        if not self._voice_fitter:
            return utterances
        by_speaker: dict[str, list[Utterance]] = {}
        for utterance in utterances:
            by_speaker.setdefault(utterance.speaker, []).append(utterance)
        voices = dict(zip(by_speaker, jobs.map(self.voice_of, list(by_speaker.values()), "voices"), strict=True))
        return [replace(utterance, voice=voices[utterance.speaker]) for utterance in utterances]

    @cached_property
    def _voice_step(self) -> tuple[int, Callable[[Sequence[Features]], Voice] | None]:
        """How many adaptations come before the voice, and what fits it. A SAT model's own comes last."""
        for index, adaptation in enumerate(self.adaptations):
            if fitter := adaptation.voice_fitter(self):
                return index, fitter
        if self.alignment_gmm and not self.network:
            # Plain Gaussians are cheap, so every frame is labelled, by a fine model.
            models = self.settings, self.transitions, self.gmm, self.alignment_gmm
            return len(self.adaptations), VoiceFitter(*models, merge=partial(merged, ratio=3), stride=1)
        return 0, None

    @property
    def _voice_fitter(self) -> Callable[[Sequence[Features]], Voice] | None:
        return self._voice_step[1]

    def voice_of(self, utterances: Sequence[Utterance]) -> Voice | None:
        """Of one speaker. None if they say nothing, or if this system fits no voices."""
        if not self._voice_fitter:
            return None
        excerpts = excerpts_of(utterances, self.settings, self.static_dim, self._before_voice)
        return self._voice_fitter(excerpts) if excerpts else None

    def _before_voice(self, utterance: Utterance) -> Features:
        stored = utterance.read_statics(self.static_dim)
        statics = self.settings.normalise(stored, utterance.speaker_stats, utterance.kept)
        for adaptation in self.adaptations:
            if (values := adaptation.filter_statics(statics.values)) is not statics.values:
                statics = Features.of_statics(values, statics.scale)
        return _filtered(self.settings.add_context(statics), utterance, self.adaptations[: self._voice_step[0]])

    def features(self, utterance: Utterance) -> Features:
        """Of the utterance's kept frames."""
        features = self._before_voice(utterance)
        if utterance.voice and self._voice_fitter:
            features = utterance.voice.applied_to(features)
        return _filtered(features, utterance, self.adaptations[self._voice_step[0] :])

    def gaussians(self, features: Features, pdfs: np.ndarray) -> Candidates:
        """The Gaussians of each frame's pdf, as they stand at that frame."""
        for adaptation in self.adaptations:
            if candidates := adaptation.gaussians(self, features, pdfs):
                return candidates
        pairs = self.gmm.candidates(pdfs)
        return pairs, self.gmm.means[pairs.gaussians], self.gmm.variances[pairs.gaussians]

    def scorer(self, features: Features) -> Scorer:
        for adaptation in self.adaptations:
            if scorer := adaptation.scorer(self, features):
                return scorer
        if self.network:
            return table_scorer(self.network.log_likelihoods(features.values))
        return self.gmm.scorer(features.values)

    def log_likelihoods(self, utterance: Utterance) -> np.ndarray:
        """(frames, pdfs), for all the frames."""
        return self.scorer(self.features(replace(utterance, kept=None))).table()

    def search(self, features: Features, graph: Graph, pruning: Pruning) -> BestPath:
        for adaptation in self.adaptations:
            if path := adaptation.search(self, features, graph, pruning):
                return path
        return best_path(graph, self.scorer(features), pruning)
