"""`hirsch-finster`: attenuated excitations of the earlier states, added to each state's means.

After Hirsch and Finster, as described by Khairat, 2011, section 2.3, and by Sehr and Kellermann,
"Strategies for modeling reverberant speech in the feature domain", section 3.2. A state lasts
1 / (1 - its self-loop probability) frames. With the decay h^2(t) = k exp(-k t), k = 6 ln 10 / T60, and
time counted from the start of state j:

    (2.4)  w(i, j) = integral of h^2 over the span of state i
           X'(i) = w(i, i) X(i) + sum over j < i of w(i, j) Xbar(j)          mel power, (bands,)

X is a Gaussian's mean and Xbar a state's average. T60 is the value that makes the static features
likeliest, aligned by their transcripts or else by decoding. The sources give no formula for the deltas: the
clean and adapted means are interpolated to the frame rate, and a damped difference of their deltas is added.
A cepstral shift is fitted with each T60, for the channel and for mean normalisation. For phone models see
`state_history`.
"""

import logging
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from roomadapt.base.options import option
from roomadapt.features.dynamics import add_deltas
from roomadapt.hmm.gmm import Gmm
from roomadapt.hmm.system import Adaptation, System
from roomadapt.methods.calibration import Calibration, stacked
from roomadapt.methods.method import Method, Stage
from roomadapt.methods.separation import recentred
from roomadapt.methods.state_history import HistoryOptions, Visits, spectra_of

log = logging.getLogger(__name__)
T60_RANGE = (0.05, 3.0)
MAX_EARLIER_STATES = 30


@dataclass(frozen=True)
class HirschFinsterOptions(HistoryOptions):
    t60: float | None = option(None, "in seconds (default: found by maximum likelihood)", above=0)
    delta_damping: float = option(0.7, "share of the change in the deltas that is applied", at_least=0)


@dataclass(frozen=True, eq=False)
class Decay(Adaptation):
    name: ClassVar[str] = "hirsch-finster"

    t60: float


def _delta_changes(system: System, visits: Visits, static_changes: np.ndarray) -> np.ndarray:
    """(visits, dim - cepstra), from each visit's change of the static mean."""
    centres = visits.starts + visits.durations / 2
    frames = np.arange(int(centres[-1]) + 2)
    track = np.stack([np.interp(frames, centres, column) for column in static_changes.T], 1)
    dynamics = add_deltas(track, system.settings.delta_order, system.settings.delta_window)
    return dynamics[np.round(centres).astype(int), static_changes.shape[1] :]


def with_decay(system: System, visits: Visits, t60: float, damping: float) -> Gmm:
    gmm, (mel, gaussian_power, state_power) = system.gmm, spectra_of(system, Decay.name)
    rate, starts = 6 * np.log(10) * system.settings.frame_seconds / t60, visits.starts
    own_weight = -np.expm1(-rate * visits.durations)[:, None]
    added = np.zeros((len(starts), mel.num_bands))
    for steps in range(1, MAX_EARLIER_STATES + 1):
        index, counts = visits.earlier(steps)
        added += (
            (counts * np.exp(-rate * (starts - starts[index])))[:, None] * own_weight * state_power[visits.pdfs[index]]
        )

    weight = visits.average(own_weight, np.full((gmm.num_pdfs, 1), own_weight.mean()))
    reflection = visits.typical_addition(weight * state_power, added)
    statics = mel.cepstra(weight[gmm.pdf_of] * gaussian_power + reflection[gmm.pdf_of])
    changes = _delta_changes(system, visits, mel.cepstra(own_weight + added / state_power[visits.pdfs]))
    by_pdf = visits.average(changes, np.zeros((gmm.num_pdfs, changes.shape[1])))
    return replace(gmm, means=np.hstack([statics, gmm.means[:, mel.num_ceps :] + damping * by_pdf[gmm.pdf_of]]))


def fit(calibration: Calibration, options: HirschFinsterOptions) -> System:
    from scipy.optimize import minimize_scalar

    system = calibration.system
    size = spectra_of(system, Decay.name)[0].num_ceps
    visits = Visits.draw(system, calibration.need_lang(Decay.name), options.across_words)
    first, tried = stacked(calibration.first_alignment())[::2], []

    def loss(log_t60: float) -> float:
        gmm = recentred(with_decay(system, visits, np.exp(log_t60), options.delta_damping), *first, size, steps=1)
        features, _, pdfs = stacked(calibration.align(replace(system, gmm=gmm)))
        gmm = recentred(gmm, features, pdfs, size, steps=2)
        statics = replace(gmm, means=gmm.means[:, :size], variances=gmm.variances[:, :size])
        tried.append((statics.posteriors(features[:, :size], pdfs)[1], float(np.exp(log_t60)), gmm))
        calibration.record(max(trial[0] for trial in tried), "best log-likelihood")
        return -tried[-1][0]

    if options.t60:
        loss(np.log(options.t60))
    else:
        minimize_scalar(loss, bounds=np.log(T60_RANGE), method="bounded", options={"xatol": 0.04})
    _, t60, gmm = max(tried, key=lambda trial: trial[0])
    log.info("T60 %.2f s", t60)
    return system.plus(Decay(t60), gmm)


METHOD = Method(Decay, fit, HirschFinsterOptions, Stage.ROOM)
