"""Where in a recording the speech is. Every step that reads speech asks here, with nothing but its static features.

1. Digital silence is set aside: it says nothing of the background.
2. Each band's background is what is left of it when all that lasts under 1.5 s is cut off (a morphological
   opening). That takes in hum and steady noise, and follows them exactly when they start or stop.
3. What stands out is cut into sounds, and `sounds` tells syllables from beeps, bangs and clicks.
4. Speech is the syllables that are not far fainter than the clearest. It keeps a short pause on either side,
   such as a tidy corpus has, less any part that is muted or holds another sound.
"""

import functools
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from roomadapt.base.audio import Audio
from roomadapt.features.mel import MelDomain
from roomadapt.features.mfcc import MelPowerOptions, MfccOptions
from roomadapt.features.sounds import Sound, kind_of, runs_of, split_sounds, total_db

BANDS = 13
SMOOTHING_SECONDS, BACKGROUND_SECONDS = 0.05, 1.5
EDGE_SECONDS, MARGIN_SECONDS, NOISY_MARGIN_SECONDS = 0.1, 0.15, 1.2
SHORTEST_CUT_SECONDS = 0.4  # so a tidy utterance stays whole
RUN_ON_SECONDS, RUN_ON_DB, TRUE_BACKGROUND_SECONDS, STEADY_SECONDS = 1.0, 20.0, 5.0, 0.45
# A frame's rise is its mean over the bands, in dB above the background. White noise reaches 2.7, a machine 5.
ACTIVE_DB, SPEECH_DB, CLEAR_DB = 3.5, 6.0, 13.0
# Of the clearest speech within so many seconds. Below that lie breaths, and others talking far off.
FAINTEST_SHARE, FOREGROUND_SECONDS = 0.45, 10.0
CONSONANT_SECONDS, CONSONANT_DB = 0.25, 8.0  # a noise so near to a syllable, and no louder than this, belongs to it
BANG_DB, VOICE_SECONDS = 5.0, 0.5  # a sudden sound that is so much louder than so much speech is a bang
DITHER_MARGIN_DB, DEAD_DEPTH_DB, MUTED_DB = 2.0, 30.0, 15.0
MIN_BACKGROUND_SECONDS = 0.12
LONG_MUTE_SECONDS, STUB_SECONDS = 0.6, 0.1
_DB = 10 / np.log(10)


class Activity(NamedTuple):
    """Each is (frames,)."""

    is_speech: np.ndarray
    is_kept: np.ndarray  # the speech, and the short pauses in and around it
    rise: np.ndarray  # dB
    level: np.ndarray  # dB, of no fixed scale


def highest_hertz(mfcc: MfccOptions) -> float:
    return mfcc.high_freq if mfcc.high_freq > 0 else mfcc.rate / 2 + mfcc.high_freq


def spectra_db(statics: np.ndarray, mfcc: MfccOptions) -> np.ndarray:
    """(frames, BANDS), from any kind of static features."""
    statics = statics[:, : mfcc.dim if isinstance(mfcc, MelPowerOptions) else mfcc.num_ceps].astype(np.float32)
    if isinstance(mfcc, MelPowerOptions):
        mel = MelDomain.of(MfccOptions(num_mel_bins=mfcc.num_mel_bins, num_ceps=min(BANDS, mfcc.num_mel_bins)))
        cepstra = np.log(np.maximum(statics, 1e-7)) @ mel.analysis.T
        return spectra_db(cepstra, MfccOptions(num_mel_bins=mfcc.num_mel_bins, num_ceps=mel.num_ceps))
    synthesis = (_DB * MelDomain.of(mfcc, max(BANDS, mfcc.num_ceps)).synthesis).astype(np.float32)
    spectra = statics @ synthesis[np.linspace(0, len(synthesis) - 1, BANDS).round().astype(int)].T
    if mfcc.use_energy:
        spectra += (np.float32(_DB) * statics[:, -1 if mfcc.htk_compat else 0] - total_db(spectra))[:, None]
    return spectra


@functools.cache
def _dither_db(mfcc: MfccOptions) -> float:
    """The mean of the spectrum that digital silence has."""
    dithered = replace(mfcc, dither=max(mfcc.dither, 0.3))  # 16-bit samples hold nothing fainter
    return float(spectra_db(dithered.compute(Audio(np.zeros(mfcc.rate, np.float32), mfcc.rate)), mfcc).mean())


