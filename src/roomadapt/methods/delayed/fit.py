"""Generalised EM: align, take the Gaussians' posteriors, raise all parameters together, and repeat."""

from dataclasses import dataclass

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.hmm.system import System
from roomadapt.methods.calibration import Calibration
from roomadapt.methods.delayed.objective import Frames, Objective
from roomadapt.methods.delayed.prior import Prior, prior_for

Q = dict(weight=0.2, steps=25, edges=(5, 7, 11, 21), iters=3)


@dataclass(frozen=True)
class DelayedOptions(Options):
    num_iters: int = option(3, "rounds of alignment and estimation", at_least=1)


def _maximise(objective: Objective, prior: Prior, start: np.ndarray) -> np.ndarray:
    from scipy.optimize import minimize

    def loss(coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective(prior.room(coordinates))
        return coordinates @ coordinates / 2 - Q["weight"] * value, coordinates - Q["weight"] * prior.pull_back(gradient)

    return minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": Q["steps"], "maxcor": 30}).x


def fit(calibration: Calibration, options: DelayedOptions) -> System:
    system, edges = calibration.system, np.array(Q["edges"])
    from roomadapt.methods.calibration import Aligned
    feats = [system.features(u) for u in calibration.prepared()]
    dummy = [Aligned(None, f, None, np.zeros(len(f.values), int)) for f in feats]
    prior = prior_for(Frames(system, dummy, edges), edges, system.settings.frame_seconds, True)
    coordinates = np.zeros(prior.size)
    for iteration in range(Q["iters"]):
        room = prior.room(coordinates)
        aligned = calibration.align(system.plus(room)) if iteration else calibration.first_alignment(system.plus(room))
        frames = Frames(system, aligned, edges)
        pairs, log_likelihood = frames.posteriors(room)
        calibration.record(log_likelihood)
        coordinates = _maximise(Objective(frames, pairs), prior, coordinates)
    return system.plus(prior.room(coordinates))
