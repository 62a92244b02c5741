"""The signed model: its evidence against quadrature, and its sampler against enumeration."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, ndimage, special, stats

from bvs_core import InputError
from bvs_core.bvs import BVSSettings, fit_bvs, select_estimates
from bvs_core.bvs.evidence import integrated_evidence
from bvs_core.bvs.signed import SCALES, SHARES, SignedSlab
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.field import SignedField
from bvs_core.ising.lattice import Lattice, default_coupling
from bvs_core.ising.partition import sample_path
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten

EDGES = [[0, 1], [0, 2], [0, 3], [0, 4], [1, 2], [2, 3], [3, 4], [4, 5], [5, 6]]
OUTSIDE = np.array([0, 1, 0, 0, 0.5, 0, 2])
GRAPH = NeighbourGraph.from_edges(EDGES, 7, np.linspace(0.6, 1.4, 9), outside=OUTSIDE)
STATES = np.array(list(itertools.product([0, 1, -1], repeat=7)))
T = np.array([3.0, 9.0, 2.2, -1.5, -7.0, -2.0, 8.0])
ESTIMATE = ContrastEstimate(T / 2, np.full(7, 8.0), np.full(7, 40.0), 20)


def quadrature(effect, precision, rss, dof):
    """The log likelihood of no effect; a positive one's log Bayes factor, mean and mean square."""
    sigma = np.sqrt(rss / dof) * np.exp(np.linspace(-2.5, 8.5, 450))[:, None]
    size = np.exp(np.linspace(-5, 5.5, 500))
    beta = size * sigma / np.sqrt(precision)
    slab = sum(
        share * stats.maxwell.pdf(size, scale=np.sqrt(g))
        for g, share in zip(SCALES, SHARES, strict=True)
    )

    def log_likelihood(beta):
        return -(dof + 1) * np.log(sigma) - (rss + precision * (beta - effect) ** 2) / 2 / sigma**2

    off = special.logsumexp(log_likelihood(0))
    weight = np.exp(log_likelihood(beta) - off) * slab * size * np.log(size[1] / size[0])
    moments = [np.average(beta**power, weights=weight) for power in (1, 2)]
    return off, np.log(weight.sum()), *moments


def both_signs(estimate):
    """(3, 2, n_sites) log Bayes factors, means and mean squares by quadrature."""
    sites = list(zip(estimate.effect, estimate.precision, estimate.rss, strict=True))
    found = [[quadrature(s * b, p, rss, estimate.dof)[1:] for b, p, rss in sites] for s in (1, -1)]
    found = np.moveaxis(found, 2, 0)
    found[1, 1] *= -1
    return found


def energy(states, inactive_outside=True):
    steps = np.abs(states[..., GRAPH.edges[:, 0]] - states[..., GRAPH.edges[:, 1]])
    return steps @ GRAPH.weights + inactive_outside * np.abs(states) @ OUTSIDE


@pytest.mark.parametrize("dof", [3, 15, 200])
def test_the_evidence_and_the_effect_match_quadrature(dof):
    t = np.array([-4, -1, 0, 0.7, 2.5, 6, 25])
    estimate = ContrastEstimate(0.3 * t, np.full(7, 2.0), np.full(7, 0.18 * dof), dof)
    log_factor, mean, variance = SignedSlab().weigh(estimate)
    exact = both_signs(estimate)
    np.testing.assert_allclose(log_factor, exact[0], atol=2e-3)
    np.testing.assert_allclose(mean, exact[1], rtol=2e-3)
    np.testing.assert_allclose(variance, exact[2] - exact[1] ** 2, rtol=5e-3)