def _sliding(reduce: np.ufunc, values: np.ndarray, before: int, after: int) -> np.ndarray:
    """The least or greatest of each frame's neighbours, by doubling the span."""
    spread = values.take(np.arange(-before, len(values) + after), axis=0, mode="clip")
    span, width = 1, before + after + 1
    while span < width:
        step = min(span, width - span)
        spread = reduce(spread[:-step], spread[step:])
        span += step
    return spread


def _opened(values: np.ndarray, width: int) -> np.ndarray:
    """Without the peaks that are narrower than `width` frames, at the ends too."""
    reach = min(width, len(values)) - 1
    least = _sliding(np.minimum, values, 0, reach)
    least[len(values) - reach :] = -np.inf  # these windows run off the end
    return _sliding(np.maximum, least, reach, 0)


def _smoothed(values: np.ndarray, reach: int) -> np.ndarray:
    padded = values.take(np.arange(-reach, len(values) + reach), axis=0, mode="clip")
    return np.mean([padded[start : start + len(values)] for start in range(2 * reach + 1)], 0)


def margin_seconds(rise: float) -> float:
    """Of the pause that is kept beside speech. It is wider in loud noise, which hides the weaker syllables."""
    return float(np.interp(rise, (SPEECH_DB, CLEAR_DB + 3), (NOISY_MARGIN_SECONDS, MARGIN_SECONDS)))


class _Finder:
    def __init__(self, statics: np.ndarray, mfcc: MfccOptions) -> None:
        self.shift = mfcc.frame_shift / 1000
        self.spectra = spectra_db(statics, mfcc)
        self.level = total_db(self.spectra)
        reach = self.frames(SMOOTHING_SECONDS / 2)
        self.mean = _smoothed(self.spectra.mean(1), reach)
        depth = min(_dither_db(mfcc) + DITHER_MARGIN_DB, self.mean.max() - DEAD_DEPTH_DB)
        self.is_dead = _sliding(np.maximum, self.mean < depth, 2 * reach, 2 * reach)  # with the frames across its edge
        self.is_dead &= self.mean < self.mean.max() - DEAD_DEPTH_DB / 2
        self.rise = np.zeros(len(statics), np.float32)
        smooth = _smoothed(self.spectra[~self.is_dead], reach)
        self.rise[~self.is_dead] = (smooth - _opened(smooth, self.frames(BACKGROUND_SECONDS))).mean(1)

    def frames(self, seconds: float) -> int:
        return max(round(seconds / self.shift), 1)

    def near(self, values: np.ndarray, seconds: float) -> np.ndarray:
        """The greatest value within so many seconds: of a mask, the mask grown."""
        return _sliding(np.maximum, values, self.frames(seconds), self.frames(seconds))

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
        for sound in split_sounds(_smoothed(self.level, self.frames(SMOOTHING_SECONDS / 2)), self.rise > ACTIVE_DB):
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
            is_near = ~self.lasting(~is_near, SHORTEST_CUT_SECONDS)
        return is_near & (is_speech | ~self.muted(is_speech))


def find_speech(statics: np.ndarray, mfcc: MfccOptions, clearest: float = 0.0) -> Activity:
    """`clearest` is the greatest rise of the speech just before these frames, if they go on from any."""
    if not len(statics):
        return Activity(np.zeros(0, bool), np.zeros(0, bool), np.zeros(0), np.zeros(0))
    finder = _Finder(statics, mfcc)
    is_syllable, is_other = finder.sort_sounds()
    is_speech = finder.speech_in(is_syllable, clearest) & ~is_other
    return Activity(is_speech, finder.around(is_speech) & ~is_other, finder.rise, finder.level)


def speech_frames(statics: np.ndarray, mfcc: MfccOptions | None) -> np.ndarray | None:
    """The frames to keep of what is said to be an utterance: so if nothing in it is like speech, any sound will do.

    None is all the frames, as where the kind of features is not known.
    """
    if mfcc is None or not len(statics):
        return None
    activity = find_speech(statics, mfcc)
    is_kept = activity.is_kept if activity.is_speech.any() else _Finder(statics, mfcc).around(activity.rise > ACTIVE_DB)
    return None if is_kept.all() else np.flatnonzero(is_kept)
