"""Filtering a segment's audio as the model's adaptation asks, and making its features from the result."""

import logging
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from roomadapt.audio.files import Audio, resample
from roomadapt.base.errors import InputError, naming, some_of
from roomadapt.features.utterance import Segment, Utterance
from roomadapt.frontend.segmenter import rows_around
from roomadapt.hmm.system import System

log = logging.getLogger(__name__)

MOST_CHANGE = 0.7  # of the cepstra's variance; a filter that seems to change more was given other audio or settings
LOUD_PERCENTILE = 85


def audio_for(system: System, utterance: Utterance) -> Audio:
    """Read an utterance's audio at the model's rate."""
    samples, rate = utterance.read_audio()
    wanted = system.settings.known_mfcc("working from audio").rate
    return Audio(resample(samples, rate, wanted), wanted)


def needs_audio(system: System, utterance: Utterance) -> bool:
    """Tell whether the features are made anew. Stored ones are used unless the model gains from the audio."""
    return utterance.audio is not None and (system.prefers_audio or not utterance.has_stored_features)


def warn_of_missing_audio(keys: Iterable[str]) -> None:
    log.warning(
        "wav.scp does not give the audio of the features of %s, so those are used as they are; "
        "the audio would give fewer errors",
        some_of(keys),
    )


def _from_audio(system: System, segment: Segment) -> Segment | None:
    """Only the audio around the kept frames is used, so what lies beyond it changes nothing."""
    mfcc, given = system.settings.known_mfcc("working from audio"), segment.read_statics()
    samples, rate = audio_for(system, segment)
    if segment.has_stored_features and mfcc.count_frames(len(samples)) != len(given):
        return None
    rows = rows_around(segment.kept, mfcc)
    with naming(f"utterance {segment.key}"):
        audio = system.filtered(Audio(mfcc.samples_of(rows, samples), rate))
        made = system.settings.compute(audio)
    # The segmenter's frames may be fewer or more by one, if it worked at another rate or with other edges.
    made = made.take(np.arange(rows.stop - rows.start), axis=0, mode="clip")
    old, new = given[rows, : mfcc.num_ceps], made[:, : mfcc.num_ceps]
    if segment.has_stored_features and (new - old).var(0).sum() > MOST_CHANGE * old.var(0).sum():
        return None
    statics = given.copy() if given.shape[1] == system.static_dim else np.zeros((len(given), system.static_dim), "f4")
    width = mfcc.num_ceps if segment.has_stored_features else made.shape[1]  # stored pitch stays as it is
    statics[rows, :width] = made[:, :width]
    filterbank = system.filterbank(audio)
    if filterbank.size:
        filterbank = filterbank.take(segment.kept - rows.start, axis=0, mode="clip")
    return replace(segment, statics=statics, filterbank=filterbank, speaker_stats=None)


def _levelled(system: System, segment: Segment) -> Segment:
    """The parts of a long recording may differ in level though they share a speaker, so each is brought to one."""
    energy, statics, filterbank = system.settings.energy_index, segment.read_statics().copy(), segment.filterbank
    if system.settings.normalisation == "speaker":
        statics[:, energy] -= np.percentile(statics[segment.kept, energy], LOUD_PERCENTILE)
    if filterbank.size:
        filterbank = filterbank - np.float32(np.percentile(filterbank.mean(1), LOUD_PERCENTILE))
    return replace(segment, audio=None, statics=statics, filterbank=filterbank)


def with_features(system: System, segment: Segment) -> Segment:
    """Return the segment with the statics that the model scores. Stored ones stay if the audio cannot give them."""
    if needs_audio(system, segment) and len(segment.kept) > 1:
        try:
            segment = _from_audio(system, segment) or segment
        except InputError:
            if not segment.has_stored_features:
                raise
    return segment if segment.is_whole else _levelled(system, segment)
