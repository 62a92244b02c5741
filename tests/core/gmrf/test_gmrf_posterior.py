"""The samplers against answers obtained without them."""

import numpy as np
import pytest
from scipy import stats

from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.graph import NeighbourGraph

# A 3 x 2 lattice of oblong voxels, a pair and a lone voxel: K's rank is 9 - 3.
MASK = np.array([[1, 1, 0, 1], [1, 1, 0, 1], [1, 1, 0, 0], [0, 0, 0, 1]], bool)
GRAPH = NeighbourGraph.from_mask(MASK, voxel_size=(1, 1.5))
# The same sites as triangles, which need three colours and give uneven degrees and lengths.
MESH = NeighbourGraph.from_edges(
    [[0, 1], [0, 3], [1, 3], [1, 4], [3, 4], [3, 6], [3, 7], [4, 7], [6, 7], [2, 5]],
    n_sites=9,
    weights=[1, 0.6, 1.4, 0.8, 2, 1, 0.5, 1.2, 1, 0.7],
)
ESTIMATE = ContrastEstimate(
    effect=np.array([0.1, 0.5, -0.6, -0.3, 1.4, 0.4, 0.2, 1.8, 0.7]),
    precision=np.array([4.0, 3, 5, 4, 6, 2, 4, 5, 3]),
    rss=np.array([20.0, 16, 24, 22, 18, 15, 26, 20, 19]),
    dof=20,
)
MODEL = {"noise_prior": (2.0, 1.5), "roughness_prior": (5.0, 1.5), "effect_size": 0.3}


def reference(nu, true_determinant, graph=GRAPH, n_draws=150_000):
    """Posterior moments by importance sampling, with the effects integrated out by dense algebra.

    Weights and tau^2 are proposed from their priors, noise variances from what the residuals say.
    """
    rng = np.random.default_rng(0)
    n, rank = graph.n_sites, 6
    incidence = np.eye(n)[graph.edges[:, 0]] - np.eye(n)[graph.edges[:, 1]]
    weights = rng.gamma(nu / 2, 2 / nu, (n_draws, len(incidence)))
    shape, scale = MODEL["roughness_prior"]
    roughness = scale / rng.gamma(shape, size=n_draws)
    shape, scale = MODEL["noise_prior"]
    noise = (scale + ESTIMATE.rss / 2) / rng.gamma(shape + ESTIMATE.dof / 2, size=(n_draws, n))

    laplacian = incidence.T * (weights * graph.weights)[:, None, :] @ incidence
    data = ESTIMATE.precision / noise
    precision = laplacian / roughness[:, None, None] + data[:, :, None] * np.eye(n)
    covariance = np.linalg.inv(precision)
    mean = np.einsum("dij,dj->di", covariance, data * ESTIMATE.effect)
    log_mass = np.sum(np.log(data) + data * ESTIMATE.effect * (mean - ESTIMATE.effect), axis=1)
    log_mass -= np.linalg.slogdet(precision)[1] + rank * np.log(roughness)
    if true_determinant:
        log_mass += np.log(np.maximum(np.linalg.eigvalsh(laplacian)[:, -rank:], 1e-300)).sum(axis=1)
    mass = np.exp((log_mass - log_mass.max()) / 2)
    mass /= mass.sum()
    assert 1 / np.sum(mass**2) > 10_000

    variance = np.einsum("dii->di", covariance)
    return {
        "effect": mass @ mean,
        "sd": np.sqrt(mass @ (mean**2 + variance) - (mass @ mean) ** 2),
        "above": mass @ stats.norm.sf(MODEL["effect_size"], mean, np.sqrt(variance)),
        "below": mass @ stats.norm.cdf(-MODEL["effect_size"], mean, np.sqrt(variance)),
        "weights": mass @ weights,
        "roughness": np.array([mass @ roughness, mass @ np.log(roughness) ** 2]),
    }


def sampled(nu, sampler, graph=GRAPH):
    lengths = {"min_iterations": 4000, "max_iterations": 4000}
    fit = fit_gmrf(ESTIMATE, graph, GMRFSettings(sampler=sampler, nu=nu, **lengths, **MODEL))
    moments = {name: getattr(fit, name) for name in ("effect", "sd", "above", "below", "weights")}
    roughness = np.array([fit.roughness.mean(), np.mean(np.log(fit.roughness) ** 2)])
    return {**moments, "roughness": roughness}


def mismatches(found, expected):
    """The moments that differ by more than about four times their scatter over seeds."""
    allowed = {"weights": {"rtol": 0.05, "atol": 0.05}, "roughness": {"rtol": 0.04, "atol": 0}}
    return {
        name
        for name in expected
        if not np.allclose(found[name], expected[name], **allowed.get(name, {"atol": 0.01}))
    }


@pytest.mark.parametrize("nu", [0.5, 3.0])
def test_only_the_exact_sampler_matches_the_true_determinant(nu):
    truth = reference(nu, true_determinant=True)
    assert not mismatches(sampled(nu, "exact"), truth)
    assert mismatches(sampled(nu, "approximate"), truth) >= {"effect", "weights"}


def test_the_approximate_sampler_matches_the_posterior_without_the_determinant():
    assert not mismatches(sampled(1.0, "approximate"), reference(1.0, true_determinant=False))


def test_a_chain_on_a_mesh_that_often_keeps_its_forest_stays_exact(monkeypatch):
    monkeypatch.setattr("bvs_core.gmrf.trees._STEPS_PER_SITE", 1)
    monkeypatch.setattr("bvs_core.gmrf.trees._SPARE_STEPS", 2)
    truth = reference(1.0, true_determinant=True, graph=MESH)
    assert not mismatches(sampled(1.0, "exact", MESH), truth)


@pytest.mark.parametrize("sampler", ["exact", "approximate"])
def test_lone_voxels_have_students_posterior(sampler):
    graph = NeighbourGraph.from_mask(np.eye(9, dtype=bool))
    fit = fit_gmrf(ESTIMATE, graph, GMRFSettings(sampler=sampler, min_iterations=1000))
    student = stats.t(ESTIMATE.dof, ESTIMATE.effect, np.sqrt(ESTIMATE.variance))
    np.testing.assert_allclose(fit.effect, student.mean(), atol=1e-9)
    np.testing.assert_allclose(fit.sd, student.std(), rtol=0.02)
    np.testing.assert_allclose(fit.above, student.sf(0), atol=0.005)
    assert not fit.boundary.any()
    assert not fit.warnings("", "")
    assert "Tau" not in fit.as_metadata()
