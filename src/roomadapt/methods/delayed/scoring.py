"""A model and a room, laid out for the kernels.

All that has a row for each Gaussian is made once. A speaker's room differs in ways that cost little to apply: the
reflection is of the frames, and a channel comes to the same as lowering the frames and the reflection by it.
"""

from typing import Any

import numpy as np

from roomadapt.features.mel import LOG_POWER_LIMIT
from roomadapt.hmm.gmm import Gmm
from roomadapt.methods.delayed.gaussians import Gaussians
from roomadapt.methods.delayed.kernel import (
    GROUP,
    FoldedArrays,
    FrameArrays,
    ProjectedArrays,
    score_folded,
    score_projected,
)
from roomadapt.methods.delayed.parameters import Parameters
from roomadapt.methods.delayed.trends import ORDERS
from roomadapt.search.lanes import in_blocks
from roomadapt.search.scorer import Scorer


def _orders_last(values: np.ndarray, filler: float = 0.0) -> np.ndarray:
    """(orders, ...) to (..., ORDERS)."""
    padded = np.full((*values.shape[1:], ORDERS), filler, np.float32)
    padded[..., : len(values)] = np.moveaxis(values, 0, -1)
    return padded


class Scoring:
    def __init__(self, gmm: Gmm, model: Gaussians, room: Parameters) -> None:
        self.trends = trends = model.trends
        self.num_pdfs = gmm.num_pdfs
        bands = trends.bands
        # The kernels multiply variances, so the features are taken in units that keep those products in range.
        self.units = trends.scale if trends.is_cosines else gmm.variances.mean(0) ** -0.5
        self.units = self.units.astype(np.float32)
        constants = gmm.log_weights - 0.5 * gmm.dim * np.log(2 * np.pi) + np.log(self.units).sum()
        factors = room.exponent * np.append(1.0, room.delta_shrink)
        spectra = model.spectra * factors.astype(np.float32)[:, None, None]
        spectra[0] = np.exp(spectra[0])
        shared = gmm.first.astype(np.int32), constants.astype(np.float32), _orders_last(spectra)
        self.variances = self._laid_out(model.scaled_variances(room) * self.units**2, 1.0)
        self.arrays: Any
        if trends.is_cosines:
            half = bands.count // 2
            folded = self._in_pairs(bands.analysis[None, :, :half] / room.exponent)[0].astype(np.float32, order="C")
            self.arrays = FoldedArrays(*shared, self.variances, self.variances[0], folded, tuple(range(half)))
            return
        rows = _orders_last(trends.projection * self.units / room.exponent).transpose(0, 2, 1).reshape(-1, gmm.dim)
        self.arrays = ProjectedArrays(
            *shared,
            self.variances,
            self.variances[0],
            self._laid_out(model.remainders * self.units),
            self._laid_out(trends.untouched[None])[0],
            np.ascontiguousarray(self._laid_out(rows).reshape(len(rows), -1, GROUP).transpose(1, 0, 2)),
            tuple(range(bands.count)),
        )

    def _in_pairs(self, values: np.ndarray, filler: float = 0.0) -> np.ndarray:
        """(n, cepstra, ...) with C0 first, even where HTK's order has it last, and an even number of cepstra."""
        bands = self.trends.bands
        ordered = np.roll(values, -np.abs(bands.analysis.sum(1)).argmax(), axis=1)
        return np.concatenate([ordered, np.full_like(ordered[:, : bands.num_ceps % 2], filler)], axis=1)

    def _laid_out(self, values: np.ndarray, filler: float = 0.0) -> np.ndarray:
        """(n, dim), as the kernel has the features."""
        if self.trends.is_cosines:
            by_order = values.reshape(len(values), self.trends.orders, self.trends.bands.num_ceps).transpose(1, 0, 2)
            return self._in_pairs(_orders_last(by_order, filler), filler)
        return np.hstack([values, np.full((len(values), -values.shape[1] % GROUP), filler)], dtype=np.float32)

    def scorer(self, values: np.ndarray, late: np.ndarray, room: Parameters) -> Scorer:
        """`late` is (orders, frames, bands). `room` may be a speaker's, with the same p, g and k."""
        trends = self.trends
        channel = trends.bands.synthesis @ room.channel
        observed = (values - (trends.offset + channel @ trends.projection[0]).astype(np.float32)) * self.units
        reflection = _orders_last(room.exponent * late)
        reflection[:, :, 0] = np.exp(np.minimum(reflection[:, :, 0] - room.exponent * channel, LOG_POWER_LIMIT))
        floor = self._laid_out(room.reflection_variance(trends)[None] * self.units**2, 1.0)[0]
        model = self.arrays._replace(variances=self.variances - floor, reflection_variance=floor)
        frames = FrameArrays(in_blocks(self._laid_out(observed)), in_blocks(reflection))
        kernel = score_folded if trends.is_cosines else score_projected
        return Scorer(kernel, (model, frames), len(values), self.num_pdfs)
