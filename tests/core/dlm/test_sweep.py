"""The sampler against answers obtained another way."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bvs_core.dlm import sweep
from bvs_core.dlm.sweep import DEGREES_OF_FREEDOM, Observations, Parameters, Priors

PROPER = Priors(3.78, 1.53, 6.0, 3.0, True, True, 4.0, 3.0, mean_precision=2.0)


def layout(rng, n, lengths, censored=()):
    """Observations without series: for each region, a random regressor and two mean columns."""
    bounds = np.cumsum([0, *lengths])
    regressor, kept = rng.uniform(-0.1, 1, (n, bounds[-1])), np.ones(bounds[-1])
    kept[list(censored)] = 0
    gate = np.roll(regressor, 1, axis=1)
    gate[:, bounds[:-1]] = 0
    columns = np.split(rng.normal(size=(n, bounds[-1], 2)) * kept[:, None], bounds[1:-1], axis=1)
    basis = np.concatenate([np.linalg.qr(own)[0] for own in columns], axis=1)
    series, ranks = np.zeros((n, bounds[-1])), np.full(len(lengths), 2)
    return Observations(series, regressor * kept, gate, kept, bounds, basis.mT.copy(), ranks)


def draw_prior(rng, data, priors):
    n, length = data.series.shape
    runs = np.repeat(np.arange(len(data.ranks)), np.diff(data.bounds))
    share = rng.beta(priors.edges_present, priors.edges_absent, 1)
    slab = rng.gamma(priors.slab_shape, 1 / priors.slab_rate, (n, n))
    coupling = rng.normal(size=(n, n)) / np.sqrt(slab) * (rng.random((n, n)) < share)
    noise = rng.gamma(priors.noise_shape, 1 / priors.noise_rate, (len(data.ranks), n))
    probabilities = rng.dirichlet(np.ones(len(DEGREES_OF_FREEDOM)), n)
    picks = (rng.random((n, length + 1, 1)) > probabilities.cumsum(axis=1)[:, None, :-1]).sum(-1)
    nu = DEGREES_OF_FREEDOM[picks]
    weights = rng.gamma(nu[:, 1:] / 2, 2 / nu[:, 1:]) if priors.local_weights else nu[:, 1:] ** 0
    scale_rate = rng.exponential(size=n)
    scale = rng.exponential(1 / scale_rate)
    state = rng.gamma((nu[:, 0] - 1) / 2, 1 / (rng.exponential(size=n) * scale))
    if not priors.learn_state_precision:
        state = np.full(n, 2.0)
    states = rng.normal(size=(n, length)) / np.sqrt(noise[runs].T * state[:, None] * weights)
    for t in range(1, length):
        states[:, t] += coupling @ (data.gate[:, t] * states[:, t - 1])
    mean = rng.normal(size=(len(data.ranks), n, 2)) / np.sqrt(priors.mean_precision)
    return Parameters(
        states, mean, coupling, slab, share, noise, state, weights, probabilities, scale, scale_rate
    )


def mean_and_noise(data, now):
    runs = np.repeat(np.arange(len(data.ranks)), np.diff(data.bounds))
    return np.einsum("tik,ikt->it", now.mean[runs], data.basis), now.noise_precision[runs].T


def draw_series(rng, data, now):
    mean, noise = mean_and_noise(data, now)
    errors = rng.normal(size=mean.shape) / np.sqrt(noise)
    data.series[:] = (mean + data.drive * now.states + errors) * data.kept


def features(data, now):
    """Bounded or light-tailed functions of every block, and of the data with them."""
    mean, noise = mean_and_noise(data, now)
    errors = (data.series - mean - data.drive * now.states) * data.kept
    innovations = now.states - now.coupling @ (data.gate * np.roll(now.states, 1, axis=1))
    precision = noise * now.state_precision[:, None] * now.weights
    parts = [
        now.coupling,
        now.coupling**2,
        now.coupling != 0,
        now.slab_precision * now.coupling**2,
        now.slab_precision,
        now.edge_share,
        now.edge_share * (now.coupling != 0).mean(),
        np.log(now.noise_precision),
        np.log(now.state_precision),
        np.log(now.state_precision * now.scale),
        np.log(now.scale),
        np.log(now.scale_rate),
        now.dof_probabilities[0],
        np.log(now.weights).mean(axis=1),
        np.log(now.weights).mean(axis=1) * now.dof_probabilities[:, 0],
        np.log(np.abs(now.states)).mean(axis=1),
        now.mean[0] ** 2,
        (noise * errors**2).mean(axis=1),
        (precision * innovations**2).mean(axis=1),
    ]
    return np.concatenate([np.ravel(part) for part in parts])


def joint_distribution_scores(priors, sampler_priors, n_replicates):
    """Geweke's test, restarted from the prior so that replicates are independent.

    Parameters and data drawn from the model keep their joint distribution under sweeps and new
    data, so each feature's change has mean zero.
    """
    rng = np.random.default_rng(0)
    data = layout(rng, 3, [6, 5], censored=[3])
    changes = []
    for _ in range(n_replicates):
        now = draw_prior(rng, data, priors)
        draw_series(rng, data, now)
        before = features(data, now)
        for _ in range(3):
            draw_series(rng, data, now)
            sweep.run_sweeps(data, sampler_priors, now, 6, rng)
        changes.append(features(data, now) - before)
    changes = np.array(changes)
    changes = changes[:, changes.any(axis=0)]
    return changes.mean(axis=0) / changes.std(axis=0) * np.sqrt(n_replicates)


@pytest.mark.parametrize(
    ("priors", "n_replicates"),
    [(PROPER, 10_000), (PROPER._replace(learn_state_precision=False, local_weights=False), 3000)],
    ids=["whole hierarchy", "known precision"],
)
def test_sweeps_keep_the_joint_distribution(priors, n_replicates):
    scores = joint_distribution_scores(priors, priors, n_replicates)
    assert np.abs(scores).max() < stats.norm.isf(0.001 / len(scores))


def test_the_joint_distribution_test_notices_a_slightly_wrong_prior():
    assert np.abs(joint_distribution_scores(PROPER, PROPER._replace(slab_rate=1.8), 1500)).max() > 5


def state_draws(data, now, n_draws, rng):
    mean, noise = mean_and_noise(data, now)
    n, length = mean.shape
    precision = np.ascontiguousarray(noise * now.state_precision[:, None] * now.weights)
    centred, factor = np.ascontiguousarray(data.series - mean), np.empty((length, n, 2 * n + 1))
    draws = np.empty((n_draws, length, n))
    for draw in draws:
        sweep.draw_states(data, now, centred, precision, factor, rng)
        draw[:] = now.states.T
    return draws


def smoothed_by_statsmodels(data, now):
    from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

    mean, noise = mean_and_noise(data, now)
    identity = np.eye(len(mean))[:, :, None]
    variance = 1 / (noise * now.state_precision[:, None] * now.weights)
    model = KalmanSmoother(len(mean), len(mean))
    model.bind(np.where(data.kept, data.series - mean, np.nan).T.copy())
    model["design"], model["obs_cov"] = identity * data.drive, identity / noise
    model["transition"] = now.coupling[:, :, None] * np.roll(data.gate, -1, axis=1)
    model["selection"] = identity[:, :, 0]
    model["state_cov"] = identity * np.roll(variance, -1, axis=1)
    model.initialize_known(np.zeros(len(mean)), np.diag(variance[:, 0]))
    return model.smooth()


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 6),
    lengths=st.lists(st.integers(4, 9), min_size=1, max_size=3),
)
def test_state_draws_have_exactly_the_moments_of_statsmodels_smoother(seed, n, lengths):
    rng = np.random.default_rng(seed)
    data = layout(rng, n, lengths, censored=[1])
    now = draw_prior(rng, data, PROPER._replace(learn_state_precision=False))
    draw_series(rng, data, now)
    size = data.series.size
    # A draw is affine in its normal deviates, so a few more draws than states reveal the map.
    draws = state_draws(data, now, size + 20, np.random.default_rng(1)).reshape(-1, size)
    deviates = np.random.default_rng(1).standard_normal(draws.shape)
    affine = np.linalg.lstsq(np.c_[np.ones(len(draws)), deviates], draws, rcond=None)[0]
    covariance = (affine[1:].T @ affine[1:]).reshape(sum(lengths), n, sum(lengths), n)

    expected, t = smoothed_by_statsmodels(data, now), np.arange(sum(lengths))
    close = {"atol": 1e-7, "rtol": 1e-6}
    np.testing.assert_allclose(affine[0].reshape(-1, n).T, expected.smoothed_state, **close)
    np.testing.assert_allclose(covariance[t, :, t], expected.smoothed_state_cov.T, **close)
    lag_one = expected.smoothed_state_autocov.transpose(2, 0, 1)[:-1]
    np.testing.assert_allclose(covariance[t[1:], :, t[:-1]], lag_one, **close)


def test_edge_probabilities_given_the_states_match_enumeration():
    rng = np.random.default_rng(2)
    data = layout(rng, 3, [30])
    now = draw_prior(rng, data, PROPER._replace(learn_state_precision=False))
    now.states[1] += now.states[0]  # correlated sources compete for an edge
    lagged = data.gate * np.roll(now.states, 1, axis=1)
    precision = rng.uniform(0.5, 2, now.states.shape)
    share, models = now.edge_share[0], np.array(list(itertools.product([0, 1], repeat=3)))

    def evidence(i, model):
        covariance = np.diag(1 / precision[i]) + lagged.T * model / now.slab_precision[i] @ lagged
        prior = np.where(model, share, 1 - share).prod()
        return prior * stats.multivariate_normal(cov=covariance).pdf(now.states[i])

    posterior = np.array([[evidence(i, model) for model in models] for i in range(3)])
    inclusion = np.zeros((3, 3))
    for _ in range(5000):
        sweep._draw_coupling(now, lagged, precision, inclusion, rng)
    expected = posterior @ models / posterior.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(inclusion / 5000, expected, atol=0.015)


@pytest.mark.parametrize("nu", [3.0, 15.0])
def test_without_data_the_sampler_draws_innovations_of_proposition_2_1(nu):
    """Given nu, beta and the noise's sigma, they are double Pareto with scale sigma sqrt(nu beta).

    Every region has unobserved states, and starts far from the prior.
    """
    rng, n, sigma = np.random.default_rng(3), 20, 3.0
    data = layout(rng, n, [2])
    data.drive[:] = data.gate[:] = 0
    now = draw_prior(rng, data, PROPER)
    now.dof_probabilities[:] = nu == DEGREES_OF_FREEDOM
    now.noise_precision[:], now.state_precision[:], now.scale[:] = sigma**-2, 100, 100
    counts, sizes = np.zeros_like(now.dof_probabilities), []
    for _ in range(4100):
        squares = np.ascontiguousarray(state_draws(data, now, 1, rng)[0].T ** 2)
        sweep._draw_weights(data.bounds, now, squares, counts, rng)
        sweep._draw_state_precision(data.bounds, now, squares, counts, rng)
        sizes.append(np.abs(now.states[:, 0]) / (sigma * np.sqrt(nu * now.scale)))
    assert stats.kstest(np.ravel(sizes[100::10]), stats.lomax(nu - 1).cdf).pvalue > 0.001
