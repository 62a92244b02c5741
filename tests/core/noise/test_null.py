"""Null maps against refits with their regressors, and against the real map's distribution."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, stats

from bvs_core import InputError
from bvs_core.calibration import t_to_z
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.design import DesignSettings
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.noise.null import NullContrast
from bvs_core.noise.null_regressors import balanced_normals, draw_regressors
from bvs_core.noise.shares import RunShares
from tests.core.noise.simulated import make_design, make_series, t_values

EVERYWHERE = slice(None)


def first_regressor(pooled, vector):
    """The regressor of the first map that ``NullContrast`` makes of one run with the seed 0."""
    weights = RunShares.of(pooled.runs, pooled.columns, pooled.weights, np.array(vector)).mixes[0]
    regression = pooled.runs[0].regression()
    return draw_regressors(regression, weights, *balanced_normals([regression], 1, 0))


def test_under_white_noise_a_null_map_is_the_t_of_an_added_regressor_at_each_delay():
    from statsmodels.regression.linear_model import OLS

    design = make_design(censored=(0, 30, 31))
    series = make_series(design, 6, (0, 0, 0))
    series[:, :2] += 9 * design.task_with(shift=2.5)[:, :1]
    graph = NeighbourGraph.from_mask(np.ones((6, 1), bool))
    run = prewhiten(
        series, design, NoiseSettings(noise_model="white", estimate_delay=True), graph=graph
    )
    assert len(set(run.maps["delay"])) > 1
    pooled = pool_runs([run])
    null = NullContrast(pooled, [1, -1], 1, seed=0).t(EVERYWHERE)[0]
    for voxel, delay in enumerate(run.maps["delay"]):
        others = np.hstack([design.task_with(shift=delay), design.nuisance])[design.kept]
        columns = np.hstack([first_regressor(pooled, [1, -1]), others])
        fit = OLS(series[design.kept, voxel].astype(float), columns).fit()
        assert null[voxel] == pytest.approx(fit.tvalues[0], abs=0.025)


@pytest.mark.parametrize("model", ["ar1", "arma11-shared"])
def test_a_null_map_is_close_to_a_refit_that_estimates_the_noise_again(model):
    design, settings = make_design("a", 160, (0, 50, 51)), NoiseSettings(noise_model=model)
    series = make_series(design, 2000)
    pooled = pool_runs([prewhiten(series, design, settings)])
    null = NullContrast(pooled, [1], 1, seed=0).t(EVERYWHERE)[0]
    task = np.zeros((160, 1))
    task[design.kept] = first_regressor(pooled, [1])
    added = replace(design, task=task, nuisance=np.hstack([design.task, design.nuisance]))
    refit = t_values(pool_runs([prewhiten(series, added, settings)]), [1])
    assert np.std(null - refit) < 0.1
    assert null.std() == pytest.approx(refit.std(), rel=0.02)


@pytest.mark.parametrize(("n_runs", "derivatives"), [(1, 0), (3, 1)])
def test_null_maps_have_the_real_maps_spread_and_tails(n_runs, derivatives):
    settings = DesignSettings(hrf_derivatives=derivatives)
    designs = [make_design("ab", 110, (i, 40), i, settings=settings) for i in range(n_runs)]
    series = [make_series(d, 25_000, seed=i, scale=1 + i / 2) for i, d in enumerate(designs)]
    pooled = pool_runs(list(map(prewhiten, series, designs)))
    real = t_to_z(t_values(pooled, [1, -1]), pooled.contrast([1, -1]).dof)
    null = subject_null_maps(pooled, [1, -1], 16).z()
    assert null.var() == pytest.approx(real.var(), rel=0.03)
    assert np.mean(np.abs(null) > 2.5) == pytest.approx(np.mean(np.abs(real) > 2.5), rel=0.15)


def test_a_contrast_between_runs_is_not_inflated_and_its_null_maps_match():
    designs = [make_design(name, 70, seed=i) for i, name in enumerate("ab")]
    series = [make_series(design, 25_000, seed=i) for i, design in enumerate(designs)]
    pooled = pool_runs(list(map(prewhiten, series, designs)))
    assert pooled.inflation([1, -1]) < 1.03
    null = NullContrast(pooled, [1, -1], 16, seed=0).t(EVERYWHERE)
    assert null.var() == pytest.approx(t_values(pooled, [1, -1]).var(), rel=0.04)


def test_null_maps_show_a_wrong_noise_model_and_the_spatial_covariance_of_slow_noise():
    design = make_design("a", 200)
    fast, slow = (make_series(design, 6000, (r, 0, 0), i) - 100 for i, r in enumerate((0, 0.8)))
    slow = ndimage.uniform_filter1d(slow - design.task, 4, axis=1)
    series = fast - design.task + slow
    pooled = pool_runs([prewhiten(series, design, NoiseSettings(noise_model="white"))])
    real, null = t_values(pooled, [1]), subject_null_maps(pooled, [1], 32).z()
    assert real.var() > 1.7
    assert null.var() == pytest.approx(real.var(), rel=0.15)
    between = [np.mean(z[1:] * z[:-1]) / np.mean(z**2) for z in (real, null, series.T)]
    assert between[1] == pytest.approx(between[0], abs=0.06)
    assert between[1] > between[2] + 0.1


def test_null_maps_ignore_real_effects_threads_and_how_many_are_asked_for():
    design = make_design()
    series = make_series(design, 700).astype(float)
    weak, strong = (
        pool_runs([prewhiten(series + a * design.task[:, :1], design)]) for a in (0, 50)
    )
    first = subject_null_maps(weak, [1, 0], 8).z()
    more = subject_null_maps(strong, [1, 0], 20, n_threads=2).z(slice(8))
    np.testing.assert_allclose(more, first, atol=1 / 16)
    assert np.abs(subject_null_maps(weak, [1, 0], 8, seed=1).z() - first).mean() > 0.5


def test_a_subset_of_voxels_keeps_its_null_maps_and_a_constant_voxel_has_none():
    design = make_design()
    series = make_series(design, 30, (0, 0, 0))
    series[:, 0] = 100
    run = prewhiten(series, design, NoiseSettings(noise_model="white"))
    whole = subject_null_maps(pool_runs([run]), [1, 0], 8).z()
    some = subject_null_maps(pool_runs([run.select(np.array([7, 3]))]), [1, 0], 8).z()
    np.testing.assert_array_equal(some, whole[[7, 3]])
    assert not whole[0].any()


def test_statistics_without_residuals_are_refused_with_the_remedy():
    design = make_design()
    pooled = pool_runs([replace(prewhiten(make_series(design, 3), design), residuals=None)])
    with pytest.raises(InputError, match="Prewhiten the runs again"):
        subject_null_maps(pooled, [1, 0], 8)


def test_the_deviates_of_256_maps_are_orthogonal_across_runs_and_normal():
    regressions = [prewhiten(make_series(d, 3), d).regression() for d in [make_design()] * 2]
    first, second = balanced_normals(regressions, 300, seed=0)
    leading = np.hstack([first[:256, :128], second[:256, :128]])
    np.testing.assert_allclose(leading.T @ leading / 256, np.eye(256), atol=1e-10)
    assert stats.kstest(np.r_[first, second].ravel(), "norm").pvalue > 0.01
