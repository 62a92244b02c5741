"""Whitened statistics against dense generalised least squares."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

from bvs_core import InputError
from bvs_core.design import Condition, DesignSettings, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.noise.ar1 import RHO_GRID
from bvs_core.noise.regression import Regression
from bvs_core.noise.settings import NOISE_MODELS
from bvs_core.noise.whitening import WhitenedDesign, whiten
from tests.core.noise.simulated import (
    covariance,
    dense_whitened,
    make_design,
    make_series,
    t_values,
)


def restricted_log_likelihood(design, series, coefficients):
    task, nuisance, y, half_log_det = dense_whitened(design, series, coefficients)
    x = np.hstack([task, nuisance])
    rss = np.linalg.lstsq(x, y)[1]
    return (
        -half_log_det - np.linalg.slogdet(x.T @ x)[1] / 2 - np.subtract(*x.shape) / 2 * np.log(rss)
    )


@pytest.mark.parametrize("model", NOISE_MODELS)
@pytest.mark.parametrize("censored", [(), (0, 1, 30, 31, 32, 50, 88)])
def test_statistics_match_dense_algebra_at_every_node(model, censored):
    design = make_design(censored=censored)
    series = make_series(design, 3)
    run = prewhiten(series, design, NoiseSettings(noise_model=model))
    assert run.dof == design.kept.sum() - design.nuisance.shape[1]
    for (node, voxel), index in np.ndenumerate(run.classes):
        task, nuisance, y, _ = dense_whitened(
            design, series[:, voxel], run.coefficients[index], shared=run.shared
        )
        task, y = (part - nuisance @ np.linalg.lstsq(nuisance, part)[0] for part in (task, y))
        np.testing.assert_allclose(run.gram[index], task.T @ task, rtol=1e-7)
        np.testing.assert_allclose(run.cross[node, voxel], task.T @ y, rtol=1e-5)
        np.testing.assert_allclose(run.total[node, voxel], y @ y, rtol=1e-6)


@given(
    first=st.floats(-0.9, 0.9),
    second=st.floats(-0.9, 0.9),
    moving_average=st.booleans(),
    censored=st.sets(st.integers(0, 19), max_size=12),
)
def test_the_filter_is_the_inverse_cholesky_factor(first, second, moving_average, censored):
    coefficients = (first, 0.0, second) if moving_average else (first * (1 - second), second, 0.0)
    kept = ~np.isin(np.arange(20), list(censored))
    dense, matrix = covariance(coefficients, kept), np.eye(kept.sum())
    log_det = whiten(matrix, kept, *coefficients)
    np.testing.assert_allclose(matrix @ dense @ matrix.T, np.eye(len(dense)), atol=1e-7)
    assert log_det == pytest.approx(np.linalg.slogdet(dense)[1], abs=1e-7)


@given(
    first=st.floats(-0.9, 0.9),
    second=st.floats(-0.9, 0.9),
    moving_average=st.booleans(),
    shared=st.lists(st.floats(-0.3, 0.3), min_size=1, max_size=9),
    censored=st.sets(st.integers(0, 29), max_size=12),
)
def test_the_backward_filter_is_the_transpose(first, second, moving_average, shared, censored):
    coefficients = (first, 0.0, second) if moving_average else (first * (1 - second), second, 0.0)
    regression = Regression.of(make_design("a", 30, list(censored)))
    design = WhitenedDesign.of(regression, np.array(coefficients), np.array(shared))
    forward, backward = np.eye(30 - len(censored)), np.eye(30 - len(censored))
    design.whiten(forward)
    design.whiten_transposed(backward)
    np.testing.assert_allclose(backward, forward.T, atol=1e-10)


def test_rho_maximises_the_restricted_likelihood_and_its_mean_matches_quadrature():
    design = make_design(censored=(0, 40, 41))
    series = np.hstack([make_series(design, 4, (rho, 0, 0)) for rho in (-0.9, 0.3, 0.8)])
    profile = np.array([restricted_log_likelihood(design, series, (r, 0, 0)) for r in RHO_GRID])
    np.testing.assert_allclose(
        prewhiten(series, design, NoiseSettings(noise_model="ar1")).maps["ar1"],
        RHO_GRID[profile.argmax(axis=0)],
        atol=1e-6,
    )
    density = np.exp(profile - profile.max(axis=0)).T
    mean = np.trapezoid(density * RHO_GRID, RHO_GRID) / np.trapezoid(density, RHO_GRID)
    bayes = prewhiten(series, design, NoiseSettings(noise_model="ar1-bayes"))
    np.testing.assert_allclose(bayes.maps["ar1"], mean, atol=0.01)


def test_many_confounds_do_not_bias_rho():
    design = make_design(length=150, n_confounds=24)
    series = make_series(design, 2000, (0.3, 0, 0))
    x = np.hstack([design.task, design.nuisance])
    residual = series - x @ np.linalg.lstsq(x, series)[0]
    assert (residual[1:] * residual[:-1]).sum() / (residual**2).sum() < 0.1
    assert np.median(prewhiten(series, design).maps["ar1"]) == pytest.approx(0.3, abs=0.025)


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        ("ar2", {"ar1": 0.5, "ar2": -0.3}),
        ("ma1", {"ma1": 0.5}),
        ("arma11", {"ar1": 0.7, "ma1": -0.3}),
    ],
)
def test_higher_orders_recover_their_coefficients(model, truth):
    design = make_design(length=300, censored=(7, 8, 100))
    series = make_series(design, 150, [truth.get(name, 0) for name in ("ar1", "ar2", "ma1")])
    run = prewhiten(series, design, NoiseSettings(noise_model=model))
    assert {name: np.median(found) for name, found in run.maps.items()} == pytest.approx(
        truth, abs=0.06
    )


@pytest.mark.parametrize("names", [["ab"], ["ab", "cb", "a"]])
def test_pooled_contrasts_match_one_stacked_regression(names):
    designs = [make_design(run, seed=i, censored=(i, 20)) for i, run in enumerate(names)]
    series = [make_series(d, 3, seed=i, scale=1 + i) for i, d in enumerate(designs)]
    models = [NoiseSettings(noise_model=name) for name in ("ar1", "arma11-shared", "white")]
    runs = list(map(prewhiten, series, designs, models))
    pooled = pool_runs(runs)
    vector = np.array([1, -2, 0.5])[: len(pooled.names)]
    estimate = pooled.contrast(vector)
    for voxel in range(3):
        tasks, nuisances, ys = [], [], []
        for run, design, y in zip(runs, designs, series, strict=True):
            coefficients = run.coefficients[run.classes[0, voxel]]
            task, nuisance, y, _ = dense_whitened(
                design, y[:, voxel], coefficients, shared=run.shared
            )
            own = np.hstack([task, nuisance])
            sd = np.sqrt(np.linalg.lstsq(own, y)[1] / np.subtract(*own.shape))
            tasks.append(task @ np.equal.outer(design.names, pooled.names) / sd)
            nuisances.append(nuisance / sd)
            ys.append(y / sd)
        x = np.hstack([np.vstack(tasks), linalg.block_diag(*nuisances)])
        fitted, (rss,), *_ = np.linalg.lstsq(x, np.hstack(ys))
        padded = np.pad(vector, (0, x.shape[1] - len(vector)))
        assert estimate.dof == np.subtract(*x.shape)
        assert estimate.effect[voxel] == pytest.approx(padded @ fitted, abs=1e-5)
        variance = rss / estimate.dof * padded @ np.linalg.solve(x.T @ x, padded)
        variance *= pooled.inflation(vector)
        assert estimate.variance[voxel] == pytest.approx(variance, rel=1e-5)


def test_pooled_runs_give_t_a_variance_of_one():
    designs = [make_design("a", 70, seed=seed) for seed in range(6)]
    series = [make_series(d, 8000, seed=i) - d.task for i, d in enumerate(designs)]
    pooled = pool_runs(list(map(prewhiten, series, designs)))
    t = t_values(pooled, [1])
    assert t.var() * pooled.inflation([1]) > 1.12
    assert t.var() == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(t_values(pooled.with_inflated_noise(), [1]), t, rtol=0.03)


def test_a_run_that_shares_no_condition_leaves_a_contrast_alone():
    designs = make_design("ab"), make_design("cd", seed=1)
    runs = [prewhiten(make_series(design, 5), design) for design in designs]
    together, alone = pool_runs(runs).contrast([0, 0, 1, -1]), pool_runs(runs[1:]).contrast([1, -1])
    np.testing.assert_array_equal(together.variance, alone.variance)


def test_integrating_rho_out_widens_the_estimate_a_little():
    design = make_design()
    series = make_series(design, 300)
    plug_in, bayes = (
        pool_runs([prewhiten(series, design, NoiseSettings(noise_model=model))]).contrast([1, 0])
        for model in ("ar1", "ar1-bayes")
    )
    assert 1.005 < np.median(bayes.variance / plug_in.variance) < 1.15
    np.testing.assert_allclose(bayes.effect, plug_in.effect, atol=0.15)


def test_a_condition_that_one_run_cannot_estimate_is_taken_from_the_others():
    good = make_design("ab")
    late = build_design([good.conditions[0], Condition.of("b", [500], 5)], good.frame_times)
    runs = [prewhiten(make_series(design, 4), design) for design in (good, late)]
    assert np.isfinite(pool_runs(runs).contrast([0, 1]).variance).all()
    with pytest.raises(InputError, match="effects of b cannot be told apart"):
        pool_runs(runs[1:])


def test_delays_are_recovered_and_a_voxels_own_noise_has_no_say():
    design = make_design("a", length=200)
    graph = NeighbourGraph.from_mask(np.ones((10, 10), bool), 8)
    series = np.random.default_rng(0).normal(size=(200, 100)).astype(np.float32)
    series[:, :50] += 3 * design.task_with(shift=2.0)
    settings = NoiseSettings(estimate_delay=True)
    run = prewhiten(series, design, settings, graph=graph)
    assert np.abs(run.maps["delay"][:50] - 2).max() <= 0.5
    assert not run.maps["delay"][60:].any()
    assert pool_runs([run]).contrast([1]).effect[:50].mean() == pytest.approx(3, abs=0.1)
    np.testing.assert_array_equal(run.delay[run.classes[0]], run.maps["delay"])

    series[:, 85] += 10 * design.task_with(shift=-3.0)[:, 0]
    assert prewhiten(series, design, settings, graph=graph).maps["delay"][85] == 0


@pytest.mark.parametrize("model", ["ar1", "ma1", "ar1-shared"])
def test_threads_change_nothing_and_a_constant_voxel_shows_no_effect(model):
    design = make_design(length=45)
    series = make_series(design, 9000)
    series[:, 0] = 100
    settings = NoiseSettings(noise_model=model)
    one, two = (prewhiten(series, design, settings, n_threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.total, two.total)
    estimate = pool_runs([one]).contrast([1, 0])
    assert abs(estimate.effect[0]) < 0.01 * np.sqrt(estimate.variance[0])


def test_bad_input_is_refused_with_its_cause():
    design = make_design()
    series = make_series(design, 4)
    with pytest.raises(InputError, match="has 90 volumes"):
        prewhiten(series[1:], design)
    with pytest.raises(InputError, match="too few"):
        prewhiten(series, make_design(n_confounds=82))
    with pytest.raises(InputError, match="neighbour graph"):
        prewhiten(series, design, NoiseSettings(estimate_delay=True))
    with pytest.raises(InputError, match="either estimate_delay or hrf_derivatives"):
        prewhiten(
            series,
            make_design(settings=DesignSettings(hrf_derivatives=1)),
            NoiseSettings(estimate_delay=True),
            graph=NeighbourGraph.from_mask(np.ones((2, 2), bool)),
        )
    series[5, 2] = np.inf
    with pytest.raises(InputError, match="Volume 5"):
        prewhiten(series, design)
