"""The model checks, on noise whose correlations are known."""

import numpy as np
import pytest
from scipy import ndimage, signal

from bvs_core.design import Condition, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.noise.checks import check_residuals, partial_autocorrelation, smoothness

KEPT = ~np.isin(np.arange(300), [0, 50, 51])
DESIGN = build_design(
    [Condition.of("a", np.arange(10, 580, 60), 12), Condition.of("b", np.arange(35, 580, 70), 12)],
    2.0 * np.arange(300),
    kept=KEPT,
)
EDGES = NeighbourGraph.from_mask(np.ones((30, 30), bool)).edges


def checked(series, model="ar1", edges=EDGES):
    run = prewhiten(series, DESIGN, NoiseSettings(noise_model=model))
    return check_residuals(series, DESIGN, run, edges)


def white(*shape):
    return np.random.default_rng(0).normal(size=(300, *shape))


def test_whitening_removes_the_autocorrelation_that_its_model_can_describe():
    series = signal.lfilter([1], [1, -0.2, -0.4], white(900), axis=0)
    np.testing.assert_allclose(checked(white(900), "white").autocorrelation, 0, atol=0.01)
    assert checked(series, "ar1").autocorrelation[1, 1] > 0.25
    np.testing.assert_allclose(checked(series, "ar2").autocorrelation[1], 0, atol=0.04)


def test_slow_noise_shows_in_the_spectrum_and_the_null_maps_though_no_lag_is_large():
    noise = white(2, 900)
    series = noise[:, 0] + 0.35 * signal.lfilter([1], [1, -0.9], noise[:, 1], axis=0)
    poor, good = checked(series, "ar1"), checked(series, "auto")
    assert np.abs(poor.autocorrelation[1]).max() < 0.2
    assert poor.spectra[1].largest_variance() > 1.5
    assert poor.null_variance > 1.2
    assert good.spectra[1].largest_variance() < 1.1
    assert good.spectra[1].smallest_variance() > 0.9
    assert good.null_variance == pytest.approx(1, abs=0.1)


def test_the_scatter_of_a_few_voxels_is_not_taken_for_misfit():
    noise = white(20, 2)
    found = [checked(noise[:, index], edges=EDGES[:0]) for index in range(20)]
    assert max(each.null_variance for each in found) > 1.3
    assert max(each.largest_variance() for each in found) < 1.3


def test_a_run_without_conditions_is_checked_and_pooled():
    empty = build_design([], DESIGN.frame_times)
    series = white(900)
    runs = [prewhiten(series, design) for design in (empty, DESIGN)]
    assert check_residuals(series, empty, runs[0], EDGES).largest_variance() < 1.1
    assert pool_runs(runs).inflation([1, 0]) == pytest.approx(1, abs=0.02)


def test_the_partial_autocorrelation_of_an_ar2_process_ends_at_lag_two():
    from statsmodels.tsa.arima_process import arma_acf

    found = partial_autocorrelation(arma_acf([1, -0.2, -0.4], [1], 7)[1:])
    np.testing.assert_allclose(found, [0.2 / 0.6, 0.4, 0, 0, 0, 0], atol=1e-10)


def test_smoothness_is_the_width_of_the_kernel_that_was_applied():
    smooth = ndimage.gaussian_filter(white(30, 30), (0, 3 / 2.3548, 3 / 2.3548), mode="wrap")
    assert smoothness(checked(smooth.reshape(300, -1)).neighbour_correlation) == pytest.approx(
        3, abs=0.1
    )
    assert abs(checked(white(900)).neighbour_correlation) < 0.02


def test_each_conditions_peak_is_found_and_fitted_even_without_neighbours():
    series = white(900)
    series[:, [7, 400]] += DESIGN.task * [5, -8]
    checks = checked(series, edges=EDGES[:0])
    assert [(peak.condition, peak.voxel) for peak in checks.peaks] == [("b", 400), ("a", 7)]
    peak = checks.peaks[0]
    np.testing.assert_array_equal(np.isfinite(peak.observed), KEPT)
    assert np.nanstd(peak.observed - peak.fitted) == pytest.approx(1, abs=0.1)
    assert peak.innovations.std() == pytest.approx(1, abs=0.01)
    assert checks.neighbour_correlation == 0
