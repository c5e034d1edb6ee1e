"""An impulse response in standard form, and what can be measured on it."""

from dataclasses import dataclass

import numpy as np

from roomadapt.audio.files import Audio, resample
from roomadapt.base.errors import InputError

LEAD_SECONDS = 0.01  # kept before the direct sound, for the ringing of band-limited pulses
DIRECT_SECONDS = 0.0025  # each side of the direct sound's peak
ONSET_FRACTION = 0.3  # of the peak: the direct sound may be weaker than a reflection
MAX_SECONDS = 60.0


def _without_offset(samples: np.ndarray) -> np.ndarray:
    """Remove a DC offset: what the tail settles to, if that stands out from the tail's own noise."""
    tail = samples[-(len(samples) // 4) :]
    offset = np.median(tail)
    is_real = len(samples) >= 64 and abs(offset) * np.sqrt(len(tail)) > 4 * tail.std()
    return samples - offset if is_real else samples


@dataclass(frozen=True, eq=False)
class Impulse:
    samples: np.ndarray  # of unit energy, with a positive direct sound at `delay`
    rate: int
    arrival: int = 0  # the index of the direct sound in the recording that it was made of
    gain: float = 1.0  # by which that recording was divided

    @classmethod
    def of(cls, audio: Audio) -> "Impulse":
        """Bring a response to standard form, whatever its delay, polarity, gain, offset and padding."""
        unpadded = np.trim_zeros(audio.samples.astype(float), "f")
        samples = np.trim_zeros(unpadded, "b")
        samples = _without_offset(samples) if len(samples) else samples
        if not samples.any():
            raise InputError("the response is all zeros; measure or copy it again")
        size = np.abs(samples) / np.abs(samples).max()
        onset = int(np.argmax(size >= ONSET_FRACTION))
        peak = onset + int(size[onset : onset + 1 + audio.rate // 2000].argmax())
        lead, end = round(LEAD_SECONDS * audio.rate), np.flatnonzero(size > 1e-7)[-1] + 1
        if end - peak > MAX_SECONDS * audio.rate:
            raise InputError(f"the response is over the limit of {MAX_SECONDS:g} s; check that it is one")
        sign, samples = np.sign(samples[peak]), np.pad(samples[:end], lead)[peak:]
        gain = float(sign * np.linalg.norm(samples))
        return cls(samples / gain, audio.rate, len(audio.samples) - len(unpadded) + peak, gain)

    @property
    def delay(self) -> int:
        return round(LEAD_SECONDS * self.rate)

    def at_rate(self, rate: int) -> "Impulse":
        samples = resample(self.samples, self.rate, rate)
        return Impulse(samples / np.linalg.norm(samples), rate)

    @property
    def drr_db(self) -> float:
        """The direct-to-reverberant ratio, at most 100 dB."""
        reach, energy = round(DIRECT_SECONDS * self.rate), self.samples**2
        direct = energy[self.delay - reach : self.delay + reach + 1]
        rest = energy[self.delay + reach + 1 :]
        return float(10 * np.log10(direct.sum() / max(rest.sum(), 1e-10 * direct.sum())))

    def decay_db(self) -> np.ndarray:
        """Return Schroeder's backward integral from the direct sound on, cut where the tail meets its noise."""
        energy, block = self.samples[self.delay : -self.delay] ** 2, max(self.rate // 50, 1)
        if len(energy) >= 10 * block:
            envelope = energy[: len(energy) // block * block].reshape(-1, block).mean(1)
            above = np.flatnonzero(envelope > 2.5 * envelope[-(len(envelope) // 10) :].mean())
            energy = energy[: (above[-1] + 1) * block] if len(above) else energy
        remaining = np.cumsum(energy[::-1])[::-1]
        return 10 * np.log10(np.maximum(remaining / remaining[0], 1e-20))

    @property
    def t60(self) -> float:
        """The T60 in seconds, from a line through the decay between -5 and -35 dB; 0 if there is no tail."""
        decay = self.decay_db()
        fitted = np.flatnonzero((decay <= -5) & (decay >= -35))
        if len(fitted) < DIRECT_SECONDS * self.rate or decay[fitted[0]] - decay[fitted[-1]] < 1:
            return 0.0
        return float(-60 / np.polyfit(fitted / self.rate, decay[fitted], 1)[0])