@given(t=st.floats(-1e9, 1e9), dof=st.sampled_from([1, 2, 15, 200, 100_000]))
def test_any_t_gives_finite_evidence_that_favours_its_own_sign(t, dof):
    estimate = ContrastEstimate(np.array([t]), np.ones(1), np.full(1, float(dof)), dof)
    log_factor, mean, variance = (array[:, 0] for array in SignedSlab().weigh(estimate))
    assert np.isfinite([log_factor, mean, variance]).all()
    assert mean[0] > 0 > mean[1]
    assert (variance > 0).all()
    assert np.sign(t) * (log_factor[0] - log_factor[1]) >= -1e-6


@pytest.mark.parametrize(
    ("changes", "prior"),
    [
        ({"temper": 0.5}, None),
        ({"theta": 0.3, "boundary": "free", "chains": 3}, None),
        ({"theta_max": 1.5, "temper": 0.7}, None),
        ({"theta": 0.4, "temper": 0.5, "prior_rate": 0.7}, np.array([1, 0, 1, 0.5, 0.9, 1, 0.3])),
    ],
)
def test_the_posterior_on_an_irregular_graph_matches_enumeration(changes, prior):
    settings = BVSSettings(model="signed", tolerance=0.004, max_iterations=40_000, **changes)
    (found,) = select_estimates([ESTIMATE], GRAPH, settings, prior=prior)

    log_factor, mean, square = np.insert(both_signs(ESTIMATE), 0, 0, axis=1)[:, STATES, range(7)]
    temper = changes.get("temper", 1)
    couplings = np.array([changes.get("theta", default_coupling(GRAPH, temper))])
    if "theta_max" in changes:
        couplings = np.linspace(0.005, 1.495, 150)
    field = 0 if prior is None else special.logit(0.7 * prior)
    log_prior = np.where(STATES != 0, field, 0).sum(axis=1)
    log_prior = log_prior - np.outer(couplings, energy(STATES, "boundary" not in changes))
    joint = special.softmax(special.log_softmax(log_prior, 1) + temper * log_factor.sum(axis=1))
    weight = joint.sum(axis=0)
    ppi, effect = weight @ np.abs(STATES), weight @ mean

    assert np.count_nonzero((ppi > 0.1) & (ppi < 0.9)) >= 2
    assert not found.convergence.hit_cap
    assert np.all(np.abs(found.ppi - ppi) < 4 * found.mcse + 0.004)
    np.testing.assert_allclose(found.effect, effect, atol=0.025)
    np.testing.assert_allclose(found.sd, np.sqrt(weight @ square - effect**2), atol=0.025)
    assert found.coupling.mean() == pytest.approx(joint.sum(axis=1) @ couplings, abs=0.04)


def test_path_sampling_matches_the_exact_log_partition():
    found = sample_path(Lattice.of(GRAPH, inactive_outside=True), 2.0, seed=0, n_signs=2)
    exact = special.logsumexp(-np.outer(np.linspace(0, 2, 17), energy(STATES)), axis=1)
    np.testing.assert_allclose(found.log_partition[::512], exact - exact[0], atol=0.05)


@given(seed=st.integers(0, 10**6))
def test_no_site_has_both_signs_and_the_disagreement_stays_true(seed):
    lattice, rng = Lattice.of(GRAPH, inactive_outside=True), np.random.default_rng(seed)
    state = np.zeros((2, 7), np.uint8)
    field = SignedField(lattice, rng.normal(1, 1, (2, 7)).astype("f4"), state, seed)
    field.coupling = 0.2
    field.flip(rng.random(7) < 0.5)
    field.set_focus(rng.random(7) < 0.5)
    for step in [field.sweep, lambda: field.sweep_focus(3)] * 3:
        step()
        assert state.sum(axis=0).max() <= 1
    signs = lattice.to_graph_order(state[0].astype(int) - state[1])
    assert field.disagreement == pytest.approx(energy(signs), abs=0.01)


