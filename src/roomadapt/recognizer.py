"""The Python interface: load a model, adapt it on a few words, transcribe."""

import itertools
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from roomadapt.alignment.aligner import Alignment, align_recording
from roomadapt.audio.files import Audio
from roomadapt.base.errors import InputError, some_of
from roomadapt.corpora.folder_data import usual_rate
from roomadapt.directories.graph_dir import SOURCE_GRAPH, LoadedGraph, carry_graph, default_graph, load_graph
from roomadapt.directories.lang_dir import read_lang
from roomadapt.directories.model_dir import MODEL_FILES, load_system, write_derived
from roomadapt.features.utterance import Utterance
from roomadapt.frontend.feature_config import computable, with_audio_settings, with_guessed_config
from roomadapt.frontend.model_rate import likeliest_rate
from roomadapt.frontend.recordings import Recording, blocks_of, checked_rate, name_of, speech_in, whole_recording
from roomadapt.frontend.segmenter import Stretch
from roomadapt.frontend.speaker_clustering import Talkers
from roomadapt.hmm.system import System
from roomadapt.jobs.skips import SkipOptions
from roomadapt.kaldi.lang import Lang
from roomadapt.methods import DEFAULT_METHOD, METHODS, load_method
from roomadapt.recognition.decoder import Decoder, Word
from roomadapt.recognition.sentences import Listener, at_speech_level
from roomadapt.recognition.weights import DecodeOptions
from roomadapt.storage.outputs import output_dir
from roomadapt.transcription.live import NAME as STREAM_NAME
from roomadapt.transcription.live import Stream
from roomadapt.transcription.recorded_calibration import transcribed_utterances, untranscribed_utterances
from roomadapt.transcription.recordings import Fault, transcripts
from roomadapt.transcription.results import DEFAULT_THRESHOLD, Result


def _threshold(reject: bool | float) -> float:
    if not isinstance(reject, bool) and not (isinstance(reject, numbers.Real) and 0 <= float(reject) <= 1):
        raise InputError(f"reject is {reject!r}; give True, or a confidence from 0 to 1")
    return DEFAULT_THRESHOLD if reject is True else float(reject)


def _checked_pause(pause: float | None) -> float | None:
    if pause is not None and not (isinstance(pause, numbers.Real) and 0.1 <= pause <= 10):
        raise InputError(f"the pause is {pause!r}; give from 0.1 to 10 seconds")
    return pause


def _as_list(recordings: Recording | Iterable[Recording]) -> list[Recording]:
    if isinstance(recordings, np.ndarray | str | Path):
        return [recordings]
    listed: list[Any] = list(recordings)
    return [listed] if listed and isinstance(listed[0], numbers.Number) else listed


def _only(outcomes: Iterator[list[Result] | Fault]) -> list[Result]:
    if isinstance(outcome := next(outcomes), Exception):
        raise outcome
    return outcome


