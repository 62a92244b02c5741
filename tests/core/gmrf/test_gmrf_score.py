"""The score against a plain oracle, and the decisions that rest on it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import ndimage, optimize, spatial, stats

from bvs_core import InputError
from bvs_core.calibration import NullMaps
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import GMRFSettings, calibrate_gmrf, fit_gmrf, score
from bvs_core.gmrf.score import SmoothingScore
from bvs_core.graph import NeighbourGraph

SHAPE = (12, 12, 12)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, bool))
BALL = (np.linalg.norm(np.indices(SHAPE) - 5.5, axis=0) < 3.6).ravel()
SHORT = GMRFSettings(burn_in=20, min_iterations=40, max_iterations=40)


def shared_noise(n_maps, seed):
    """(n_maps, n_sites) standard normal maps whose neighbours correlate at about 0.6."""
    white = np.random.default_rng(seed).normal(size=(n_maps, *SHAPE))
    smooth = ndimage.gaussian_filter(white, 0.7, mode="wrap", axes=(1, 2, 3))
    impulse = ndimage.gaussian_filter(np.pad([[[1.0]]], 5), 0.7)
    return smooth.reshape(n_maps, -1) / np.linalg.norm(impulse)


def estimate_of(z, error=0.25, dof=1e4):
    return ContrastEstimate(error * z, np.full(len(z), error**-2), np.full(len(z), dof), dof)


def mesh(n_sites):
    """A triangulation of random points, whose sites have 3 to 10 neighbours at uneven distances."""
    points = np.random.default_rng(0).random((n_sites, 2))
    edges = spatial.Delaunay(points).simplices[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
    length = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
    return points, NeighbourGraph.from_edges(edges, n_sites, np.median(length) / length)


def dense_coupling(graph):
    coupling = graph.adjacency.toarray()
    totals = coupling.sum(axis=1)
    return 6 * coupling / np.median(totals[totals > 0]) if totals.any() else coupling


def plain_fit(z, graph):
    coupling, smoothed = dense_coupling(graph), z.copy()
    for _ in range(8):
        for colour in np.unique(graph.colours):
            weights = coupling / (0.5 + np.subtract.outer(smoothed, smoothed) ** 2)
            means = (z + weights @ smoothed) / (1 + weights.sum(axis=1))
            smoothed = np.where(graph.colours == colour, means, smoothed)
    return smoothed


NULL_MAPS = NullMaps.of(shared_noise(99, seed=0))
ESTIMATE = estimate_of(shared_noise(1, seed=1)[0] + 4 * BALL)


@pytest.fixture(scope="module")
def fit():
    return fit_gmrf(ESTIMATE, GRAPH, SHORT, null_maps=NULL_MAPS)


@given(
    arrays(bool, (4, 4, 3), fill=st.nothing()).filter(np.any),
    st.sampled_from([6, 18, 4]),
    st.integers(1, 17),
)
def test_each_map_gets_the_plain_oracles_score_whatever_is_beside_it(mask, neighbours, n_maps):
    graph = NeighbourGraph.from_mask(mask, neighbours, voxel_size=(1, 1.5, 2))
    z = np.random.default_rng(n_maps).normal(0, 2, (graph.n_sites, n_maps))
    scorer = SmoothingScore.of(graph)
    smoothed = scorer.smooth(z)
    np.testing.assert_allclose(smoothed[:, -1], plain_fit(z[:, -1], graph), atol=1e-3)
    np.testing.assert_array_equal(smoothed[:, :1], -scorer.smooth(-z[:, :1]))
    np.testing.assert_array_equal(scorer(z), np.where(np.abs(smoothed) < 1.5, 0, smoothed))


def test_on_a_mesh_the_sweeps_descend_to_a_mode_of_the_stated_posterior(monkeypatch):
    points, graph = mesh(30)
    z = np.random.default_rng(1).normal(size=30) + 5 * (points[:, 0] > 0.5)
    coupling = np.triu(dense_coupling(graph))

    def cost(smoothed):
        jumps = np.subtract.outer(smoothed, smoothed)
        return np.sum((z - smoothed) ** 2) / 2 + np.sum(coupling * np.log1p(2 * jumps**2)) / 2

    fits = []
    for sweeps in (0, 1, 2, 4, 8, 500):
        monkeypatch.setattr(score, "SWEEPS", sweeps)
        fits.append(SmoothingScore.of(graph).smooth(z[:, None])[:, 0].astype(float))
    assert np.all(np.diff([cost(each) for each in fits]) < 0)
    np.testing.assert_allclose(optimize.minimize(cost, fits[-1]).x, fits[-1], atol=1e-3)


def test_the_score_does_not_depend_on_the_scale_of_a_graphs_weights():
    _, graph = mesh(30)
    z = np.random.default_rng(1).normal(size=(30, 1))
    weaker = replace(graph, weights=graph.weights / 64)
    np.testing.assert_allclose(*(SmoothingScore.of(each).smooth(z) for each in (graph, weaker)))


def test_decisions_do_not_depend_on_the_chains_or_the_threads(fit):
    settings = GMRFSettings(sampler="approximate", nu=3, burn_in=0, max_iterations=8)
    other = fit_gmrf(ESTIMATE, GRAPH, settings, seed=5, n_threads=2, null_maps=NULL_MAPS)
    alone = calibrate_gmrf(ESTIMATE, GRAPH, NULL_MAPS)
    for rule in (DecisionRule(), DecisionRule(fdr=0.2), DecisionRule(fwe=0.05)):
        assert fit.decide(rule)[BALL].mean() > 0.9
        np.testing.assert_array_equal(other.decide(rule), fit.decide(rule))
        np.testing.assert_array_equal(rule.decide(None, None, alone), fit.decide(rule))


def test_the_default_rule_is_a_calibrated_rate_and_a_threshold_still_cuts_probabilities(fit):
    np.testing.assert_array_equal(fit.decide() != 0, fit.calibration.q <= 0.05)
    cut = fit.decide(DecisionRule(threshold=0.9))
    np.testing.assert_array_equal(cut != 0, fit.probability > 0.9)


def test_the_score_agrees_with_the_samplers_effect_in_sign_and_rank(fit):
    active = fit.decide()
    np.testing.assert_array_equal(active[active != 0], np.sign(fit.effect[active != 0]))
    smoothed = SmoothingScore.of(GRAPH).smooth(ESTIMATE.effect[:, None] / 0.25)[:, 0]
    assert stats.spearmanr(smoothed, fit.effect).statistic > 0.9


def test_shared_noise_tempers_the_chains_and_their_intervals_cover_better(fit):
    temper = fit.calibration.temper
    tempered = fit_gmrf(replace(ESTIMATE, precision=temper * ESTIMATE.precision), GRAPH, SHORT)
    np.testing.assert_array_equal(fit.effect, tempered.effect)
    plain = fit_gmrf(ESTIMATE, GRAPH, SHORT)
    coverage = [np.mean(np.abs(each.effect - BALL) < 1.96 * each.sd) for each in (plain, fit)]
    assert coverage[0] < 0.95 < coverage[1]


def test_noise_alone_is_seldom_active():
    found = [calibrate_gmrf(estimate_of(z), GRAPH, NULL_MAPS) for z in shared_noise(40, seed=2)]
    assert sum(each.q.min() <= 0.05 for each in found) <= 5
    assert sum(each.p_fwe.min() <= 0.05 for each in found) <= 5


@pytest.mark.parametrize("height", [2.5, 4, 30])
@pytest.mark.parametrize(
    "region", [BALL, np.arange(GRAPH.n_sites) % 4 == 0], ids=["ball", "sheets"]
)
def test_an_activation_does_not_leak_even_where_null_maps_have_the_thinnest_tails(region, height):
    white = np.random.default_rng(3).normal(size=(107, GRAPH.n_sites))
    null_maps, shares = NullMaps.of(white[8:]), []
    for noise in white[:8]:
        active = calibrate_gmrf(estimate_of(noise + height * region), GRAPH, null_maps).q <= 0.05
        assert active[region].mean() > 0.25
        shares.append(np.mean(~region[active]))
    assert np.mean(shares) < 0.06


def test_with_an_effect_size_smaller_effects_are_not_discoveries():
    truth = np.repeat([-3.0, -1.0, 0.0, 0.5, 1.0, 3.0], GRAPH.n_sites // 6)
    estimate = estimate_of(shared_noise(1, seed=4)[0] + truth / 0.25)
    settings = replace(SHORT, effect_size=1, burn_in=0, max_iterations=8)
    active = fit_gmrf(estimate, GRAPH, settings, null_maps=NULL_MAPS).decide()
    large = np.abs(truth) > 1
    np.testing.assert_array_equal(active[large], np.sign(truth[large]))
    assert np.mean(~large[active != 0]) < 0.05
    assert not active[np.abs(truth) < 1].any()


def test_a_patch_of_a_mesh_is_found():
    points, graph = mesh(600)
    rng, patch = np.random.default_rng(2), np.linalg.norm(points - 0.5, axis=1) < 0.25
    estimate = estimate_of(rng.normal(size=600) - 4 * patch)
    found = calibrate_gmrf(estimate, graph, NullMaps.of(rng.normal(size=(99, 600))))
    active = np.sign(found.score) * (found.q <= 0.05)
    assert np.mean(active[patch] == -1) > 0.95 and np.mean(~patch[active != 0]) < 0.1


def test_sites_without_noise_or_neighbours_get_a_finite_score():
    estimate = ContrastEstimate(np.array([0.0, 1, -1]), np.ones(3), np.zeros(3), 20)
    graph = NeighbourGraph.from_mask(np.eye(3, dtype=bool))
    null_maps = NullMaps.of(np.random.default_rng(0).normal(size=(99, 3)))
    np.testing.assert_array_equal(calibrate_gmrf(estimate, graph, null_maps).score, [0, 37, -37])


def test_what_cannot_be_calibrated_is_refused(fit):
    with pytest.raises(InputError, match="1728 sites"):
        fit_gmrf(ESTIMATE, GRAPH, null_maps=NullMaps.of(np.zeros((99, 5))))
    with pytest.raises(InputError, match="effect_size"):
        calibrate_gmrf(ESTIMATE, GRAPH, NULL_MAPS, effect_size=-1)
    with pytest.raises(InputError, match="99 null maps cannot show"):
        fit.decide(DecisionRule(fdr=0.001))
    with pytest.raises(InputError, match="needs null maps"):
        replace(fit, calibration=None).decide(DecisionRule(fwe=0.05))
