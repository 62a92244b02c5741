from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from benchmarks.gmrf.cylinder import cylinder
from bvs_core import InputError
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.graph import NeighbourGraph

SHORT = {"burn_in": 4, "min_iterations": 8, "max_iterations": 8}
TRUTH, ESTIMATE, GRAPH = cylinder(seed=100)


@pytest.fixture(scope="module")
def fit():
    return fit_gmrf(ESTIMATE, GRAPH)


def noisy(truth, seed=0, sd=0.3):
    effect = truth + np.random.default_rng(seed).normal(0, sd, len(truth))
    return ContrastEstimate(effect, np.full(len(truth), sd**-2), np.full(len(truth), 80.0), 80)


@pytest.mark.parametrize(("sampler", "published"), [("exact", 0.093), ("approximate", 0.101)])
def test_the_cylinder_is_recovered_as_well_as_in_the_paper(sampler, published):
    errors = []
    for seed in range(100, 103):
        truth, estimate, graph = cylinder(seed)
        found = fit_gmrf(estimate, graph, GMRFSettings(sampler=sampler))
        errors.append(np.mean((found.effect - truth) ** 2))
    assert np.mean(errors) <= published


def test_the_weak_edges_are_the_cylinders_rim(fit):
    on_rim = np.ptp(TRUTH[GRAPH.edges], axis=1) > 0
    assert np.median(fit.weights[on_rim]) < 0.05 < np.percentile(fit.weights[~on_rim], 5)
    rim_sites = np.isin(np.arange(400), GRAPH.edges[on_rim])
    assert np.median(fit.boundary[rim_sites]) > 1.3 > np.percentile(fit.boundary[~rim_sites], 95)


def test_the_stated_monte_carlo_error_is_the_scatter_between_seeds(fit):
    other = fit_gmrf(ESTIMATE, GRAPH, seed=1)
    standardised = (fit.effect - other.effect) / np.hypot(fit.mcse, other.mcse)
    assert 0.7 < np.sqrt(np.mean(standardised**2)) < 1.5
    assert not fit.warnings("", "")


def test_results_do_not_depend_on_the_number_of_threads(fit):
    threaded = fit_gmrf(ESTIMATE, GRAPH, n_threads=2)
    for name in ("effect", "sd", "above", "weights", "roughness"):
        np.testing.assert_array_equal(getattr(threaded, name), getattr(fit, name))


def test_decisions_have_the_effects_sign_and_respect_its_size():
    truth = np.repeat([-3.0, 0.0, 1.0, 3.0], 64)
    graph = NeighbourGraph.from_mask(np.ones((16, 4, 4), bool))
    any_size = fit_gmrf(noisy(truth, sd=0.1), graph)
    np.testing.assert_array_equal(any_size.decide(DecisionRule()), np.sign(truth))
    large = fit_gmrf(noisy(truth, sd=0.1), graph, GMRFSettings(effect_size=2))
    np.testing.assert_array_equal(large.decide(), np.repeat([-1, 0, 0, 1], 64))
    np.testing.assert_array_equal(large.effect, any_size.effect)


def test_a_flat_map_settles_and_nothing_in_it_is_active():
    found = fit_gmrf(noisy(np.zeros(1000)), NeighbourGraph.from_mask(np.ones((10,) * 3, bool)))
    assert not found.warnings("", "")
    assert not found.decide().any()
    assert np.mean(found.effect**2) < 0.3**2 / 20


@given(
    arrays(bool, (4, 4, 3), fill=st.nothing()).filter(np.any),
    st.sampled_from(["exact", "approximate"]),
    st.floats(0.25, 5),
    st.sampled_from([0, 1, 30]),
)
def test_any_mask_gives_a_posterior_within_the_range_of_the_data(mask, sampler, nu, spread):
    estimate = noisy(np.random.default_rng(1).normal(0, spread, mask.sum()))
    settings = GMRFSettings(sampler=sampler, nu=nu, **SHORT)
    found = fit_gmrf(estimate, NeighbourGraph.from_mask(mask), settings)
    assert estimate.effect.min() - 1 < found.effect.min()
    assert found.effect.max() < estimate.effect.max() + 1
    assert np.all(found.sd > 0) and np.all(np.isfinite(found.sd))
    assert np.all(found.weights > 0) and np.all(np.isfinite(found.boundary))
    np.testing.assert_allclose(found.above + found.below, 1)


def test_short_chains_are_reported():
    found = fit_gmrf(ESTIMATE, GRAPH, GMRFSettings(tolerance=0.01, **SHORT))
    assert found.as_metadata()["HitCap"]
    assert "faces: sampling hit the cap of 8" in found.warnings("faces", "Run longer.")[0]


def test_tau_is_nearly_the_same_from_any_seed():
    fits = [fit_gmrf(ESTIMATE, GRAPH, seed=seed) for seed in range(4)]
    assert np.std([np.log(fit.as_metadata()["Tau"]) for fit in fits]) < 0.15


def test_an_artefact_that_traps_the_walks_is_reported_and_does_not_hang():
    truth = np.zeros((6, 6))
    truth[2:4, 2:4] = 1e5
    found = fit_gmrf(noisy(truth.ravel()), NeighbourGraph.from_mask(np.ones((6, 6), bool)))
    assert any("spanning tree" in warning for warning in found.warnings("", ""))
    np.testing.assert_allclose(found.effect, truth.ravel(), atol=1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"effect": np.where(TRUTH > 0, np.nan, 0)}, "37 voxels have no usable estimate"),
        ({"precision": TRUTH}, "363 voxels have no usable estimate"),
        ({"rss": np.ones(3)}, "400 sites"),
        ({"dof": 2}, "2 degrees of freedom"),
    ],
)
def test_unusable_estimates_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit_gmrf(replace(ESTIMATE, **change), GRAPH)
