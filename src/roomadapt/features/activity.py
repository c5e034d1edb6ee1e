"""Where in a recording the speech is. Every step that reads speech asks here, with nothing but its static features.

1. Digital silence is set aside: it says nothing of the background.
2. Each band's background is what is left of it when all that lasts under 1.5 s is cut off (a morphological
   opening). That takes in hum and steady noise, and follows them exactly when they start or stop.
3. What stands out is cut into sounds, and `sounds` tells syllables from beeps, bangs and clicks.
4. Speech is the syllables that are not far fainter than the clearest. It keeps a short pause on either side,
   such as a tidy corpus has, less any part that is muted or holds another sound.
"""

from typing import NamedTuple

import numpy as np

from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.neighbourhoods import opened, runs_of, sliding, smoothed
from roomadapt.features.sounds import Sound, kind_of, split_sounds
from roomadapt.features.spectra import dither_db, spectra_db, total_db

SMOOTHING_SECONDS = 0.05
BACKGROUND_SECONDS = 1.5

# A frame's rise is its mean over the bands, in dB above the background.
ACTIVE_DB = 3.5  # white noise reaches 2.7
SPEECH_DB = 6.0  # a running machine reaches 5
CLEAR_DB = 13.0
FAINTEST_SHARE = 0.45  # of the clearest speech nearby; below it lie breaths and rustles
FOREGROUND_SECONDS = 10.0  # how near that is

CONSONANT_SECONDS, CONSONANT_DB = 0.25, 8.0  # a noise so near to a syllable, and no louder than this, belongs to it
BANG_DB, VOICE_SECONDS = 5.0, 0.5  # a sudden sound that is so much louder than so much speech is a bang
RUN_ON_SECONDS, RUN_ON_DB = 1.0, 20.0  # speech may run on so far from a clear syllable, and so much fainter
TRUE_BACKGROUND_SECONDS = 5.0
STEADY_SECONDS = 0.45  # no speech holds still so long

EDGE_SECONDS = 0.1  # of a syllable, on either side of its clear part
MARGIN_SECONDS, NOISY_MARGIN_SECONDS = 0.15, 1.2
SHORTEST_CUT_SECONDS = 0.4  # so a tidy utterance stays whole

DITHER_MARGIN_DB, DEAD_DEPTH_DB = 2.0, 30.0  # digital silence is so near the dither, and so far under the peak
MUTED_DB = 15.0
MIN_BACKGROUND_SECONDS = 0.12
LONG_MUTE_SECONDS, STUB_SECONDS = 0.6, 0.1  # where digital silence is the only pause, a long one is cut to a stub


class Activity(NamedTuple):
    """Each is (frames,)."""

    is_speech: np.ndarray
    is_kept: np.ndarray  # the speech, and the short pauses in and around it
    rise: np.ndarray  # dB
    level: np.ndarray  # dB, of no fixed scale


def margin_seconds(rise: float) -> float:
    """Of the pause that is kept beside speech. It is wider in loud noise, which hides the weaker syllables."""
    return float(np.interp(rise, (SPEECH_DB, CLEAR_DB + 3), (NOISY_MARGIN_SECONDS, MARGIN_SECONDS)))


