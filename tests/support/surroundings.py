"""What people's recordings hold beside the speech. Each form gives the samples, and where the speech now starts."""

import numpy as np

from support.toy import RATE


def hiss(seconds, level=2e-4, seed=0):
    return level * np.random.default_rng(seed).standard_normal(round(seconds * RATE))


def tone(hertz, seconds, level):
    return level * np.sin(2 * np.pi * hertz * np.arange(round(seconds * RATE)) / RATE)


def door():
    return hiss(0.6, 0.3, seed=1) * np.exp(-np.arange(round(0.6 * RATE)) / RATE / 0.06)


def after(*parts):
    return lambda x: (np.concatenate([*parts, x, parts[-1]]), sum(map(len, parts)) / RATE)


def _humming(x):
    padded = np.concatenate([hiss(3), x, hiss(3)])
    return padded + tone(50, len(padded) / RATE, 0.002), 3.0


FORMS = {
    "digital silence": after(np.zeros(2 * RATE)),
    "room tone": after(hiss(12)),
    "mute button": after(hiss(1), np.zeros(3 * RATE), hiss(0.1)),
    "beep": after(hiss(1), tone(1000, 0.4, 0.3) + hiss(0.4), hiss(0.5)),
    "door": after(hiss(1), door() + hiss(0.6), hiss(0.7)),
    "hum": _humming,
    "offset": lambda x: (np.concatenate([hiss(2), x]) + 0.2, 2.0),
    "quiet": lambda x: (x / 8, 0.0),
}
