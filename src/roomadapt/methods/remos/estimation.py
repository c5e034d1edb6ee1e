"""The reverberation model from responses, or from aligned speech.

From responses, m and v are the mean and variance of their mel-domain forms. From speech, each band gets a
direct gain and an exponential tail: the clean spectra are estimated along the alignment, the three
numbers are fitted to the log spectrum by least squares, and the two steps alternate.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from roomadapt.base.options import Options, option
from roomadapt.features.dynamics import shifted
from roomadapt.hmm.system import System
from roomadapt.methods.calibration import Aligned, Calibration
from roomadapt.methods.remos.model import ReverberationModel, is_mel_spectral
from roomadapt.rooms.mel_response import mel_response

DIRECT_SECONDS_FOR_MFCC = 0.04
MIN_RELATIVE_SPREAD = 1.0  # of each h_k: speech through one response varies as much as responses do
START = np.array([0.0, -3.0, np.log(0.15)])  # log direct gain; log level and log decay per frame of the tail
PRIOR_WEIGHT = 2.0  # frames

Pair = tuple[np.ndarray, np.ndarray]  # an utterance's spectra, and those of its states: both (frames, bands)


@dataclass(frozen=True)
class RemosOptions(Options):
    num_frames: int = option(50, "M, the length of the reverberation model", at_least=10, at_most=300)
    num_iters: int = option(3, "rounds of alignment and estimation from speech", at_least=1)


def _pairs(system: System, aligned: Sequence[Aligned]) -> list[Pair]:
    pairs = []
    for item in aligned:
        (values, scale), state_means = item.features, system.gmm.pdf_average(system.gmm.means)[item.pdfs]
        if is_mel_spectral(system):
            pairs.append((values + 1e-7, state_means + 1e-7))
        else:
            power = system.settings.mel_domain(ReverberationModel.name).power
            pairs.append((power(values * scale), power(state_means * scale)))
    return pairs


def clean_estimates(observed: np.ndarray, expected: np.ndarray, means: np.ndarray) -> np.ndarray:
    """Each frame's share of direct sound, by the states' spectra, taken from the observed spectrum."""
    clean = np.zeros((len(observed) + len(means), observed.shape[1]))
    for t in range(len(observed)):
        late = (means[:0:-1] * clean[t + 1 : t + len(means)]).sum(0)
        clean[t + len(means)] = expected[t] * observed[t] / (means[0] * expected[t] + late)
    return clean[len(means) :]


def exponential_model(parameters: np.ndarray, length: int, first_lag: int) -> np.ndarray:
    """(3, bands) to (length, bands)."""
    steps = np.arange(length)[:, None] - first_lag
    means = np.exp(parameters[0] + parameters[1] - np.exp(parameters[2]) * np.maximum(steps, 0)) * (steps >= 0)
    means[0] = np.exp(parameters[0])
    return means


def fit_exponential(pairs: Sequence[Pair], start: np.ndarray, length: int, first_lag: int) -> tuple[np.ndarray, float]:
    """A few Gauss-Newton steps in each band. Also the mean squared error of the log spectrum."""
    observed, expected = (np.concatenate(parts) for parts in zip(*pairs, strict=True))
    parameters, steps = start.copy(), np.maximum(np.arange(length) - first_lag, 0)
    for _ in range(6):
        means = exponential_model(parameters, length, first_lag)
        cleans = [np.pad(clean_estimates(*pair, means), ((1, 0), (0, 0))) for pair in pairs]
        late, slope = np.zeros(observed.shape), np.zeros(observed.shape)
        for lag in range(first_lag, length):
            term = means[lag] * np.concatenate([shifted(clean, -lag)[1:] for clean in cleans])
            late, slope = late + term, slope - np.exp(parameters[2]) * steps[lag] * term
        total = means[0] * expected + late
        # The clean estimates fall as the direct gain rises, so that gain leaves the tail where it is.
        jacobian, errors = np.array([means[0] * expected, late, slope]) / total, np.log(observed / total)
        prior = PRIOR_WEIGHT * np.array([0.01, 1.0, 1.0])
        curvature = np.einsum("itb,jtb->bij", jacobian, jacobian) + np.diag(prior)
        pull = np.einsum("itb,tb->bi", jacobian, errors) + prior * (START - parameters.T)
        parameters += np.clip(np.linalg.solve(curvature, pull[..., None])[..., 0].T, -1, 1)
    return parameters, float(np.mean(errors**2))


def _model(means: np.ndarray, variances: np.ndarray | float = 0.0) -> ReverberationModel:
    return ReverberationModel(means, np.maximum(variances, (MIN_RELATIVE_SPREAD * means) ** 2))


def _from_responses(calibration: Calibration, length: int, first_lag: int) -> ReverberationModel:
    system = calibration.system
    mfcc = system.settings.known_mfcc(ReverberationModel.name)
    gains = np.array([mel_response(r.impulse(), mfcc, length) for r in calibration.need_responses("remos")])
    gains[:, 0], gains[:, 1:first_lag] = gains[:, :first_lag].sum(1) + 1e-10, 0
    means, level = gains.mean(0), 1.0
    if calibration.utterances:  # the speech gives the level, which normalisation and the microphone change
        pairs = _pairs(system, calibration.first_alignment())
        for _ in range(5):
            shares = np.concatenate([clean_estimates(*pair, level * means) / pair[1] for pair in pairs])
            level = level * np.exp(np.log(shares).mean(0))
    return _model(level * means, level**2 * gains.var(0))


def fit(calibration: Calibration, options: RemosOptions) -> System:
    system, length = calibration.system, options.num_frames
    direct_frames = round(DIRECT_SECONDS_FOR_MFCC / system.settings.frame_seconds)
    first_lag = 1 if is_mel_spectral(system) else int(np.clip(direct_frames, 1, length // 2))
    if calibration.responses:
        return system.plus(_from_responses(calibration, length, first_lag))
    parameters, adapted = START[:, None].repeat(system.settings.known_mfcc("remos").num_mel_bins, 1), system
    for iteration in range(options.num_iters):
        aligned = calibration.align(adapted) if iteration else calibration.first_alignment()
        parameters, error = fit_exponential(_pairs(system, aligned), parameters, length, first_lag)
        calibration.record(-0.5 * parameters.shape[1] * (np.log(2 * np.pi * error) + 1), "log-spectral log-likelihood")
        adapted = system.plus(_model(exponential_model(parameters, length, first_lag)))
    return adapted
