"""Recognising whole recordings, a few minutes behind the reading of them, so that their talkers are known by then."""

import itertools
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from roomadapt.base.errors import InputError
from roomadapt.features.utterance import Utterance
from roomadapt.frontend.segmenter import Stretch
from roomadapt.frontend.speaker_clustering import Talkers
from roomadapt.hmm.system import System
from roomadapt.recognition.decoder import Decoder
from roomadapt.recognition.sentences import Listener, utterance_of
from roomadapt.transcription.results import Result, result_of

log = logging.getLogger(__name__)
Fault = InputError | OSError
Reader = Callable[[], Iterable[Stretch]]


class _Piece(NamedTuple):
    """Each recording has at least one: the last holds no speech."""

    recording: tuple[int, str]  # its number and name
    speech: tuple[Stretch, Utterance] | None = None
    fault: Fault | None = None


def _pieces(recordings: Iterable[tuple[str, Reader]], system: Callable[[], System]) -> Iterator[_Piece]:
    for number, (name, read) in enumerate(recordings):
        try:
            for stretch in read():
                yield _Piece((number, name), (stretch, utterance_of(stretch, system(), name)))
        except (InputError, OSError) as fault:
            yield _Piece((number, name), fault=fault)
        else:
            yield _Piece((number, name))


def transcripts(
    recordings: Iterable[tuple[str, Reader]],
    system: Callable[[], System],
    decoder: Decoder,
    threshold: float,
    with_confidence: bool,
) -> Iterator[list[Result] | Fault]:
    """For each named recording. `system` is asked late, since the first speech may settle its rate."""
    talkers = Talkers()
    pieces = talkers.met_ahead(system, _pieces(recordings, system), lambda piece: piece.speech and piece.speech[1])
    for (_, name), own in itertools.groupby(pieces, lambda piece: piece.recording):
        listener = Listener(system(), decoder, name, talkers, with_confidence or threshold > 0)
        results = []
        for piece in own:
            for heard in listener.hear(*piece.speech) if piece.speech else listener.release():
                results.append(result_of(heard, system().settings.frame_seconds, threshold))
                if heard.hypothesis.problem and not results[-1].rejected:
                    log.warning("%s: the utterance at %.1f s %s", name, results[-1].start, heard.hypothesis.problem)
        if not results and not piece.fault:
            log.warning("%s: no speech was found; it is silent, or holds only noise", name)
        yield piece.fault or results
