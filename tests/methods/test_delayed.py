from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from roomadapt.features.dynamics import add_deltas
from roomadapt.features.mfcc import MfccOptions
from roomadapt.features.settings import Features
from roomadapt.methods import load_method
from roomadapt.methods.delayed import gaussians, objective
from roomadapt.methods.delayed.fit import DelayedOptions, lag_edges
from roomadapt.methods.delayed.gaussians import domain_of
from roomadapt.methods.delayed.prior import flattened, prior_for
from support.toy import calibration_of, emit, made_up_system, random_alignment


def some_room(system, features, rng, scale=1.0):
    prior = prior_for(system, features, scale, lag_edges(system.settings, None))
    return prior, rng.standard_normal(prior.basis.shape[1])


def literal_reflection(room, mel, statics, t):
    edges = room.lag_edges
    groups = [np.mean([mel.power(statics[max(t - d, 0)]) for d in range(a, b)], 0) for a, b in pairwise(edges)]
    return np.exp(room.log_noise) + (np.exp(room.log_gains) * groups).sum(0)


def literal_gaussian(room, mel, mean, variance, late, slopes):
    static, *deltas = mean.reshape(-1, mel.num_ceps)
    s = np.exp(mel.synthesis @ (static + room.channel))
    p = room.exponent
    f = s**p / (s**p + late**p)
    parts = [np.log(s**p + late**p) / p]
    parts += [
        f * g * (mel.synthesis @ d) + (1 - f) * slope
        for g, d, slope in zip(room.delta_shrink, deltas, slopes, strict=True)
    ]
    scaled = variance * np.exp(room.log_variance_scale).repeat(mel.num_ceps)
    composed = f.mean() * scaled + (1 - f.mean()) * np.exp(room.log_reflection_variance)
    return np.concatenate([mel.analysis @ part for part in parts]), composed


@pytest.mark.parametrize("exponent", [0.4, 1.0])
@pytest.mark.parametrize(
    ("order", "changes", "scaled"),
    [(2, {}, False), (0, {}, False), (1, {"num_ceps": 16}, True), (2, {"htk_compat": True}, False)],
)
def test_the_kernel_is_the_equations(order, changes, scaled, exponent):
    rng = np.random.default_rng(order)
    system = made_up_system(rng, order, gaussians=2, mfcc=MfccOptions(8000.0, **changes))
    gmm, mel = system.gmm, domain_of(system.settings)
    scale = np.tile(rng.uniform(0.5, 2, mel.num_ceps) if scaled else np.ones(mel.num_ceps), order + 1)
    features = emit(system, random_alignment(system, rng, 3), rng)
    prior, coordinates = some_room(system, features, rng)
    room, observed = replace(prior.room(coordinates), exponent=exponent), features * scale
    late = np.array([literal_reflection(room, mel, observed, t) for t in range(len(features))])
    slopes = add_deltas(np.log(late), order, 2).reshape(len(late), order + 1, -1)[:, 1:]
    joint = np.zeros((len(features), len(gmm.weights)))
    for t, g in np.ndindex(joint.shape):
        mean, variance = literal_gaussian(
            room, mel, gmm.means[g] * scale, gmm.variances[g] * scale**2, late[t], slopes[t]
        )
        joint[t, g] = np.log(gmm.weights[g]) + norm.logpdf(features[t], mean / scale, np.sqrt(variance) / scale).sum()
    fast = system.plus(room).scorer(Features(features.astype("f4"), scale)).table()
    literal = logsumexp(joint.reshape(len(joint), -1, 2), axis=2)
    np.testing.assert_allclose(fast, literal, rtol=2e-4 / exponent)  # the log's error is divided by the exponent


