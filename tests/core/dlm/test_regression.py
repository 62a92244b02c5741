"""The regressions of pairs of regions, against statsmodels and against known coupling."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, signal

from benchmarks.dlm.simulate import block_design
from bvs_core.dlm import DLMSettings
from bvs_core.dlm.regression import correlation_change, estimate_changes
from bvs_core.dlm.runs import prepare_runs, residuals


def test_edges_are_statsmodels_robust_regressions_of_the_filtered_series():
    from statsmodels.regression.linear_model import OLS

    (run,) = prepare_runs([block_design(150, 2.0, 20.0)], DLMSettings(), [0, 1.5, -1])
    values = signal.lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=(150, 3)), axis=0)
    found, left = estimate_changes([values], [run]), residuals(values, run.locked).T

    def check(change, place, target, *terms):
        columns = np.column_stack([c for y, x in terms for c in (y, x * y)])
        fit = OLS(target, columns).fit(cov_type="HC2")
        ours = [field[place] for field in (change.rest, change.change, change.sd, change.z)]
        np.testing.assert_allclose(ours, [*fit.params[:2], fit.bse[1], fit.tvalues[1]])

    now, before = slice(3, None), slice(2, -1)
    for i, j in [(0, 1), (1, 0), (2, 0)]:
        lags = np.mean(
            [np.correlate(y, y, "full")[149:152] / (y @ y) for y in left[[i, j]]], axis=0
        )
        weights = linalg.solve_toeplitz(lags[:2], lags[1:])
        target, source = signal.lfilter([1, *-weights], [1], left[[i, j]])
        edge = source[before], run.drive[j, before]
        check(found.edges, (i, j), target[now], edge, (source[now], run.drive[j, now]))
        check(found.granger, (i, j), target[now], edge, (target[before], run.drive[i, before]))
        check(found.edges, (i, i), left[i, now], (left[i, before], run.drive[i, before]))


def test_the_correlation_follows_statsmodels_gamma_regressions():
    from statsmodels.genmod import families
    from statsmodels.genmod.generalized_linear_model import GLM

    rng = np.random.default_rng(1)
    drive, (first, second) = rng.random(200) ** 3, rng.standard_t(5, size=(2, 200))
    second = second + (2 * drive - 0.5) * first
    columns = np.column_stack([np.ones(200), drive])

    def log_variance(values):
        return GLM(values**2, columns, families.Gamma(families.links.Log())).fit(tol=1e-12).params

    a, b = (y / np.exp(columns @ log_variance(y) / 2) for y in (first, second))
    rest, during = np.tanh(np.cumsum(log_variance(a + b) - log_variance(a - b)) / 2)
    found = correlation_change(first[None], second[None], drive[None])
    np.testing.assert_allclose(found[:2, 0], [rest, during - rest], atol=1e-4)


@pytest.mark.parametrize(("rest", "during"), [(0.0, 0.0), (0.7, 0.7), (0.5, -0.2)])
def test_the_correlations_change_and_its_error_are_right_while_variances_change(rest, during):
    rng = np.random.default_rng(2)
    drive = np.tile(np.arange(300) // 15 % 2, (1000, 1)).astype(float)
    correlation, (first, own) = rest + (during - rest) * drive, rng.normal(size=(2, 1000, 300))
    second = (correlation * first + np.sqrt(1 - correlation**2) * own) * (1 + 2 * drive)
    at_rest, change, sd, _ = correlation_change(first, second, drive)
    np.testing.assert_allclose([at_rest.mean(), change.mean()], [rest, during - rest], atol=0.015)
    assert sd.mean() == pytest.approx(change.std(), rel=0.08)


@given(seed=st.integers(0, 2**32), n=st.integers(2, 5))
def test_a_pair_depends_on_no_other_region_nor_on_their_order(seed, n):
    rng, design = np.random.default_rng(seed), block_design(80, 2.0, 20.0)
    design = replace(design, kept=rng.random(80) > 0.1)
    values = rng.standard_t(3, size=(80, n)) * design.kept[:, None]
    delays, two = rng.choice([-1.0, 0.0, 2.0], n), rng.permutation(n)[:2]
    whole, alone = (
        estimate_changes([values[:, own]], prepare_runs([design], DLMSettings(), delays[own]))
        for own in (np.arange(n), two)
    )
    for kind in ("pairs", "edges", "granger"):
        expected = getattr(whole, kind).z[np.ix_(two, two)]
        np.testing.assert_allclose(getattr(alone, kind).z, expected, atol=1e-3)
    assert abs(alone.pairs.rest[0, 1] + alone.pairs.change[0, 1]) <= 1
