"""Recognising audio as it arrives."""

import logging
from collections.abc import Callable, Iterable

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.features.utterance import Utterance
from roomadapt.frontend.recordings import as_samples, note_the_band
from roomadapt.frontend.segmenter import Cutter, Stretch
from roomadapt.hmm.system import System
from roomadapt.recognition.decoder import Decoder, Word
from roomadapt.recognition.sentences import Heard, Listener, utterance_of
from roomadapt.transcription.recorded_calibration import untranscribed_utterances
from roomadapt.transcription.results import Result, result_of

log = logging.getLogger(__name__)
NAME = "the stream"
FIT_AT_SECONDS = (1.0, 5.0, 20.0)  # of speech heard: the room is fitted early, and again on more
PATIENCE_SECONDS = 3.0  # for the rest of a sentence that the grammar cannot end yet
Fit = Callable[[list[Utterance]], tuple[System, Decoder]]


class Stream:
    """From `Recognizer.stream`. The results do not depend on the sizes of the chunks."""

    def __init__(self, listener: Listener, rate: int, threshold: float, pause: float | None, fit: Fit | None) -> None:
        self._listener, self._threshold = listener, threshold
        self._unadapted = listener.system
        self._mfcc = listener.system.settings.known_mfcc("working from audio")
        self._cutter = Cutter(rate, self._mfcc, is_live=True, pause=pause)
        self._fit = fit
        self._fits_due = list(FIT_AT_SECONDS) if fit else []
        self._calibration: list[Stretch] = []
        self._odd_byte = b""
        self._num_channels: int | None = None
        self._has_speech = self._is_finished = False

    def feed(self, chunk: np.ndarray | Iterable[float] | bytes) -> list[Result]:
        """The utterances that end in this chunk. Bytes are taken for 16-bit little-endian samples of one channel."""
        if self._is_finished:
            raise InputError(f"{NAME} is finished; start another")
        ended: list[Heard] = []
        for stretches in self._cutter.ticks(self._samples(chunk)):
            ended += self._hear(stretches)
            if self._cutter.quiet_seconds > PATIENCE_SECONDS:
                ended += self._listener.release()
        return self._results(ended)

    def partial(self) -> list[Word]:
        """The words so far of the utterance that has not ended. They may still change."""
        hypothesis = None if self._is_finished else self._listener.peek(self._cutter.unfinished())
        return hypothesis.words if hypothesis else []

    def finish(self) -> list[Result]:
        """The rest, when the audio has ended."""
        if self._is_finished:
            return []
        self._is_finished = True
        return self._results(self._hear(self._cutter.finish()) + self._listener.release())

    def _samples(self, chunk: object) -> np.ndarray:
        if isinstance(chunk, bytes | bytearray | memoryview):
            content = self._odd_byte + bytes(chunk)
            chunk = np.frombuffer(content, "<i2", len(content) // 2)
            self._odd_byte = content[2 * len(chunk) :]
        samples = as_samples(chunk, NAME)
        if len(samples):
            count = samples.shape[1] if samples.ndim == 2 else 1
            if count != (self._num_channels or count):
                raise InputError(f"{NAME}: a chunk has {count} channels, after {self._num_channels}; keep to one shape")
            self._num_channels = count
        return samples

    def _hear(self, stretches: Iterable[Stretch]) -> list[Heard]:
        ended = []
        for stretch in stretches:
            if not self._has_speech:
                note_the_band(NAME, self._cutter.rate, stretch, self._mfcc)
                self._has_speech = True
            if self._fits_due:
                self._learn_from(stretch)
            utterance = utterance_of(stretch, self._listener.system, NAME)
            self._listener.talkers.meet(self._listener.system, utterance)
            ended += self._listener.hear(stretch, utterance)
            if self._listener.held and self._listener.held.is_whole:
                ended += self._listener.release()
        return ended

    def _learn_from(self, stretch: Stretch) -> None:
        assert self._fit
        self._calibration.append(stretch)
        seconds = sum(len(heard.kept) for heard in self._calibration) * self._unadapted.settings.frame_seconds
        if seconds < self._fits_due[0]:
            return
        self._fits_due = [due for due in self._fits_due if due > seconds]
        recordings = ((f"utterance {number}", [heard]) for number, heard in enumerate(self._calibration, 1))
        try:
            fitted = self._fit(untranscribed_utterances(recordings, self._unadapted))
        except InputError as error:
            log.warning("%s: the room could not be fitted this time (%s)", NAME, error)
            return
        self._listener.system, self._listener.decoder = fitted

    def _results(self, ended: list[Heard]) -> list[Result]:
        return [result_of(heard, self._unadapted.settings.frame_seconds, self._threshold) for heard in ended]
