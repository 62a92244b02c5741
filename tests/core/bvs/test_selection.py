"""The sampler against enumeration of every map, with likelihoods from dense algebra."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, special

from bvs_core import InputError
from bvs_core.bvs import BVSSettings, fit_bvs, joint, select_estimates
from bvs_core.bvs.conditionals import Model, renew
from bvs_core.bvs.slab import SMALLEST_SCALE, Slab, learn_scale
from bvs_core.design import Condition, Contrast, build_design, parse_contrast
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten

GRAPH = NeighbourGraph.from_mask(np.ones((2, 3), bool), 8)
ONSETS = {"a": [10, 60, 110], "b": [16, 70, 135]}
DESIGN = build_design([Condition.of(n, at, 14) for n, at in ONSETS.items()], 2.0 * np.arange(80))
EFFECTS = np.array([[1.5, 1.0, 0.8, 0.0, 0.5, 0.0], [0.0, 0.7, 1.2, 0.0, -0.9, 2.0]])
SERIES = (DESIGN.task @ EFFECTS + np.random.default_rng(0).normal(size=(80, 6))).astype("f4")
EACH = [Contrast(name, {name: 1.0}) for name in "ab"]
PRECISE = BVSSettings(tolerance=0.004, slab_scale=20.0, max_iterations=40_000)
COUPLINGS = np.linspace(0.005, 1.995, 200)


def dense_model(y, task, nuisance, rho, slab):
    """The log marginal likelihood of these task columns, and their effects' two moments."""
    root = np.linalg.cholesky(linalg.toeplitz(rho ** np.arange(len(y))) / (1 - rho**2))
    y, task, nuisance = (np.linalg.solve(root, part) for part in (y, task, nuisance))
    basis = linalg.null_space(nuisance.T)
    y, task = basis.T @ y, basis.T @ task
    inverse = np.linalg.inv(task.T @ task)
    centre = inverse @ task.T @ y * slab.on_estimate
    covariance = np.eye(len(y)) + slab.scale * task @ inverse @ task.T
    solved = np.linalg.solve(covariance, y - task @ centre)
    form = (y - task @ centre) @ solved
    log_dets = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(nuisance.T @ nuisance)[1]
    mean = centre + slab.scale * inverse @ task.T @ solved
    variance = form / (len(y) - 2) * np.diag(inverse) / (1 + 1 / slab.scale)
    log_likelihood = -np.log(np.diag(root)).sum() - (log_dets + len(y) * np.log(form)) / 2
    return log_likelihood, mean, variance + mean**2


def voxel_models(task, nuisance, rhos, slab):
    """(n_voxels, n_models) log likelihoods and (n_voxels, n_models, 2, p) moments."""
    models = np.array(list(itertools.product([False, True], repeat=task.shape[1])))
    log_likelihood = np.zeros((6, len(models)))
    moments = np.zeros((6, len(models), 2, task.shape[1]))
    for (voxel, y), (index, model) in itertools.product(enumerate(SERIES.T), enumerate(models)):
        fits = [dense_model(y, task[:, model], nuisance, rho, slab) for rho in rhos[voxel]]
        logs = [fit[0] for fit in fits]
        log_likelihood[voxel, index] = special.logsumexp(logs)
        mixed = np.tensordot(special.softmax(logs), np.array([fit[1:] for fit in fits]), 1)
        moments[voxel, index][:, model] = mixed
    return models, log_likelihood, moments


