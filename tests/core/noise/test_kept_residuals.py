"""The AR(1) fit finds its residuals in closed form. The Kalman filter is the oracle."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from bvs_core.design import Condition, build_design
from bvs_core.noise.ar1 import fit_ar1
from bvs_core.noise.gls import fit_gls
from bvs_core.noise.regression import Regression

DESIGN = build_design([Condition.of("task", [10, 50, 90], 15)], np.arange(61) * 2.0)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(
    censored=st.sets(st.sampled_from([0, 1, 2, 20, 21, 23, 59, 60])),
    rho=st.floats(-0.8, 0.98),
    options=st.sampled_from([{}, {"white": True}, {"integrate": True}]),
)
def test_the_residuals_are_those_of_the_filter(censored, rho, options):
    kept = ~np.isin(np.arange(61), list(censored))
    regression = Regression.of(replace(DESIGN, kept=kept))
    shocks = np.random.default_rng(0).normal(size=(61, 600))
    series = (100 + 5 * DESIGN.task + signal.lfilter([1], [1, -rho], shocks, axis=0)).astype("f4")
    series[~kept] = np.nan
    run = fit_ar1(series, regression, keep_residuals=True, **options)
    expected = fit_gls(series, regression, run.coefficients, run.classes[0]).residuals
    np.testing.assert_allclose(run.residuals.scale, expected.scale, rtol=1e-5)
    np.testing.assert_allclose(run.residuals.codes, expected.codes, atol=1)
    assert np.mean(run.residuals.codes != expected.codes) < 1e-3
