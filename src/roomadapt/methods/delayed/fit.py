"""Generalised EM: align, take the Gaussians' posteriors, raise all parameters together, and repeat."""

import math
from dataclasses import dataclass, replace

import numpy as np

from roomadapt.base.errors import InputError
from roomadapt.base.options import Options, option
from roomadapt.features.settings import FeatureSettings
from roomadapt.hmm.system import System
from roomadapt.methods.calibration import Calibration
from roomadapt.methods.delayed.kernel import ORDERS
from roomadapt.methods.delayed.objective import Frames, Objective
from roomadapt.methods.delayed.prior import Prior, flattened, prior_for
from roomadapt.methods.delayed.room import Room

STATIC_LAG_MS = 80
GROUP_EDGES_MS = (0, 30, 90, 250)  # after the first lag
# Against the prior, a frame counts for little: its neighbours repeat it, and one voice can pass for a room.
WEIGHT_PER_VOICE, MAX_VOICES = 0.05, 4
MAX_STEPS = 25


@dataclass(frozen=True)
class DelayedOptions(Options):
    num_iters: int = option(3, "rounds of alignment and estimation", at_least=1)
    first_lag: float | None = option(
        None, "in ms (default: just clear of the window and the deltas; 80 without deltas)", above=0, at_most=500
    )
    max_seconds: float = option(60.0, "most speech to use, spread evenly over what is given", at_least=1)
    fit_voices: bool = option(True, "when decoding, first fit each speaker's channel and voice from their own speech")


def lag_edges(settings: FeatureSettings, first_lag_ms: float | None) -> np.ndarray:
    """In frames. A frame that overlaps the present one, or its deltas, would predict the direct sound.

    Without deltas the model knows nothing of how a sound goes on, and the gains would learn that too unless
    the lag outlasts a phone.
    """
    mfcc = settings.known_mfcc(Room.name)
    clear = math.ceil(mfcc.frame_length / mfcc.frame_shift) + settings.delta_window
    if not settings.delta_order:
        clear = max(clear, round(STATIC_LAG_MS / mfcc.frame_shift))
    first = max(round(first_lag_ms / mfcc.frame_shift), 1) if first_lag_ms else clear
    widths = np.maximum(np.round(np.diff(GROUP_EDGES_MS) / mfcc.frame_shift), 1).astype(int)
    return np.cumsum([first, *widths])


def maximise(objective: Objective, prior: Prior, weight: float, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    def loss(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(prior.room(coordinates))
        return coordinates @ coordinates / 2 - weight * value, coordinates - weight * flattened(gradient) @ prior.basis

    limits = [(-10, 10)] * len(start)  # a line search must not step to where float32 overflows
    return minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=limits, options={"maxiter": MAX_STEPS, "maxcor": 25}
    ).x


def fit(calibration: Calibration, options: DelayedOptions) -> System:
    system, settings = calibration.system, calibration.system.settings
    settings.mel_domain(Room.name)
    if settings.delta_order >= ORDERS:
        raise InputError(f"delayed adapts at most {ORDERS - 1} orders of deltas; use a model with fewer")
    max_frames = round(options.max_seconds / settings.frame_seconds)
    calibration.limit_to(max_frames)
    edges = lag_edges(settings, options.first_lag)
    features = [system.features(u) for u in calibration.prepared()]
    observed = np.concatenate([item.values * item.scale for item in features])
    prior = prior_for(system, observed, np.mean([item.scale for item in features], 0), edges)

    weight = WEIGHT_PER_VOICE * min(len({utterance.speaker for utterance in calibration.prepared()}), MAX_VOICES)
    coordinates, room = np.zeros(prior.basis.shape[1]), prior.typical
    frames = Frames(system, calibration.first_alignment(system.plus(room)), edges, max_frames)
    for iteration in range(options.num_iters + 1):
        pairs, log_likelihood = frames.posteriors(room)
        if 0 < iteration < options.num_iters:
            realigned = Frames(system, calibration.align(system.plus(room)), edges, max_frames)
            # The search weighs transitions too, so the old path can be the likelier one.
            if (other := realigned.posteriors(room))[1] > log_likelihood:
                frames, (pairs, log_likelihood) = realigned, other
        log_prior = -float(coordinates @ coordinates) / 2 / weight / len(frames.pdfs)
        calibration.record(log_likelihood + log_prior, "log-likelihood with the prior")
        if iteration < options.num_iters:
            coordinates = maximise(Objective(frames, pairs), prior, weight, coordinates)
            room = prior.room(coordinates)
    return system.plus(replace(room, fits_voices=options.fit_voices))