def test_the_objective_is_the_decoders_likelihood_and_its_gradient_is_right(monkeypatch):
    monkeypatch.setattr(gaussians, "FLOAT", np.float64)
    rng = np.random.default_rng(0)
    system = made_up_system(rng, 2, gaussians=2)
    alignments = [random_alignment(system, rng, 3) for _ in range(2)]
    aligned = calibration_of(
        system, [emit(system, ids, rng)[:, :13] for ids in alignments], alignments
    ).first_alignment()
    prior, coordinates = some_room(system, aligned[0].features.values, rng)
    room, frames = prior.room(coordinates), objective.Frames(system, aligned, prior.typical.lag_edges, 10**6)
    pairs, log_likelihood = frames.posteriors(room)
    scores = [system.plus(room).scorer(a.features).table()[np.arange(len(a.pdfs)), a.pdfs] for a in aligned]
    assert log_likelihood == pytest.approx(np.concatenate(scores).mean(), rel=1e-4)

    function = objective.Objective(frames, pairs)
    steps = 1e-5 * np.eye(len(coordinates))
    numeric = [
        (function(prior.room(coordinates + d))[0] - function(prior.room(coordinates - d))[0]) / 2e-5 for d in steps
    ]
    np.testing.assert_allclose(flattened(function(room)[1]) @ prior.basis, numeric, rtol=1e-4, atol=1e-3)


def test_a_known_room_is_recovered_and_em_never_descends():
    rng = np.random.default_rng(1)
    system = made_up_system(rng)
    gmm, mel, ids = system.gmm, domain_of(system.settings), random_alignment(system, rng, 200)
    typical = some_room(system, emit(system, ids, rng), rng)[0].typical
    truth = replace(
        typical, channel=rng.normal(0, 2, 13), log_gains=typical.log_gains + 0.5, log_noise=typical.log_noise - 1
    )
    statics = np.zeros((len(ids), 13))
    for t, pdf in enumerate(system.transitions.ids.pdf[ids]):
        late = literal_reflection(truth, mel, statics, t)
        mean, variance = literal_gaussian(truth, mel, gmm.means[pdf], gmm.variances[pdf], late, [])
        statics[t] = rng.normal(mean, np.sqrt(variance))
    calibration = calibration_of(system, [statics], [ids])
    room = load_method("delayed").adapt(calibration, DelayedOptions(num_iters=5)).adaptations[0]
    np.testing.assert_allclose(room.channel, truth.channel, atol=0.5)
    np.testing.assert_allclose(room.log_gains, truth.log_gains, atol=0.2)
    (curve,) = calibration.history.values()
    assert (np.diff(curve) > -1e-5).all() and curve[-1] > curve[0] + 0.5


def test_a_transform_moves_what_is_scored_and_not_the_reflection():
    rng = np.random.default_rng(3)
    system = made_up_system(rng, 2)
    ids = random_alignment(system, rng, 3)
    plain, pdfs = Features(emit(system, ids, rng).astype("f4"), np.ones(39)), system.transitions.ids.pdf[ids]
    system = system.plus(some_room(system, plain.values, rng)[0].typical)
    _, means, variances = system.gaussians(plain, pdfs)
    moved = Features(0.9 * plain.values + 1, plain.scale, plain.values)
    literal = norm.logpdf(moved.values, means, np.sqrt(variances)).sum(1)
    np.testing.assert_allclose(system.scorer(moved).table()[np.arange(len(pdfs)), pdfs], literal, rtol=1e-3)


def test_without_a_reflection_nothing_changes():
    rng = np.random.default_rng(2)
    system = made_up_system(rng, 2, gaussians=2)
    features = Features(emit(system, random_alignment(system, rng, 3), rng).astype("f4"), np.ones(39))
    room = some_room(system, features.values, rng)[0].typical
    dry = replace(
        room,
        channel=0 * room.channel,
        log_gains=room.log_gains - 40,
        log_noise=room.log_noise - 40,
        delta_shrink=np.ones(2),
    )
    adapted, plain = system.plus(dry).scorer(features).table(), system.scorer(features).table()
    np.testing.assert_allclose(adapted, plain, rtol=1e-4, atol=0.01)  # `quick_log` shows in scores near zero
