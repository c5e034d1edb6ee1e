"""The Python interface: load a model, adapt it on a few words, transcribe."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from roomadapt.base.errors import InputError, some_of
from roomadapt.base.jobs import Jobs
from roomadapt.base.outputs import output_dir
from roomadapt.base.text import read_config
from roomadapt.features.mfcc import options_from_config
from roomadapt.features.utterance import Utterance
from roomadapt.hmm.decoder import Decoder, Word
from roomadapt.hmm.system import System
from roomadapt.hmm.weights import DecodeOptions
from roomadapt.methods import DEFAULT_METHOD, METHODS, load_method
from roomadapt.pipeline.audio_input import as_audio, at_model_rate, knowing_its_features
from roomadapt.pipeline.graph_dir import LoadedGraph, default_graph, load_graph
from roomadapt.pipeline.lang_dir import read_lang
from roomadapt.pipeline.model_dir import MODEL_FILES, load_system, write_derived

log = logging.getLogger(__name__)
Recording = np.ndarray | str | Path


def _steadied(system: System, utterances: list[Utterance]) -> list[Utterance]:
    steady = system.settings.steadied
    return [u if u.speaker_stats is None else replace(u, speaker_stats=steady(u.speaker_stats)) for u in utterances]


@dataclass(frozen=True)
class Recognizer:
    """A model with its decoding graph. It never changes: `adapt` returns a new one.

    A recording is an array of samples, with its `rate`, or the path of an audio file.
    """

    _system: System
    _graph: LoadedGraph
    _source: Path
    _options: DecodeOptions  # as given: the defaults depend on the adaptation

    @cached_property
    def _decoder(self) -> Decoder:
        return self._graph.decoder(self._system, self._options)

    @classmethod
    def load(
        cls,
        model: str | Path,
        graph: str | Path | None = None,
        *,
        mfcc_config: str | Path | None = None,
        options: DecodeOptions | None = None,
    ) -> "Recognizer":
        """`graph` defaults to the model's own. `mfcc_config` is for a Kaldi model, which does not record it."""
        model, system = Path(model), load_system(model)
        if mfcc_config:
            mfcc = options_from_config(read_config(mfcc_config), mfcc_config)
            known = system.settings.mfcc or mfcc
            if mfcc.disagreements(known) or mfcc.dim != system.static_dim:
                raise InputError(
                    f"{mfcc_config}: disagrees with the model in {model}; give the one it was trained with"
                )
            system = replace(system, settings=replace(system.settings, mfcc=mfcc))
        loaded = load_graph(Path(graph) if graph else default_graph(model), model, system)
        return cls(system, loaded, model, options or DecodeOptions())

    def _utterances(self, recordings: Sequence[Recording], rate: int | None) -> tuple[System, list[Utterance]]:
        """Each recording is taken for a speaker of its own."""
        system, utterances = self._system, []
        for index, recording in enumerate(recordings, 1):
            name = str(recording) if isinstance(recording, str | Path) else f"recording {index}"
            audio = as_audio(recording, rate, name)
            system = knowing_its_features(system, audio)
            utterances.append(Utterance(name, name, audio=at_model_rate(audio, system, name)))
        return system, utterances

    def adapt(
        self,
        recordings: Sequence[Recording],
        rate: int | None = None,
        *,
        texts: Sequence[str] | None = None,
        lang: str | Path | None = None,
        method: str = DEFAULT_METHOD,
        **options: Any,
    ) -> "Recognizer":
        """Fit the room. With `texts` and `lang` the speech is aligned; without, it is decoded.

        `options` are the method's, as in `roomadapt adapt --method NAME --help`, with `_` for `-`.
        """
        from roomadapt.methods.calibration import Calibration

        if method not in METHODS:
            raise InputError(f"there is no method {method}; choose among {', '.join(METHODS)}")
        chosen = load_method(method)
        if unknown := options.keys() - {field.name for field in fields(chosen.options)}:
            raise InputError(
                f"{method} has no option {some_of(sorted(unknown))}; see roomadapt adapt --method {method} --help"
            )
        is_single = isinstance(recordings, np.ndarray | str | Path)
        system, utterances = self._utterances([recordings] if is_single else recordings, rate)  # type: ignore[list-item]
        lexicon = read_lang(lang, self._source, system) if lang else None
        if texts is not None:
            texts = [texts] if isinstance(texts, str) else texts
            if lexicon is None or len(texts) != len(utterances):
                raise InputError("texts need `lang`, and one text for each recording; or leave them out")
            lexicon.check_vocabulary(map(str.split, texts), "texts")
            utterances = [replace(u, words=tuple(text.split())) for u, text in zip(utterances, texts, strict=True)]
        adapted = chosen.adapt(Calibration(system, utterances, lexicon, self._decoder), chosen.options(**options))
        return replace(self, _system=adapted)

    def words(self, recording: Recording, rate: int | None = None) -> list[Word]:
        """Each word with its start and duration in seconds."""
        system, utterances = self._utterances([recording], rate)
        (utterance,) = system.with_voices(_steadied(system, system.with_statics(utterances, Jobs())), Jobs())
        hypothesis = self._decoder.recognise(system, utterance)
        if hypothesis.problem:
            log.warning("%s %s", utterance.key, hypothesis.problem)
        return hypothesis.words

    def transcribe(self, recording: Recording, rate: int | None = None) -> str:
        return " ".join(word.text for word in self.words(recording, rate))

    def save(self, directory: str | Path) -> None:
        """A model directory that `load` and every command take."""
        with output_dir(directory, MODEL_FILES, inputs=[self._source]) as folder:
            write_derived(folder, Path(directory), self._system, self._source)
