"""The Python interface: load a model, adapt it on a few words, transcribe."""

import itertools
import numbers
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from roomadapt.alignment.aligner import Alignment, align_recording
from roomadapt.base.errors import InputError, some_of
from roomadapt.directories.graph_dir import SOURCE_GRAPH, LoadedGraph, carry_graph, default_graph, load_graph
from roomadapt.directories.lang_dir import read_lang
from roomadapt.directories.model_dir import MODEL_FILES, load_system, write_derived
from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.sampling import thinned
from roomadapt.features.utterance import Segment, Utterance
from roomadapt.frontend.feature_config import complete_mfcc, with_given_config, with_recipe_config
from roomadapt.frontend.model_rate import with_rate_in, with_rate_of
from roomadapt.frontend.recordings import (
    Recording,
    blocks_of,
    checked_rate,
    name_of,
    segments_of_recording,
    utterances_of_recording,
    whole_audio,
)
from roomadapt.hmm.system import System
from roomadapt.jobs.skips import SkipOptions
from roomadapt.kaldi.lang import Lang
from roomadapt.methods import DEFAULT_METHOD, METHODS, load_method
from roomadapt.recognition.decoder import Decoder, Word
from roomadapt.recognition.sentences import SentenceDecoder
from roomadapt.recognition.weights import DecodeOptions
from roomadapt.storage.outputs import output_dir
from roomadapt.transcription.live import NAME as STREAM_NAME
from roomadapt.transcription.live import Stream
from roomadapt.transcription.recordings import End, Fault, transcripts, until_end
from roomadapt.transcription.results import DEFAULT_THRESHOLD, Result