@dataclass(eq=False)
class Recognizer:
    """A model with its decoding graph. `adapt` and `with_phrases` return a new one, and leave this as it is.

    A recording is an array of samples, with its `rate`, or the path of an audio file.
    """

    _system: System
    _graph: LoadedGraph
    _source: Path
    _options: DecodeOptions  # as given: the defaults depend on the adaptation
    _has_own_graph: bool = False  # one that the source directory does not lead to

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
        model = Path(model)
        system = with_audio_settings(load_system(model), model, Path(mfcc_config) if mfcc_config else None, rate=None)
        loaded = load_graph(Path(graph) if graph else default_graph(model), model, system)
        return cls(system, loaded, model, options or DecodeOptions(), _has_own_graph=bool(graph))

    def with_phrases(self, phrases: Iterable[str], lexicon: str | Path | None = None) -> "Recognizer":
        """One that hears only these. Words that its graph lacks are looked up in `lexicon`, or else in cmudict."""
        from roomadapt.directories.phrase_graph import phrase_graph

        graph = phrase_graph(phrases, self._system, self._source, self._graph, lexicon)
        return replace(self, _graph=graph, _has_own_graph=True)

    def _settled(self, blocks: Iterator[Audio]) -> Iterator[Audio] | None:
        """The first speech settles the rate of a model that does not record it. None if that found no speech."""
        if self._system.settings.mfcc:
            return blocks
        blocks, sample = itertools.tee(blocks)
        if not (model_rate := likeliest_rate(self._system, sample)):
            return None
        self._system = with_guessed_config(self._system, model_rate)
        return blocks

    def _speech(self, recording: Recording, rate: int | None, name: str, pause: float | None) -> Iterator[Stretch]:
        blocks = self._settled(blocks_of(recording, rate, name))
        return speech_in(blocks, computable(self._system), name, pause) if blocks else iter(())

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
        """Fit the room. With `texts` and `lang` the speech is aligned; without, it is recognised.

        `options` are the method's, as in `roomadapt adapt --method NAME --help`, with `_` for `-`.
        """
        from roomadapt.methods.calibration import no_speech

        if method not in METHODS:
            raise InputError(f"there is no method {method}; choose among {', '.join(METHODS)}")
        if unknown := options.keys() - {field.name for field in fields(load_method(method).options)}:
            raise InputError(
                f"{method} has no option {some_of(sorted(unknown))}; see roomadapt adapt --method {method} --help"
            )
        named = [(name_of(recording, index), recording) for index, recording in enumerate(_as_list(recordings), 1)]
        texts = [texts] if isinstance(texts, str) else texts
        lexicon = read_lang(lang, self._source, self._system) if lang else None
        if texts is not None:
            if lexicon is None or len(texts) != len(named):
                raise InputError("texts need `lang`, and one text for each recording; or leave them out")
            lexicon.check_vocabulary(map(str.split, texts), "texts")
        speech = [(name, self._speech(recording, rate, name, None)) for name, recording in named]
        if not self._system.settings.mfcc:
            raise no_speech()
        if texts is None:
            return self._fitted(untranscribed_utterances(speech, self._system), lexicon, method, options)
        return self._fitted(transcribed_utterances(speech, texts, self._system), lexicon, method, options)

    def _fitted(self, speech: list[Utterance], lang: Lang | None, method: str, options: dict[str, Any]) -> "Recognizer":
        from roomadapt.methods.calibration import Calibration

        chosen = load_method(method)
        calibration = Calibration(self._system, speech, lang, self._decoder, skips=SkipOptions(max_skipped=1.0))
        return replace(self, _system=chosen.adapt(calibration, chosen.options(**options)))

    def recognise(
        self,
        recordings: Sequence[Recording],
        rate: int | None,
        threshold: float,
        pause: float | None,
        with_confidence: bool,
    ) -> Iterator[list[Result] | Fault]:
        """Behind `utterances` and `transcribe`. Confidences take a second search, and are NaN unless wanted."""
        names = [name_of(recording, index) for index, recording in enumerate(recordings, 1)]
        readers = [
            (name, partial(self._speech, recording, rate, name, _checked_pause(pause)))
            for name, recording in zip(names, recordings, strict=True)
        ]
        return transcripts(readers, lambda: self._system, self._decoder, threshold, with_confidence)

    def utterances(
        self, recording: Recording, rate: int | None = None, *, reject: bool | float = False, pause: float | None = None
    ) -> list[Result]:
        """Each with its times and confidences. `reject` is the least confidence to accept, or True for the usual one.

        An utterance ends at `pause` seconds with no speech.
        """
        return _only(self.recognise([recording], rate, _threshold(reject), pause, with_confidence=True))

    def words(self, recording: Recording, rate: int | None = None, *, reject: bool | float = False) -> list[Word]:
        """Each word with its start and duration in seconds."""
        results = _only(self.recognise([recording], rate, _threshold(reject), None, with_confidence=False))
        return [word for result in results if not result.rejected for word in result.words]

    def transcribe(self, recording: Recording, rate: int | None = None, *, reject: bool | float = False) -> str:
        return " ".join(word.text for word in self.words(recording, rate, reject=reject))

    def stream(
        self, rate: int, *, adapt: bool = False, reject: bool | float = False, pause: float | None = None
    ) -> Stream:
        """For live audio. With `adapt` the stream fits the room from its first utterances."""
        rate = checked_rate(rate, STREAM_NAME)
        self._system = with_guessed_config(self._system, usual_rate([rate]))
        computable(self._system)
        if adapt:
            load_method(DEFAULT_METHOD).check_applies_to(self._system)

        def fit(speech: list[Utterance]) -> tuple[System, Decoder]:
            fitted = self._fitted(speech, None, DEFAULT_METHOD, {})
            return fitted._system, fitted._decoder

        listener = Listener(self._system, self._decoder, STREAM_NAME, Talkers(), with_confidence=True)
        return Stream(listener, rate, _threshold(reject), _checked_pause(pause), fit if adapt else None)

    def align(
        self, recording: Recording, rate: int | None = None, *, text: str, lang: str | Path, adapt: bool = False
    ) -> Alignment:
        """The times of the text's words and phones. With `adapt` the room is first fitted from this recording."""
        name = name_of(recording)
        if not self._settled(blocks_of(recording, rate, name)):
            raise InputError(f"{name}: holds no speech; check the microphone and its level")
        audio = whole_recording(recording, rate, name, computable(self._system).rate)
        utterance = Utterance(name, name, tuple(text.split()), audio=at_speech_level(audio, self._system))
        return align_recording(self._system, read_lang(lang, self._source, self._system), utterance, adapt)

    def save(self, directory: str | Path) -> None:
        """A model directory that `load` and every command take, on any machine."""
        with output_dir(directory, MODEL_FILES, inputs=[self._source]) as folder:
            write_derived(folder, Path(directory), self._system, self._source)
            carry_graph(self._graph, folder / ("graph" if self._has_own_graph else SOURCE_GRAPH))
