"""Audio of any length, cut into stretches of speech as it arrives. Only the last few seconds are held.

The audio is taken in ticks of a fixed size, so nothing depends on the chunks in which it comes.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from roomadapt.audio.files import Audio
from roomadapt.features.activity import (
    BACKGROUND_SECONDS,
    FAINTEST_SHARE,
    FOREGROUND_SECONDS,
    Activity,
    find_speech,
    margin_seconds,
)
from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.neighbourhoods import runs_of

LIVE_PAUSE, FILE_PAUSE = 0.5, 1.0  # seconds with no sound of speech, that end a stretch
LIVE_TICK, FILE_TICK = 0.05, 10.0
LONGEST_SECONDS = 20.0
RINGING_SECONDS = 0.4  # before a stretch, for predicting the reflections in it
HISTORY_SECONDS = 3.0  # before any speech, for its background
_VALLEY_SECONDS, _REMNANT_SECONDS = 0.2, 0.3
_DITHER = 0.5  # covers the stray bits of a quiet 16-bit file, and no more


class Stretch(NamedTuple):
    audio: Audio  # mono, at the model's rate
    kept: np.ndarray  # its frames in and around the speech
    places: np.ndarray  # each kept frame's number in the whole recording


def joined(stretches: Sequence[Stretch], mfcc: MfccOptions) -> Stretch:
    """One stretch, as if the pauses between these had been short."""
    if len(stretches) == 1:
        return stretches[0]
    shift = _shift(mfcc)
    parts = [np.pad(stretch.audio.samples, (0, -len(stretch.audio.samples) % shift)) for stretch in stretches]
    firsts = np.cumsum([0, *map(len, parts[:-1])]) // shift
    kept = np.concatenate([stretch.kept + first for stretch, first in zip(stretches, firsts, strict=True)])
    return Stretch(Audio(np.concatenate(parts), mfcc.rate), kept, np.concatenate([s.places for s in stretches]))


def _shift(mfcc: MfccOptions) -> int:
    return int(mfcc.rate * mfcc.frame_shift / 1000)


def speech_spans(is_speech: np.ndarray, level: np.ndarray, pause: float, frame_seconds: float) -> list[slice]:
    """The speech between pauses. What goes on too long is cut where it is quietest."""
    spans: list[slice] = []
    for run in runs_of(is_speech):
        is_joined = spans and run.start - spans[-1].stop < round(pause / frame_seconds)
        spans.append(slice(spans.pop().start, run.stop) if is_joined else run)
    longest, valley = (max(round(seconds / frame_seconds), 1) for seconds in (LONGEST_SECONDS, _VALLEY_SECONDS))
    short = []
    for span in spans:
        start = span.start
        while span.stop - start > longest:
            choices = level[start + longest // 3 : start + longest * 9 // 10]
            cut = start + longest // 3 + int(np.convolve(choices, np.ones(valley), "valid").argmin()) + valley // 2
            short.append(slice(start, cut))
            start = cut
        short.append(slice(start, span.stop))
    return short


def _clearest_channel(channels: Sequence[Activity], span: slice = slice(None)) -> int:
    """Mixing spaced microphones would comb-filter the speech, so one is chosen."""
    return int(np.argmax([np.square(channel.rise[span][channel.is_speech[span]]).sum() for channel in channels]))


def speaking_channel(samples: np.ndarray, rate: int) -> int:
    """Of (samples, channels), the one whose speech stands highest above its background."""
    mfcc = MfccOptions(float(rate), dither=_DITHER)
    return _clearest_channel([find_speech(mfcc.compute(Audio(channel, rate)), mfcc) for channel in samples.T])


class _View(NamedTuple):
    """What is known of the audio that is held."""

    statics: list[np.ndarray]  # by channel
    channels: list[Activity]
    spans: list[slice]  # of the speech that has not been given out


class Cutter:
    """`mfcc` gives the model's rate and frames. Each stretch is taken from the channel that has it clearest."""

    def __init__(self, rate: int, mfcc: MfccOptions, is_live: bool = False, pause: float | None = None) -> None:
        self.rate = rate
        self.mfcc = MfccOptions(mfcc.sample_frequency, mfcc.frame_length, mfcc.frame_shift, dither=_DITHER)
        self.shift = _shift(mfcc)
        self.overlap = max(int(mfcc.rate * mfcc.frame_length / 1000) - self.shift, 0)
        self.pause = pause or (LIVE_PAUSE if is_live else FILE_PAUSE)
        self.tick = round(rate * (LIVE_TICK if is_live else FILE_TICK))
        self.waiting: list[np.ndarray] = []  # less than a tick
        self.num_waiting = 0
        self.resampler: Any = None
        self.samples: list[np.ndarray] = []  # (samples, channels) each, at the model's rate, from frame `origin` on
        self.statics: list[np.ndarray] = []
        self.origin = 0
        self.given = 0  # the frames before this one, counted from `origin`, have been given out
        self.settled = 0  # and those before this one judged. With less history they might be judged otherwise
        self.is_mid_speech = False  # the last stretch was cut for its length
        self.due = 0  # no stretch can end before there are so many frames
        self.last_speech = 0  # its frame in the whole recording
        self.clearest = 0.0  # its rise
        self.quiet_seconds = 0.0  # since then, as of the last look

    def _frames(self, seconds: float) -> int:
        return round(seconds * self.mfcc.rate / self.shift)

    def ticks(self, samples: np.ndarray) -> Iterator[list[Stretch]]:
        """The stretches that end at each look. `samples` is (samples,) or (samples, channels), with full scale at 1."""
        samples = samples[:, None] if samples.ndim == 1 else samples
        while self.num_waiting + len(samples) >= self.tick:
            head, samples = np.split(samples, [self.tick - self.num_waiting])
            self._take([*self.waiting, head], is_last=False)
            if (sum(map(len, self.samples)) - self.overlap) // self.shift >= self.due:
                yield self._cut(is_last=False)
        if len(samples):
            self.waiting.append(samples.copy())
            self.num_waiting += len(samples)

    def finish(self) -> list[Stretch]:
        if self.samples or self.waiting:
            self._take(self.waiting or [self.samples[0][:0]], is_last=True)
        return self._cut(is_last=True) if self.samples else []

    def unfinished(self) -> Stretch | None:
        """The speech that is still going on. Asking changes nothing."""
        view = self._look() if self.samples else None
        return self._stretch(view, slice(view.spans[0].start, view.spans[-1].stop)) if view and view.spans else None

    def _take(self, parts: list[np.ndarray], is_last: bool) -> None:
        samples = np.concatenate(parts, dtype=np.float32)
        self.waiting, self.num_waiting = [], 0
        if self.rate != self.mfcc.rate:
            import soxr

            self.resampler = self.resampler or soxr.ResampleStream(self.rate, self.mfcc.rate, samples.shape[1])
            samples = self.resampler.resample_chunk(samples, is_last)
        self.samples.append(samples)

    def _look(self) -> _View:
        self.samples = [np.concatenate(self.samples)]
        statics = []
        for index, channel in enumerate(self.samples[0].T):
            known = self.statics[index] if self.statics else np.zeros((0, self.mfcc.dim), np.float32)
            more = self.mfcc.compute(Audio(channel[len(known) * self.shift :], self.mfcc.rate))
            statics.append(np.concatenate([known, more]))
        is_recent = self.origin + len(statics[0]) - self.last_speech < self._frames(FOREGROUND_SECONDS)
        channels = [find_speech(values, self.mfcc, self.clearest * is_recent) for values in statics]
        rises = np.array([channel.rise[channel.is_speech].max(initial=0.0) for channel in channels])
        is_speech = np.array([channel.is_speech for channel in channels])[rises >= FAINTEST_SHARE * rises.max()].any(0)
        is_speech[: self.settled] = False
        remnant = is_speech[self.settled : self.settled + self._frames(_REMNANT_SECONDS)]
        if self.is_mid_speech:
            remnant[:1] = True
        elif self.given == self.settled > 0 and not remnant.all():
            remnant[: remnant.argmin()] = False  # the end of the last stretch, which now seems a little later
        level = channels[_clearest_channel(channels)].level
        return _View(statics, channels, speech_spans(is_speech, level, self.pause, self.shift / self.mfcc.rate))

    def _stretch(self, view: _View, span: slice, limit: int | None = None) -> Stretch:
        """`limit` is where the next one's speech begins."""
        index = _clearest_channel(view.channels, span)
        activity = view.channels[index]
        margin = self._frames(margin_seconds(activity.rise[span].max()))
        first, end = max(span.start - margin, self.given), span.stop + margin
        end = end if limit is None else min(end, (span.stop + limit) // 2)
        kept = first + np.flatnonzero(activity.is_kept[first:end])
        kept = kept if len(kept) else np.arange(span.start, span.stop)
        start = max(int(kept[0]) - self._frames(RINGING_SECONDS), 0)
        samples = self.samples[0][start * self.shift : (kept[-1] + 1) * self.shift + self.overlap, index]
        return Stretch(Audio(samples.copy(), self.mfcc.rate), kept - start, kept + self.origin)

    def _cut(self, is_last: bool) -> list[Stretch]:
        view, stretches = self._look(), []
        spans, end, pause = view.spans, len(view.statics[0]), self._frames(self.pause)
        is_open = bool(spans) and not is_last and end - spans[-1].stop < pause
        for index, span in enumerate(spans[: len(spans) - is_open], 1):
            stretches.append(self._stretch(view, span, spans[index].start if index < len(spans) else None))
            self.given = span.stop
            self.is_mid_speech = index < len(spans) and spans[index].start == span.stop
            self.last_speech = self.origin + span.stop
            self.clearest = max(float(channel.rise[span].max()) for channel in view.channels)
        self.quiet_seconds = 0.0 if is_open else (self.origin + end - self.last_speech) * self.shift / self.mfcc.rate
        dropped = max((spans[-1].start if is_open else end) - self._frames(HISTORY_SECONDS), 0)
        self.due = (spans[-1].stop if is_open else end) + pause - dropped
        self.samples = [self.samples[0][dropped * self.shift :]]
        self.statics = [values[dropped:] for values in view.statics]
        self.origin += dropped
        self.given = max(self.given - dropped, 0)
        self.settled = max(self.given, self._frames(BACKGROUND_SECONDS) if self.origin else 0)
        return stretches


def stretches_of(blocks: Iterable[Audio], mfcc: MfccOptions, pause: float | None = None) -> Iterator[Stretch]:
    """Of a whole recording."""
    cutter = None
    for samples, rate in blocks:
        cutter = cutter or Cutter(rate, mfcc, pause=pause)
        yield from itertools.chain.from_iterable(cutter.ticks(samples))
    yield from cutter.finish() if cutter else ()