def enumerate_posterior(tables, settings, field=0.0):
    """ppi, effect and sd, each (p, n_voxels), and theta's first two moments, (2, p)."""
    models, log_likelihood, moments = tables
    log_likelihood = log_likelihood * (settings.temper or 1)
    maps = np.array(list(itertools.product([0, 1], repeat=6)))
    energy = (maps[:, GRAPH.edges[:, 0]] != maps[:, GRAPH.edges[:, 1]]) @ GRAPH.weights
    degree = GRAPH.adjacency.sum(axis=1)
    energy += (settings.boundary == "inactive") * maps @ (degree.max() - degree)
    couplings = COUPLINGS if settings.theta is None else np.array([settings.theta])
    prior = special.softmax(np.where(maps, field, 0).sum(axis=1) - np.outer(couplings, energy), 1)

    choices = np.array(list(itertools.product(range(len(models)), repeat=6)))
    which_map = models[choices].transpose(0, 2, 1) @ 2 ** np.arange(6)[::-1]
    weight = special.softmax(log_likelihood[np.arange(6), choices].sum(axis=1))
    weight *= prior.sum(axis=0)[which_map].prod(axis=1)
    weight /= weight.sum()
    mean, square = np.tensordot(weight, moments[np.arange(6), choices], 1).transpose(1, 2, 0)
    given_map = couplings ** np.array([[1], [2]]) @ prior / np.maximum(prior.sum(axis=0), 1e-300)
    ppi = np.tensordot(weight, models[choices], 1).T
    return ppi, mean, np.sqrt(square - mean**2), weight @ given_map[:, which_map]


def assert_matches(found, exact, *, coupling=True):
    for index, each in enumerate(found):
        assert not each.convergence.hit_cap
        assert np.all(np.abs(each.ppi - exact[0][index]) < 4 * each.mcse + 0.004)
        np.testing.assert_allclose(each.effect, exact[1][index], atol=0.025)
        np.testing.assert_allclose(each.sd, exact[2][index], atol=0.025)
        if coupling:
            mean, square = exact[3][:, index]
            assert each.coupling.mean() == pytest.approx(mean, abs=0.04)
            assert each.coupling.std() == pytest.approx(abs(square - mean**2) ** 0.5, abs=0.04)


def whitened(model="ar1"):
    run = prewhiten(SERIES, DESIGN, NoiseSettings(noise_model=model))
    everywhere = np.tile(np.linspace(-0.9, 0.9, 31), (6, 1))
    return pool_runs([run]), everywhere if model == "ar1-bayes" else run.maps["ar1"][:, None] * 1.0


@pytest.mark.parametrize(
    ("noise", "changes", "tabulated"),
    [
        ("ar1", {}, True),
        ("ar1", {"boundary": "free", "slab": "paper", "slab_scale": None}, True),
        ("ar1", {"theta": 0.3, "chains": 3}, False),
        ("ar1", {"theta": 0.3, "temper": 0.4}, False),
        ("ar1", {"theta": 0.3, "temper": 0.4}, True),
        ("ar1-bayes", {}, True),
    ],
)
def test_two_conditions_match_enumeration(noise, changes, tabulated, monkeypatch):
    monkeypatch.setattr(joint, "MOST_TABULATED", 8 * tabulated)
    settings, (pooled, rhos) = replace(PRECISE, **changes), whitened(noise)
    slab = Slab(80, on_estimate=True) if settings.slab == "paper" else Slab(20)
    exact = enumerate_posterior(voxel_models(DESIGN.task, DESIGN.nuisance, rhos, slab), settings)
    assert np.count_nonzero((exact[0] > 0.1) & (exact[0] < 0.9)) >= 3
    assert_matches(fit_bvs(pooled, EACH, GRAPH, settings), exact)


@pytest.mark.parametrize("noise", ["ar1", "ar1-bayes"])
def test_a_contrast_matches_enumeration_of_the_rotated_design(noise):
    pooled, rhos = whitened(noise)
    task, rest = (DESIGN.task @ [[1, 1], [-1, 1]] / 2).T
    tables = voxel_models(task[:, None], np.c_[rest, DESIGN.nuisance], rhos, Slab(20))
    found = fit_bvs(pooled, [parse_contrast("d=a-b")], GRAPH, PRECISE)
    assert_matches(found, enumerate_posterior(tables, PRECISE))


