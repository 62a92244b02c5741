"""The surrogates, their statistic, and the level of the test."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.dlm.simulate import block_design, null_design, resting_series
from bvs_core.dlm import DLMSettings, fit_dlm
from bvs_core.dlm.runs import prepare_runs, residuals
from bvs_core.dlm.surrogates import gating_scores, phase_randomised

SHORT = DLMSettings(
    model="paper",
    surrogates=19,
    surrogate_iterations=120,
    chains=2,
    burn_in=200,
    max_iterations=400,
)


@given(seed=st.integers(0, 2**32), length=st.integers(40, 90))
def test_surrogates_keep_the_response_and_all_cross_spectra(seed, length):
    rng, design = np.random.default_rng(seed), block_design(length, 2.0, 20.0)
    (run,) = prepare_runs([design], SHORT, [0, 1.5, -2])
    values = rng.normal(size=(length, 3)).cumsum(axis=0) + 5 * design.task
    left = residuals(values, run.locked)
    shuffled = phase_randomised(values, run, rng) - (values - left)
    before, after = (np.fft.rfft(series, axis=0) for series in (left, shuffled))
    cross = [np.einsum("fi,fj->fij", spectrum, spectrum.conj()) for spectrum in (before, after)]
    np.testing.assert_allclose(*cross, atol=1e-7)
    assert not np.allclose(shuffled, left)


def test_gating_scores_are_statsmodels_robust_z_scores():
    from statsmodels.regression.linear_model import OLS

    (run,) = prepare_runs([block_design(150, 2.0, 20.0)], SHORT, [0, 0, 1])
    values = np.random.default_rng(0).normal(size=(150, 3)) * (1 + run.drive.T)
    left, gate = residuals(values, run.locked), run.drive.T[1:] * run.drive.T[:-1]
    columns = np.hstack([left[:-1], gate * left[:-1]])
    expected = [OLS(target, columns).fit(cov_type="HC2").tvalues[3:] for target in left[1:].T]
    np.testing.assert_allclose(gating_scores([values], [run]), expected)


def test_coupling_that_ignores_the_task_convinces_the_model_but_not_the_test():
    rng, design = np.random.default_rng(1), block_design(200, 2.0, 30.0)
    fits = []
    for number in range(20):
        series = rng.normal(size=(200, 2))
        for t in range(1, 200):
            series[t] += np.array([[0.8, 0], [0.5, 0.3]]) @ series[t - 1]
        fits.append(fit_dlm([series], [design], SHORT, seed=number).edges)
    assert np.mean([edges.ppi > 0.95 for edges in fits]) > 0.25
    # Both limits are the 99% points of counts at a level of 0.05.
    assert np.sum([edges.p_surrogate <= 0.05 for edges in fits]) <= 9
    assert sum(edges.supported.any() for edges in fits) <= 4


def test_few_edges_pass_in_real_resting_data(real_data):
    real_data("roi-rest")
    rng, rest, passed = np.random.default_rng(2), resting_series(), []
    for number in range(9):
        design = null_design(rng, len(rest))
        series = rest[:, 3 * number : 3 * number + 3] + number % 2 * 2 * design.task
        edges = fit_dlm([series], [design], SHORT, seed=number).edges
        passed.append((edges.ppi > 0.95) & (edges.p_surrogate <= 0.05))
    assert np.mean(passed) <= 0.07
