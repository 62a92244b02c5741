"""The choice of a run's noise model, and the models with a shared autoregression."""

import numpy as np
import pytest
from scipy import signal

from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.noise.ar1 import RHO_GRID
from bvs_core.noise.misfit import autoregression
from bvs_core.noise.regression import Regression
from bvs_core.noise.spectra import frequencies, shared_spectrum
from bvs_core.noise.whittle import BandPowers
from tests.core.noise.simulated import covariance, make_design, make_series, t_values

DESIGN = make_design("a", 250, censored=(0, 1, 70, 71, 150))


def noise(coefficients, seed, n_voxels=1500):
    return make_series(DESIGN, n_voxels, coefficients, seed) - DESIGN.task


def slow_and_breathing():
    return noise((0, 0, 0), 0) + 0.4 * noise((0.9, 0, 0), 1) + 0.4 * noise((-0.6, -0.8, 0), 2)


def two_tissues():
    return np.hstack([noise((0, 0, 0.7), 0, 700), noise((0.93, 0, -0.6), 1, 800)])


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda: noise((0.5, 0, 0), 0), "ar1"),
        (slow_and_breathing, "ar1-shared"),
        (two_tissues, "arma11-shared"),
    ],
)
def test_auto_takes_the_simplest_model_that_gives_t_a_variance_near_one(make, expected):
    series = make()
    run = prewhiten(series, DESIGN)
    assert run.noise_model == expected
    assert t_values(pool_runs([run]), [1]).var() == pytest.approx(1.03, abs=0.12)
    named = prewhiten(series, DESIGN, NoiseSettings(noise_model=expected))
    np.testing.assert_array_equal(named.cross, run.cross)


def test_constant_voxels_have_no_say_in_the_choice():
    series = np.hstack([np.full((250, 20_000), 100.0), slow_and_breathing()[:, :200]])
    assert prewhiten(series, DESIGN).noise_model == "ar1-shared"
    assert prewhiten(series[:, :5], DESIGN).noise_model == "ar1"


def test_slow_noise_moves_few_delays_and_a_late_response_is_still_found():
    graph = NeighbourGraph.from_mask(np.ones((30, 50), bool), 8)
    series = slow_and_breathing()
    series[:, :100] += 4 * DESIGN.task_with(shift=2.0)
    run = prewhiten(series, DESIGN, NoiseSettings(estimate_delay=True), graph=graph)
    assert run.noise_model == "ar1-shared"
    assert np.abs(run.maps["delay"][:100] - 2).max() <= 0.5
    assert np.mean(run.maps["delay"][150:] != 0) < 0.002


def test_the_quick_estimate_is_close_to_restricted_maximum_likelihood():
    design = make_design(length=150, censored=range(5, 150, 9), n_confounds=24)
    series = make_series(design, 500, (0.7, 0, 0))
    exact = prewhiten(series, design, NoiseSettings(noise_model="ar1")).maps["ar1"]
    bands = BandPowers(Regression.of(design), np.array([0.6, 0, 0]))
    quick = RHO_GRID[bands.best(series, np.outer(RHO_GRID, [1, 0, 0]))]
    assert quick.mean() == pytest.approx(exact.mean(), abs=0.01)
    assert quick.std() < 1.1 * exact.std()


def test_an_autoregression_is_recovered_from_its_spectrum():
    truth = np.array([0.3, -0.2, 0.1, 0, 0])
    found = autoregression(shared_spectrum(truth, frequencies(200)), 5)
    np.testing.assert_allclose(found, truth, atol=1e-5)


def test_a_shared_model_matches_statsmodels_under_the_covariance_that_it_states():
    from statsmodels.regression.linear_model import GLS

    design = make_design("a", 120)
    series = make_series(design, 60, (0.3, 0.3, 0))
    run = prewhiten(series, design, NoiseSettings(noise_model="arma11-shared"))
    t = t_values(pool_runs([run]), [1])
    colouring = signal.lfilter([1], np.r_[1, -run.shared], np.eye(120), axis=0)
    for voxel in range(3):
        own = covariance(run.coefficients[run.classes[0, voxel]], design.kept)
        root = np.linalg.cholesky(own) @ colouring
        columns = np.hstack([design.task, design.nuisance])
        fit = GLS(series[:, voxel].astype(float), columns, sigma=root @ root.T).fit()
        assert t[voxel] == pytest.approx(fit.tvalues[0], rel=1e-5)