def test_an_anatomical_prior_refits_at_the_first_fits_coupling_and_zero_excludes():
    (pooled, rhos), prior = whitened(), np.array([1, 0.9, 0.2, 1, 0.6, 0])
    settings = replace(PRECISE, selection="separate", prior_rate=0.7)
    (found,) = fit_bvs(pooled, EACH[1:], GRAPH, settings, prior=prior)
    tables = voxel_models(
        DESIGN.task[:, 1:], np.c_[DESIGN.task[:, 0], DESIGN.nuisance], rhos, Slab(20)
    )
    first = enumerate_posterior(tables, settings)[3][0, 0]
    assert found.coupling.mean() == pytest.approx(first, abs=0.04)
    refit = replace(settings, theta=found.coupling.mean())
    exact = enumerate_posterior(tables, refit, special.logit(0.7 * prior))
    assert_matches([found], exact, coupling=False)
    assert found.ppi[5] == found.effect[5] == found.sd[5] == 0


def pooled_runs(names, n_voxels, seed=0, model="ar1"):
    rng, runs = np.random.default_rng(seed), []
    for run in names:
        length = 50 + 4 * len(run)
        conditions = [Condition.of(name, rng.uniform(0, 2 * length - 20, 3), 6) for name in run]
        design = build_design(conditions, 2.0 * np.arange(length))
        series = rng.normal(size=(length, n_voxels)) * rng.uniform(0.5, 2)
        series[:, : n_voxels // 2] += 8 * design.task[:, :1]
        runs.append(prewhiten(series, design, NoiseSettings(noise_model=model)))
    return pool_runs(runs)


@given(seed=st.integers(0, 1000), model=st.sampled_from(["ar1", "ar1-bayes"]))
def test_computed_and_tabulated_bayes_factors_agree_on_pooled_runs(seed, model):
    pooled, rng = pooled_runs(["abc", "edb", "ca"], 4, seed, model), np.random.default_rng(seed)
    order, state = rng.permutation(4), rng.integers(0, 2, (5, 4), dtype=np.uint8)
    found, sites = np.empty((3, 5, 4), np.float32), np.arange(4, dtype=np.uint32)
    renew(Model.of(pooled, Slab(30), order), state, np.zeros(4, np.float32), sites, found)
    table, bits = joint.JointEvidence(pooled, Slab(30), order).table, 1 << np.arange(5)[:, None]
    codes = (bits * state).sum(axis=0)
    expected = table[sites, codes | bits] - table[sites, codes & ~bits]
    np.testing.assert_allclose(found[0], expected, atol=1e-4)


def test_with_all_others_on_a_conditions_effect_is_the_shrunken_pooled_estimate():
    pooled, found = pooled_runs(["abc", "edb", "ca"], 4), np.empty((3, 5, 4), np.float32)
    model, all_on = Model.of(pooled, Slab(30), np.arange(4)), np.ones((5, 4), np.uint8)
    renew(model, all_on, np.zeros(4, np.float32), np.arange(4, dtype=np.uint32), found)
    estimates = [each.effect for each in pooled.contrasts(list(np.eye(5)))]
    np.testing.assert_allclose(found[1], np.multiply(estimates, 30 / 31), rtol=1e-5)


def test_ninety_six_conditions_in_one_run_are_selected_together():
    names = [f"c{i}" for i in range(96)]
    graph = NeighbourGraph.from_mask(np.ones((4, 4), bool))
    contrasts = [Contrast(name, {name: 1.0}) for name in names]
    found = fit_bvs(
        pooled_runs([names], 16), contrasts, graph, BVSSettings(tolerance=0.05, selection="joint")
    )
    active = np.array([each.ppi > 0.8722 for each in found])
    assert found[0].selected_with == tuple(names)
    assert active[0].tolist() == [True] * 8 + [False] * 8
    assert active[1:].sum() <= 1


@pytest.mark.parametrize("model", ["signed", "unsigned"])
def test_results_depend_on_the_seed_but_not_on_threads_or_other_contrasts(model):
    settings = BVSSettings(model=model)
    pooled, graph = pooled_runs(["ab"], 100), NeighbourGraph.from_mask(np.ones((10, 10), bool))
    asked = [parse_contrast(text) for text in ("d=a-b", "twice=-2*b", "b=b")]
    together = fit_bvs(pooled, asked, graph, settings)
    for contrast, expected in zip(asked, together, strict=True):
        (alone,) = fit_bvs(pooled, [contrast], graph, settings, n_threads=2)
        np.testing.assert_array_equal([alone.ppi, alone.sd], [expected.ppi, expected.sd])
    np.testing.assert_allclose(
        together[1].effect, -2 * together[2].effect, atol=0.03 if settings.signed else 0
    )
    (reseeded,) = fit_bvs(pooled, asked[:1], graph, settings, seed=1)
    assert not np.array_equal(reseeded.ppi, together[0].ppi)


def estimate_of(t):
    return ContrastEstimate(t, np.ones(len(t)), np.full(len(t), 200.0), 200)


@pytest.mark.parametrize("changes", [{}, {"boundary": "free"}, {"theta": 2.0, "boundary": "free"}])
@pytest.mark.parametrize("model", ["signed", "unsigned"])
def test_the_chain_that_starts_all_on_escapes_on_null_data(changes, model):
    graph = NeighbourGraph.from_mask(np.ones((20, 20, 20), bool))
    null = estimate_of(np.random.default_rng(0).normal(size=8000))
    (found,) = select_estimates([null], graph, BVSSettings(model=model, **changes))
    assert found.ppi.mean() < (0.02 if model == "signed" else 0.002)
    assert not found.convergence.warnings("", "")


def test_a_lone_voxel_needs_as_much_evidence_as_one_among_inactive_neighbours():
    mask = np.zeros((12, 9, 9), bool)
    mask[:9] = mask[11, 4, 4] = True
    t = np.zeros(mask.shape)
    t[4, 4, 4] = t[11, 4, 4] = 3.2
    settings, graph = BVSSettings(theta=0.8), NeighbourGraph.from_mask(mask)
    (found,) = select_estimates([estimate_of(t[mask])], graph, settings)
    inside, lone = found.ppi[t[mask] > 0]
    assert lone == pytest.approx(inside, abs=0.02)


def test_voxels_without_any_neighbours_keep_even_prior_odds():
    graph = NeighbourGraph.from_mask(np.eye(3, dtype=bool), 4)
    estimate = estimate_of(np.array([0.0, 2.0, 40.0]))
    (found,) = select_estimates([estimate], graph, BVSSettings(model="unsigned"))
    expected = special.expit(Slab(found.slab_scale).weigh(estimate)[0])
    np.testing.assert_allclose(found.ppi, expected, rtol=1e-4)


def test_the_slab_scale_is_recovered_and_has_a_floor():
    t = np.random.default_rng(0).standard_t(200, 50_000)
    assert learn_scale([estimate_of(t)]) == SMALLEST_SCALE
    t[:5000] *= np.sqrt(101)
    assert learn_scale([estimate_of(t)]) == pytest.approx(100, rel=0.12)


def test_hitting_the_cap_is_reported():
    settings = BVSSettings(tolerance=1e-5, max_iterations=30, stopping="relative")
    found = fit_bvs(whitened()[0], EACH, GRAPH, settings)[0]
    assert found.coupling.shape == (2, 30)
    assert "hit the cap of 30" in found.convergence.warnings("a", "")[0]


def test_bad_input_is_refused_with_its_cause():
    pooled = whitened()[0]
    with pytest.raises(InputError, match="conditions are: a, b"):
        fit_bvs(pooled, [parse_contrast("c=c")], GRAPH)
    with pytest.raises(InputError, match="graph has 4 voxels"):
        fit_bvs(pooled, EACH, NeighbourGraph.from_mask(np.ones((2, 2), bool)))
    with pytest.raises(InputError, match="probabilities from 0 to 1"):
        fit_bvs(pooled, EACH, GRAPH, prior=np.full(6, 255.0))
    with pytest.raises(InputError, match="must be finite"):
        select_estimates([estimate_of(np.full(6, np.nan))], GRAPH)
    with pytest.raises(InputError, match="Raise theta_max"):
        BVSSettings(theta=3)
    with pytest.raises(InputError, match="ask for 12 neighbours, but the graph was built with 8"):
        fit_bvs(pooled, EACH, GRAPH, BVSSettings(neighbours=12))
