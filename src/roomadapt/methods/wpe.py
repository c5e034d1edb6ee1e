"""`wpe`: weighted prediction error, which subtracts a prediction of the late reverberation from the audio.

Nakatani et al., 2010, as implemented by nara_wpe, on one channel. It is blind and works on each utterance
alone, so `adapt` only records its settings. Given too many taps for its length an utterance would be erased
along with its reverberation, so short ones get fewer; long ones are taken in pieces.
"""

import itertools
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from roomadapt.base.audio import Audio
from roomadapt.base.options import Options, option
from roomadapt.hmm.system import Adaptation, System
from roomadapt.methods.calibration import Calibration
from roomadapt.methods.method import Method, Stage

HOP_SECONDS, HOPS_PER_WINDOW = 0.016, 4
FRAMES_PER_TAP = 5
BIN_GROUPS = 16
PIECE_SECONDS, OVERLAP_SECONDS = 30, 1


@dataclass(frozen=True)
class WpeOptions(Options):
    taps: int = option(24, "frames of 16 ms in the prediction", at_least=1, at_most=200)
    delay: int = option(2, "frames before the first tap", at_least=1)
    num_iters: int = option(3, "iterations", at_least=1)


@dataclass(frozen=True, eq=False)
class Wpe(Adaptation):
    name: ClassVar[str] = "wpe"
    changes_audio: ClassVar[bool] = True

    taps: int
    delay: int
    iterations: int

    def _dereverberate(self, samples: np.ndarray, rate: int) -> np.ndarray:
        from nara_wpe.utils import istft, stft
        from nara_wpe.wpe import wpe_v6

        hop = round(HOP_SECONDS * rate)
        taps = min(self.taps, len(samples) // hop // FRAMES_PER_TAP)
        if not taps or not samples.any():
            return samples
        spectra = stft(samples.astype(float), size=HOPS_PER_WINDOW * hop, shift=hop)
        bins = np.array_split(spectra.T[:, None, :], BIN_GROUPS)  # all at once would take much memory
        clean = np.concatenate([wpe_v6(group, taps, self.delay, self.iterations) for group in bins])
        return istft(clean[:, 0, :].T, size=HOPS_PER_WINDOW * hop, shift=hop)[: len(samples)]

    def filter_audio(self, audio: Audio) -> Audio:
        samples, rate = audio
        bounds = np.linspace(0, len(samples), 2 + len(samples) // (PIECE_SECONDS * rate)).astype(int)
        result = np.empty_like(samples)
        for start, end in itertools.pairwise(bounds):
            early = max(start - OVERLAP_SECONDS * rate, 0)
            result[start:end] = self._dereverberate(samples[early : end + OVERLAP_SECONDS * rate], rate)[
                start - early : end - early
            ]
        return Audio(result, rate)


def fit(calibration: Calibration, options: WpeOptions) -> System:
    calibration.system.settings.known_mfcc(Wpe.name)
    return calibration.system.plus(Wpe(options.taps, options.delay, options.num_iters))


METHOD = Method(Wpe, fit, WpeOptions, Stage.AUDIO, keeps_sat=True)
