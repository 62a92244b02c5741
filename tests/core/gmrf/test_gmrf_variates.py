import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bvs_core.gmrf import conditionals, variates
from bvs_core.seeds import random_stream

# Cells that reach far into both tails, where a ziggurat takes its slow paths.
_LOWER = np.array([1e-5, 1e-4, 1e-3, *np.arange(0.01, 0.5, 0.01)])
LEVELS = np.array([0, *_LOWER, 0.5, *(1 - _LOWER[::-1]), 1])


def fit_of(draws, distribution):
    counts = np.histogram(draws.astype(float), distribution.ppf(LEVELS))[0]
    return stats.chisquare(counts, np.diff(LEVELS) * len(draws)).pvalue


@pytest.mark.parametrize("shape", [0.125, 0.25, 0.35, 0.5, 1.0, 2.5])
def test_gamma_variates_follow_their_distribution(shape):
    draws = variates.gamma(random_stream(0, shape), shape, 2_000_001)
    assert fit_of(draws, stats.gamma(shape)) > 0.001


def test_normal_variates_are_normal_and_independent():
    draws = variates.normal(random_stream(0), 4_000_000)
    assert fit_of(draws, stats.norm) > 0.001
    assert abs(np.corrcoef(draws[::2] ** 2, draws[1::2] ** 2)[0, 1]) < 0.003


@given(st.floats(0.125, 1))
def test_layers_have_equal_areas_and_reach_the_peak(shape):
    widths, heights = variates._layers(shape)
    areas = widths[:-1] * np.diff(heights)
    assert len(areas) == 256
    np.testing.assert_allclose(areas, areas[0], rtol=1e-9)
    assert heights[-1] == pytest.approx(1, abs=1e-9)


@given(st.floats(-50, 50), st.floats(0.01, 10), st.floats(0, 3))
def test_tabled_tail_probabilities_match_scipy(mean, sd, size):
    sums, table = np.zeros((1, 4)), conditionals.normal_table()
    conditionals.add_summaries(sums, np.array([mean]), np.array([sd]), size, table)
    expected = [stats.norm.sf(size, mean, sd), stats.norm.cdf(-size, mean, sd)]
    np.testing.assert_allclose(sums[0, 2:], expected, atol=5e-7)
