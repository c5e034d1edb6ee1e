"""The auxiliary function of EM for `delayed`, with its gradient. P is the number of (frame, Gaussian) pairs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from roomadapt.features.dynamics import delta_filters
from roomadapt.hmm.gmm import Pairs, log_density, posteriors_of
from roomadapt.hmm.system import System
from roomadapt.methods.calibration import Aligned, stacked
from roomadapt.methods.delayed.gaussians import Composed, Gaussians, by_order, domain_of
from roomadapt.methods.delayed.room import Room, past_power

MIN_POSTERIOR = 0.1  # of the frame's largest
_PAIRS_AT_ONCE, _EXCERPT_FRAMES = 4000, 1000


def _excerpts(item: Aligned, num_frames: int) -> list[Aligned]:
    """Stretches of about this many frames in all, spread over an utterance."""
    starts = np.linspace(0, len(item.pdfs), -(-num_frames // _EXCERPT_FRAMES), endpoint=False).astype(int)
    spans = (
        [slice(start, start + _EXCERPT_FRAMES) for start in starts]
        if len(item.pdfs) > num_frames > 0
        else [slice(None)]
    )
    return [Aligned(item.utterance, item.features.cut(s), item.ids[s], item.pdfs[s]) for s in spans]


class Frames:
    """Aligned speech, with all that does not depend on the room worked out once."""

    def __init__(self, system: System, aligned: Sequence[Aligned], lag_edges: np.ndarray, max_frames: int) -> None:
        from scipy import sparse

        if sum(len(item.pdfs) for item in aligned) > 2 * max_frames:  # a few long recordings
            aligned = [piece for item in aligned for piece in _excerpts(item, max_frames // len(aligned))]
        settings, self.gmm = system.settings, system.gmm
        self.mel, self.orders = domain_of(settings), settings.delta_order + 1
        values, self.scales, self.pdfs = stacked(aligned)
        self.observed = values * self.scales
        lengths = np.array([len(item.pdfs) for item in aligned])
        spectra = np.split(self.mel.power(self.observed), lengths.cumsum()[:-1])
        self.past = np.concatenate([past_power(power, lag_edges) for power in spectra], axis=1)

        # Each order of deltas as a matrix over all frames, which stops at the edges of the utterances.
        times, ends = np.arange(lengths.sum()), lengths.cumsum().repeat(lengths)
        self.deltas = []
        for taps in delta_filters(settings.delta_order, settings.delta_window)[1:]:
            reach = np.arange(len(taps))[:, None] - len(taps) // 2
            columns = np.clip(times + reach, ends - lengths.repeat(lengths), ends - 1).ravel()
            entries = taps.repeat(len(times)), (np.tile(times, len(taps)), columns)
            self.deltas.append(sparse.csr_array(entries, shape=(len(times), len(times))))

    def posteriors(self, room: Room) -> tuple[Pairs, float]:
        """The E-step: the Gaussians' shares in each frame, less the small ones, and the log-likelihood."""
        candidates = self.gmm.candidates(self.pdfs)
        densities = []
        for start in range(0, len(candidates.frames), _PAIRS_AT_ONCE):
            part = Pairs(*(values[start : start + _PAIRS_AT_ONCE] for values in candidates))
            objective = Objective(self, part)
            composed = objective.compose(room)[1]
            densities.append(log_density(objective.observed - composed.means, composed.variances).sum(0))
        pairs, log_likelihood = posteriors_of(candidates, np.concatenate(densities))
        peaks = np.maximum.reduceat(pairs.weights, pairs.starts)
        frames, gaussians, weights = (values[pairs.weights >= MIN_POSTERIOR * peaks[pairs.frames]] for values in pairs)
        return Pairs(frames, gaussians, weights / np.bincount(frames, weights)[frames]), log_likelihood


class Objective:
    def __init__(self, frames: Frames, pairs: Pairs) -> None:
        self.frames, self.pairs = frames, pairs
        self.observed = by_order(frames.observed[pairs.frames], frames.mel.num_ceps)
        self.clean = Gaussians(frames.mel, frames.gmm, pairs.gaussians, frames.scales[pairs.frames])

    def compose(self, room: Room) -> tuple[np.ndarray, Composed]:
        """And r, as (frames, bands)."""
        late = np.exp(room.log_noise) + np.einsum("ktb,kb->tb", self.frames.past, np.exp(room.log_gains))
        log_late = np.log(late)
        dynamics = np.array([log_late, *(delta @ log_late for delta in self.frames.deltas)], self.observed.dtype)
        return late, self.clean.composed(room, dynamics.take(self.pairs.frames, axis=1))

    def __call__(self, room: Room) -> tuple[float, Room]:
        """The sum of the weighted log-densities, and its derivative by each of the room's fitted fields."""
        frames, mel, weights = self.frames, self.frames.mel, self.pairs.weights[:, None].astype(self.observed.dtype)
        late, (share, contrasts, scaled, means, variances) = self.compose(room)
        errors = self.observed - means
        pull = errors / variances
        value = -0.5 * (weights * ((pull * errors).sum(0) + np.log(variances.prod(0)))).sum(dtype=float)

        by_variance, direct = 0.5 * weights * (pull**2 - 1 / variances), share.mean(1)
        floor = np.exp(room.log_reflection_variance, dtype=share.dtype).reshape(frames.orders, 1, -1)
        by_log_mel = (weights * pull) @ mel.analysis.astype(share.dtype)
        by_share = np.einsum("opc,opc->p", by_variance, scaled - floor)[:, None] / mel.num_bands
        by_share = by_share + (by_log_mel[1:] * contrasts).sum(0)
        by_log_direct = share * (by_log_mel[0] + room.exponent * by_share * (1 - share))

        starts = self.pairs.starts
        by_log_late = np.add.reduceat(by_log_mel[0] - by_log_direct, starts)
        by_own_delta = by_log_mel[1:] * share
        for delta, by_slope in zip(frames.deltas, by_log_mel[1:] - by_own_delta, strict=True):
            by_log_late += delta.T @ np.add.reduceat(by_slope, starts)
        by_late = by_log_late / late
        return float(value), replace(
            room,
            channel=by_log_direct.sum(0) @ mel.synthesis,
            log_gains=np.einsum("ktb,tb->kb", frames.past, by_late) * np.exp(room.log_gains),
            log_noise=by_late.sum(0) * np.exp(room.log_noise),
            log_reflection_variance=(((1 - direct) @ by_variance) * floor[:, 0]).ravel(),
            delta_shrink=np.einsum("opb,opb->o", by_own_delta, self.clean.spectra[1:]),
            log_variance_scale=np.einsum("opc,opc->op", by_variance, scaled) @ direct,
        )