class _Finder:
    def __init__(self, statics: np.ndarray, mfcc: MfccOptions, shortest_cut: float) -> None:
        self.shortest_cut = shortest_cut
        self.shift = mfcc.frame_shift / 1000
        self.spectra = spectra_db(statics, mfcc)
        self.level = total_db(self.spectra)
        reach = self.frames(SMOOTHING_SECONDS / 2)
        self.mean = smoothed(self.spectra.mean(1), reach)
        depth = min(dither_db(mfcc) + DITHER_MARGIN_DB, self.mean.max() - DEAD_DEPTH_DB)
        self.is_dead = sliding(np.maximum, self.mean < depth, 2 * reach, 2 * reach)  # with the frames across its edge
        self.is_dead &= self.mean < self.mean.max() - DEAD_DEPTH_DB / 2
        self.rise = np.zeros(len(statics), np.float32)
        smooth = smoothed(self.spectra[~self.is_dead], reach)
        self.rise[~self.is_dead] = (smooth - opened(smooth, self.frames(BACKGROUND_SECONDS))).mean(1)

    def frames(self, seconds: float) -> int:
        return max(round(seconds / self.shift), 1)

    def near(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """The greatest value within so many seconds: of a mask, the mask grown."""
        return sliding(np.maximum, values, self.frames(seconds), self.frames(seconds))

    def lasting(self, mask: np.ndarray, seconds: float) -> np.ndarray:
        """The runs of the mask that are at least so long."""
        long = np.zeros_like(mask)
        for run in runs_of(mask):
            long[run] = run.stop - run.start >= self.frames(seconds)
        return long

    def sort_sounds(self) -> tuple[np.ndarray, np.ndarray]:
        """The frames of syllables, and those of other sounds. Whatever has a syllable close on both sides is one."""
        is_syllable, is_other = np.zeros((2, len(self.level)), bool)
        sudden, doubtful = [], []
        for sound in split_sounds(smoothed(self.level, self.frames(SMOOTHING_SECONDS / 2)), self.rise > ACTIVE_DB):
            rise = self.rise[sound].max()
            kind = kind_of(self.spectra[sound], self.level[sound], is_clear=rise > CLEAR_DB)
            if kind in (Sound.SYLLABLE, Sound.SUDDEN):
                is_syllable[sound] = True
                sudden += [sound] * (kind == Sound.SUDDEN)
            elif kind == Sound.TONE or rise > SPEECH_DB:
                doubtful.append((sound, kind))
        for sound in sudden:
            is_syllable[sound] = False
            if self.dwarfs_the_speech(sound, is_syllable):
                doubtful.append((sound, Sound.NOISE))
            else:
                is_syllable[sound] = True
        spoken, reach = np.where(is_syllable, self.mean, -np.inf), self.frames(CONSONANT_SECONDS)
        for sound, kind in doubtful:
            sides = spoken[max(sound.start - reach, 0) : sound.start], spoken[sound.stop : sound.stop + reach]
            fainter, louder = sorted(side.max(initial=-np.inf) for side in sides)
            is_consonant = kind == Sound.NOISE and self.mean[sound].max() < louder + CONSONANT_DB
            (is_syllable if is_consonant or fainter > -np.inf else is_other)[sound] = True
        return is_syllable, is_other

    def dwarfs_the_speech(self, sound: slice, is_syllable: np.ndarray) -> bool:
        reach = self.frames(FOREGROUND_SECONDS)
        nearby = slice(max(sound.start - reach, 0), sound.stop + reach)
        voice = self.mean[nearby][is_syllable[nearby] & (self.rise[nearby] > CLEAR_DB)]
        return len(voice) > self.frames(VOICE_SECONDS) and self.mean[sound].max() > voice.max() + BANG_DB

    def speech_in(self, is_syllable: np.ndarray, clearest: float) -> np.ndarray:
        nearby = np.maximum(self.near(self.rise * is_syllable, FOREGROUND_SECONDS), clearest)
        least = np.where(nearby > SPEECH_DB, np.minimum(FAINTEST_SHARE * nearby, CLEAR_DB), np.inf)
        is_core = is_syllable & (self.rise > least)
        # Fluent speech in a long room has no gaps, and so lifts its own background.
        background = np.where(self.is_dead, np.inf, self.mean - self.rise)
        true_rise = self.mean + self.near(-background, TRUE_BACKGROUND_SECONDS)
        peak = self.near(np.where(is_core, self.mean, -np.inf), RUN_ON_SECONDS)
        runs_on = (true_rise > least) & (peak > -np.inf) & (self.mean > peak - RUN_ON_DB)
        runs_on &= ~self.lasting(self.rise < SPEECH_DB, STEADY_SECONDS)
        return runs_on | (is_syllable & self.near(is_core, EDGE_SECONDS))

    def muted(self, is_speech: np.ndarray) -> np.ndarray:
        """What is far quieter than the pauses beside the speech. If those are digital silence, it is the background."""
        is_pause = (self.rise < ACTIVE_DB) & ~self.is_dead & (self.mean < self.mean.max() - MUTED_DB)
        pauses = self.mean[is_pause & self.near(is_speech, 2 * EDGE_SECONDS)]
        if len(pauses) >= self.frames(MIN_BACKGROUND_SECONDS):
            is_quiet = self.is_dead | (self.mean < np.median(pauses) - MUTED_DB)
            return self.is_dead | self.lasting(is_quiet, SHORTEST_CUT_SECONDS)
        return self.lasting(self.is_dead, LONG_MUTE_SECONDS) & ~self.near(is_speech, STUB_SECONDS)

    def around(self, is_speech: np.ndarray) -> np.ndarray:
        """The speech with its margins."""
        margin = margin_seconds(self.rise[is_speech].max(initial=0.0))
        is_near = self.near(is_speech, margin)
        if is_near.any():
            is_near = ~self.lasting(~is_near, self.shortest_cut)
        return is_near & (is_speech | ~self.muted(is_speech))


def find_speech(
    statics: np.ndarray, mfcc: MfccOptions, clearest: float = 0.0, shortest_cut: float = SHORTEST_CUT_SECONDS
) -> Activity:
    """`clearest` is the greatest rise of the speech just before these frames, if they go on from any."""
    if not len(statics):
        return Activity(np.zeros(0, bool), np.zeros(0, bool), np.zeros(0), np.zeros(0))
    finder = _Finder(statics, mfcc, shortest_cut)
    is_syllable, is_other = finder.sort_sounds()
    is_speech = finder.speech_in(is_syllable, clearest) & ~is_other
    return Activity(is_speech, finder.around(is_speech) & ~is_other, finder.rise, finder.level)


def speech_frames(
    statics: np.ndarray, mfcc: MfccOptions | None, shortest_cut: float = SHORTEST_CUT_SECONDS
) -> np.ndarray | None:
    """The frames to keep of what is said to be an utterance: so if nothing in it is like speech, any sound will do.

    None is all the frames, as where the kind of features is not known.
    """
    if mfcc is None or not len(statics):
        return None
    is_speech, is_kept, rise, _ = find_speech(statics, mfcc, shortest_cut=shortest_cut)
    if not is_speech.any():
        is_kept = _Finder(statics, mfcc, shortest_cut).around(rise > ACTIVE_DB)
    return None if is_kept.all() else np.flatnonzero(is_kept)
