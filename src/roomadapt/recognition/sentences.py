"""Recognising the stretches of one recording in turn, and telling where its utterances end."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roomadapt.audio.files import Audio
from roomadapt.features.utterance import Utterance
from roomadapt.frontend.segmenter import LONGEST_SECONDS, Stretch, joined
from roomadapt.frontend.speaker_clustering import Talkers
from roomadapt.hmm.system import System
from roomadapt.recognition.decoder import Decoder, Hypothesis

SPEECH_RMS = 0.05


class Heard(NamedTuple):
    stretch: Stretch
    hypothesis: Hypothesis

    @property
    def is_whole(self) -> bool:
        return self.hypothesis.is_whole


def _is_one_sentence(first: Heard, second: Heard, together: Heard) -> bool:
    """A part that was a sentence already must come through the joining unharmed, and gain by it."""
    before, after, both = ([word.text for word in heard.hypothesis.words] for heard in (first, second, together))
    if first.is_whole:
        return together.is_whole and len(both) > len(before) and both[: len(before)] == before
    if second.is_whole:
        return together.is_whole and len(both) > len(after) and both[len(both) - len(after) :] == after
    return True


def at_speech_level(audio: Audio, system: System) -> Audio:
    """So that the dither lies equally far beneath any speech."""
    samples = audio.samples
    if system.settings.normalisation != "none" and len(samples):
        samples = samples - np.float32(samples.mean(dtype=float))
        samples *= np.float32(SPEECH_RMS / max(float(samples.std()), 1e-9))
    while system.settings.normalisation == "none" and np.abs(samples).max(initial=0) > 4:
        samples = samples / 256  # wide integers
    return Audio(samples, audio.rate)


def utterance_of(stretch: Stretch, system: System, name: str) -> Utterance:
    """With its statics."""
    utterance = Utterance(name, name, audio=at_speech_level(stretch.audio, system))
    statics = system.compute_statics(utterance)
    exists = stretch.kept < len(statics)
    return replace(utterance, statics=statics, kept=stretch.kept[exists], places=stretch.places[exists])


class Listener:
    """A grammar's sentence may go on after a pause, so the last stretch is held until the next shows whether it did."""

    def __init__(self, system: System, decoder: Decoder, name: str, talkers: Talkers, with_confidence: bool) -> None:
        self.system, self.decoder = system, decoder
        self.name, self.with_confidence = name, with_confidence
        self.talkers = talkers
        self.held: Heard | None = None

    def _recognise(self, stretch: Stretch, utterance: Utterance) -> Heard:
        prepared = self.talkers.prepared(self.system, utterance)
        return Heard(stretch, self.decoder.recognise(self.system, prepared, self.with_confidence))

    def _after_held(self, stretch: Stretch) -> Stretch | None:
        mfcc = self.system.settings.known_mfcc("working from audio")
        both = self.held and joined([self.held.stretch, stretch], mfcc)
        return both if both and len(both.audio.samples) < LONGEST_SECONDS * mfcc.rate else None

    def hear(self, stretch: Stretch, utterance: Utterance) -> list[Heard]:
        """What this stretch shows to have ended before it. The talkers have met its `utterance`."""
        heard = self._recognise(stretch, utterance)
        if self.held and not (self.held.is_whole and heard.is_whole) and (both := self._after_held(stretch)):
            together = self._recognise(both, utterance_of(both, self.system, self.name))
            if _is_one_sentence(self.held, heard, together):
                self.held = together
                return []
        ended, self.held = self.release(), heard
        return ended

    def release(self) -> list[Heard]:
        ended = [self.held] if self.held else []
        self.held = None
        return ended

    def peek(self, stretch: Stretch | None) -> Hypothesis | None:
        """Of what is held and what is still being said."""
        if stretch is None:
            return self.held.hypothesis if self.held else None
        utterance = utterance_of(self._after_held(stretch) or stretch, self.system, self.name)
        return self.decoder.recognise(self.system, self.talkers.previewed(self.system, utterance))
