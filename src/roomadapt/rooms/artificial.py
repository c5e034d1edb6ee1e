"""Responses made from a T60 alone: a direct sound, then Gaussian noise that decays exponentially."""

import numpy as np

FIRST_REFLECTION = 0.0025  # seconds
EARLY_SECONDS = 0.05  # what falls inside the lag of `delayed`, so that no prediction reaches it
EARLY_T60, EARLY_DRR_DB = (0.3, 1.2), (-10.0, 5.0)


def typical_drr_db(t60: float) -> float:
    """Return the DRR of a speaker 2 m away in an office-sized room, whose reverberant energy grows with T60."""
    return float(-10 * np.log10(t60 / 0.25))


def artificial_response(t60: float, rate: int, rng: np.random.Generator, drr_db: float | None = None) -> np.ndarray:
    times = np.arange(max(round(t60 * rate), round(2 * FIRST_REFLECTION * rate))) / rate
    response = rng.standard_normal(len(times)) * 10 ** (-3 * times / t60) * (times >= FIRST_REFLECTION)
    drr_db = typical_drr_db(t60) if drr_db is None else drr_db
    response *= 10 ** (-drr_db / 20) / np.linalg.norm(response)
    response[0] = 1.0
    return response


def early_reflections(rate: int, rng: np.random.Generator) -> np.ndarray:
    """Return the start of a random room's response."""
    response = artificial_response(rng.uniform(*EARLY_T60), rate, rng, rng.uniform(*EARLY_DRR_DB))
    return response[: round(EARLY_SECONDS * rate)]


def centre_of_energy(response: np.ndarray) -> int:
    """Return the samples by which a response delays sound on average: its centre time, or mean group delay."""
    return round(float(np.average(np.arange(len(response)), weights=response**2)))