def test_an_integrated_noise_coefficient_matches_dense_quadrature():
    design = build_design([Condition.of("a", [10, 60, 110], 14)], 2.0 * np.arange(80))
    series = design.task * [1.2, -0.6] + np.random.default_rng(0).normal(size=(80, 2))
    pooled = pool_runs([prewhiten(series, design, NoiseSettings(noise_model="ar1-bayes"))])
    found = integrated_evidence(pooled, np.ones(1), SignedSlab())
    for voxel, sign in ((0, 1), (1, -1)):
        terms = []
        for rho in np.linspace(-0.7, 0.7, 15):
            root = np.linalg.cholesky(linalg.toeplitz(rho ** np.arange(80)) / (1 - rho**2))
            nuisance = np.linalg.solve(root, design.nuisance)
            columns = np.linalg.solve(root, np.c_[sign * series[:, voxel], design.task])
            y, x = (linalg.null_space(nuisance.T).T @ columns).T
            effect = x @ y / (x @ x)
            off, *rest = quadrature(effect, x @ x, np.sum((y - effect * x) ** 2), len(y) - 1)
            off -= np.log(np.diag(root)).sum() + np.linalg.slogdet(nuisance.T @ nuisance)[1] / 2
            terms.append([off, *rest])
        off, log_factor, mean, _ = np.transpose(terms)
        expected = special.logsumexp(off + log_factor) - special.logsumexp(off)
        assert found.log_bayes_factor[voxel, voxel] == pytest.approx(expected, abs=0.02)
        expected = sign * special.softmax(off + log_factor) @ mean
        assert found.mean[voxel, voxel] == pytest.approx(expected, abs=0.005)
    graph = NeighbourGraph.from_edges([[0, 1]], 2)
    (fit,) = fit_bvs(pooled, [Contrast("a", {"a": 1.0})], graph)
    assert np.sign(fit.effect).tolist() == [1, -1]


def estimate_of(t):
    return ContrastEstimate(t.ravel(), np.ones(t.size), np.full(t.size, 200.0), 200)


def test_a_neighbour_supports_only_its_own_sign():
    t = np.zeros((15, 5, 5))
    t[:5], t[10:] = 8, -8
    t[2::5, 2, 2] = 2
    graph = NeighbourGraph.from_mask(np.ones(t.shape, bool))
    (found,) = select_estimates([estimate_of(t)], graph, BVSSettings(model="signed"))
    supported, alone, opposed = (found.ppi * (found.effect > 0)).reshape(t.shape)[2::5, 2, 2]
    assert supported > 0.99
    assert opposed <= alone < 0.05


def test_tempering_leaves_a_clear_effect_and_its_spread_alone():
    graph = NeighbourGraph.from_mask(np.ones((4, 4), bool))
    for temper in (1, 0.2):
        settings = BVSSettings(temper=temper)
        (found,) = select_estimates([estimate_of(np.full(16, -30.0))], graph, settings)
        np.testing.assert_allclose(found.effect, -30, rtol=0.01)
        np.testing.assert_allclose(found.sd, 1, rtol=0.15)


def test_chains_settle_quickly_on_smooth_noise():
    t = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(24, 24, 24)), 0.9)
    t /= t.std()
    t[4:12, 4:12, 4:12] += 3.5
    graph = NeighbourGraph.from_mask(np.ones(t.shape, bool))
    (found,) = select_estimates([estimate_of(t)], graph, BVSSettings(temper=0.24))
    assert found.convergence.iterations <= 400
    assert not found.convergence.warnings("", "")
    assert found.ppi.reshape(t.shape)[4:12, 4:12, 4:12].mean() > 0.8


@pytest.mark.parametrize(
    "changes", [{"slab": "learned"}, {"slab": "paper"}, {"slab_scale": 9}, {"selection": "joint"}]
)
def test_an_option_of_the_unsigned_model_chooses_it_or_is_refused(changes):
    assert BVSSettings().signed
    assert BVSSettings(**changes).joint
    assert not replace(BVSSettings(), **changes).signed
    with pytest.raises(InputError, match="only in the unsigned model"):
        BVSSettings(model="signed", **changes)
