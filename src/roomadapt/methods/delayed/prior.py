"""What rooms are like before any speech is heard: a typical one, and the ways in which others differ.

A room is the typical one plus `basis @ z`, field by field, and z is standard normal.
"""

from dataclasses import dataclass, replace

import numpy as np

from roomadapt.features.mel import cosines
from roomadapt.methods.delayed.objective import Frames
from roomadapt.methods.delayed.room import Room

P = dict(h0=1.0, h=0.3, level=1.0, glevel=0.5, shape=0.3, gshape=0.1, n0=2.0, n=0.5, v0=0.3, v=0.1, g=0.1, k=0.1, a0=0.12, t60=0.7, vr=0.7, g0=0.8, k0=0.0, h00=0.0, terms=5, noff=-1.0, tilt=0.0)


@dataclass(frozen=True)
class Prior:
    typical: Room
    bases: dict[str, np.ndarray]  # by field: (size of the field, its number of coordinates)

    @property
    def size(self) -> int:
        return sum(basis.shape[1] for basis in self.bases.values())

    def room(self, coordinates: np.ndarray) -> Room:
        fields, start = {}, 0
        for name, basis in self.bases.items():
            typical, end = getattr(self.typical, name), start + basis.shape[1]
            fields[name], start = typical + (basis @ coordinates[start:end]).reshape(typical.shape), end
        return replace(self.typical, **fields)

    def pull_back(self, gradient: Room) -> np.ndarray:
        return np.concatenate([getattr(gradient, name).ravel() @ basis for name, basis in self.bases.items()])


def prior_for(frames: Frames, lag_edges: np.ndarray, frame_seconds: float, is_normalised: bool) -> Prior:
    mel, orders, groups = frames.mel, frames.orders, len(lag_edges) - 1
    terms = P["terms"]
    smooth = cosines(terms, mel.num_bands).T * np.sqrt(mel.num_bands)
    log_power = np.log(mel.power(frames.observed))
    quiet = np.percentile(log_power, 5, axis=0) + P["noff"]
    delays = (lag_edges[:-1] - lag_edges[0]) * frame_seconds
    gains = np.log(P["a0"]) - 13.8 * delays / P["t60"] * 0.5
    variance = np.exp(np.average(np.log(frames.gmm.variances), 0, frames.gmm.weights)) * frames.scales.mean(0) ** 2
    level = mel.analysis.sum(1)
    typical = Room(lag_edges, P["h00"] * level, gains[:, None] + P["tilt"] * smooth[:, 1], smooth @ (smooth.T @ quiet) / mel.num_bands,
                   np.log(P["vr"] * variance), np.full(orders - 1, P["g0"]), np.full(orders, P["k0"]))
    all_terms = cosines(mel.num_ceps, mel.num_bands).T * np.sqrt(mel.num_bands)
    spread = np.array([P["h0"], *[P["h"]] * (mel.num_ceps - 1)]) / np.sqrt(np.maximum(np.arange(mel.num_ceps), 1))
    shared = smooth * [P["level"], *[P["shape"]] * (terms - 1)]
    own = smooth * [P["glevel"], *[P["gshape"]] * (terms - 1)]
    return Prior(typical, {
        "channel": mel.analysis @ all_terms * spread,
        "log_gains": np.hstack([np.tile(shared, (groups, 1)), np.kron(np.eye(groups), own)]),
        "log_noise": smooth * [P["n0"], *[P["n"]] * (terms - 1)],
        "log_reflection_variance": np.hstack([np.kron(np.eye(orders), np.ones((mel.num_ceps, 1))) * P["v0"], np.eye(orders * mel.num_ceps) * P["v"]]),
        "delta_shrink": np.eye(orders - 1) * P["g"],
        "log_variance_scale": np.eye(orders) * P["k"],
    })