MOST_UNTRANSCRIBED = 256  # utterances of a calibration; no method needs more, and hours would fill the memory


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
        system = with_given_config(load_system(model), model, Path(mfcc_config) if mfcc_config else None)
        system = with_recipe_config(system, model)
        loaded = load_graph(Path(graph) if graph else default_graph(model), model, system)
        return cls(system, loaded, model, options or DecodeOptions(), _has_own_graph=bool(graph))

    def with_phrases(self, phrases: Iterable[str], lexicon: str | Path | None = None) -> "Recognizer":
        """Return a recogniser of only these phrases. New words are looked up in `lexicon`, or else in cmudict."""
        from roomadapt.directories.phrase_graph import phrase_graph

        graph = phrase_graph(phrases, self._system, self._source, self._graph, lexicon)
        return replace(self, _graph=graph, _has_own_graph=True)

    @property
    def _mfcc(self) -> MfccOptions | None:
        """How the model's features are made, unless its rate is still to be settled by the first speech."""
        return complete_mfcc(self._system) if self._system.settings.mfcc else None

    def _settled_by(self, speech: Iterable[Utterance]) -> System:
        self._system = with_rate_of(self._system, speech)
        return self._system

    def _whole(self, name: str, recording: Recording, rate: int | None, text: str) -> Utterance:
        audio = whole_audio(blocks_of(recording, rate, name, limited=True), self._mfcc)
        return Utterance(name, "", tuple(text.split()), audio)

    def _segments(
        self, recordings: Sequence[Recording], rate: int | None, pause: float | None
    ) -> Iterator[Segment | End]:
        for index, recording in enumerate(recordings, 1):
            name = name_of(recording, index)
            yield from until_end(name, segments_of_recording(name, blocks_of(recording, rate, name), self._mfcc, pause))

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

        The recordings are taken for one speaker's, like those of a folder. `options` are the method's, as in
        `roomadapt adapt --method NAME --help`, with `_` for `-`.
        """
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
            speech = [
                self._whole(name, recording, rate, text) for (name, recording), text in zip(named, texts, strict=True)
            ]
        else:
            each = (utterances_of_recording(name, blocks_of(one, rate, name), self._mfcc) for name, one in named)
            speech = thinned(itertools.chain.from_iterable(each), MOST_UNTRANSCRIBED)
        return self._fitted(speech, lexicon, method, options)

    def adapt_to_any_speakers(self, recordings: Sequence[Recording]) -> "Recognizer":
        """Fit the room for `transcribe --adapt true`, whose files may be of any speakers, and may be unreadable."""
        segments = (item for item in self._segments(recordings, None, None) if isinstance(item, Segment))
        speech = thinned(segments, MOST_UNTRANSCRIBED)
        return self._fitted(speech, None, DEFAULT_METHOD, {}) if speech else self

    def _fitted(
        self, speech: Sequence[Utterance], lang: Lang | None, method: str, options: dict[str, Any]
    ) -> "Recognizer":
        from roomadapt.methods.calibration import Calibration, no_speech

        if not speech:
            raise no_speech()
        self._system, chosen = with_rate_in(self._system, speech), load_method(method)
        calibration = Calibration(self._system, list(speech), lang, self._decoder, skips=SkipOptions(max_skipped=1.0))
        return replace(self, _system=chosen.adapt(calibration, chosen.options(**options)))

    def recognise(
        self,
        recordings: Sequence[Recording],
        rate: int | None,
        threshold: float,
        pause: float | None,
        with_confidence: bool,
    ) -> Iterator[list[Result] | Fault]:
        """Serve `utterances` and `transcribe`. Confidences take a second search, and are NaN unless they are wanted."""
        items = self._segments(recordings, rate, _checked_pause(pause))
        if not self._mfcc:
            items, opening = itertools.tee(items)
            self._settled_by(item for item in opening if isinstance(item, Segment))
        sentences = SentenceDecoder(self._system, self._decoder, with_confidence=with_confidence or threshold > 0)
        return transcripts(items, sentences, threshold)

    def utterances(
        self, recording: Recording, rate: int | None = None, *, reject: bool | float = False, pause: float | None = None
    ) -> list[Result]:
        """Return each utterance with its times and confidences.

        `reject` is the least confidence to accept, or True for the usual one. An utterance ends at `pause` seconds
        with no speech.
        """
        return _only(self.recognise([recording], rate, _threshold(reject), pause, with_confidence=True))

    def words(self, recording: Recording, rate: int | None = None, *, reject: bool | float = False) -> list[Word]:
        """Return each word with its start and duration in seconds."""
        results = _only(self.recognise([recording], rate, _threshold(reject), None, with_confidence=False))
        return [word for result in results if not result.rejected for word in result.words]

    def transcribe(self, recording: Recording, rate: int | None = None, *, reject: bool | float = False) -> str:
        return " ".join(word.text for word in self.words(recording, rate, reject=reject))

    def stream(
        self, rate: int, *, adapt: bool = False, reject: bool | float = False, pause: float | None = None
    ) -> Stream:
        """Start a stream of live audio. With `adapt` the stream fits the room from its first utterances."""
        rate = checked_rate(rate, STREAM_NAME)
        if adapt:
            load_method(DEFAULT_METHOD).check_applies_to(self._system)

        def fit(speech: list[Segment]) -> tuple[System, Decoder]:
            fitted = self._fitted(speech, None, DEFAULT_METHOD, {})
            return fitted._system, fitted._decoder

        sentences = SentenceDecoder(self._system, self._decoder, with_confidence=True)
        return Stream(
            sentences, rate, _threshold(reject), _checked_pause(pause), self._settled_by, fit if adapt else None
        )

    def align(
        self, recording: Recording, rate: int | None = None, *, text: str, lang: str | Path, adapt: bool = False
    ) -> Alignment:
        """Return the times of the text's words and phones. With `adapt` the room is first fitted from this speech."""
        utterance = self._whole(name_of(recording), recording, rate, text)
        self._system = with_rate_in(self._system, [utterance])
        return align_recording(self._system, read_lang(lang, self._source, self._system), utterance, adapt=adapt)

    def save(self, directory: str | Path) -> None:
        """Write a model directory that `load` and every command take, on any machine."""
        with output_dir(directory, MODEL_FILES, inputs=[self._source]) as folder:
            write_derived(folder, Path(directory), self._system, self._source)
            carry_graph(self._graph, folder / ("graph" if self._has_own_graph else SOURCE_GRAPH))
