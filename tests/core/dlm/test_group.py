"""Population means and prevalence, against scipy and plain formulas."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bvs_core import InputError
from bvs_core.dlm import fit_group_edges


@given(seed=st.integers(0, 2**32), n_subjects=st.integers(2, 60))
def test_group_statistics_match_their_closed_forms(seed, n_subjects):
    rng = np.random.default_rng(seed)
    effect = rng.normal(size=(n_subjects, 3, 3))
    probable, locked = rng.random((2, *effect.shape)) < rng.random((3, 3))
    group = fit_group_edges(effect, np.where(probable, 0.99, 0.9), np.where(locked, 0.05, 0.06))

    counts = (probable & locked).sum(axis=0)
    np.testing.assert_array_equal(group.n_positive + group.n_negative, counts)
    np.testing.assert_array_equal(group.n_positive, (probable & locked & (effect > 0)).sum(axis=0))
    interval = stats.ttest_1samp(effect, 0).confidence_interval()
    np.testing.assert_allclose([group.lower, group.upper], interval, rtol=1e-6, atol=1e-8)
    p_values = stats.binom.sf(counts - 1, n_subjects, 0.05)
    np.testing.assert_allclose(group.p_prevalence, p_values)
    each = p_values.ravel()
    holm = [min(1, max(q * (each >= q).sum() for q in each[each <= p])) for p in each]
    np.testing.assert_allclose(group.p_familywise.ravel(), holm)

    rate = stats.beta(counts + 1, n_subjects - counts + 1)
    found = group.prevalence_lower, group.prevalence, group.prevalence_upper
    for level, quantile in zip((0.025, 0.5, 0.975), found, strict=True):
        expected = (rate.isf((1 - level) * rate.sf(0.05)) - 0.05) / 0.95
        np.testing.assert_allclose(quantile, expected, atol=1e-3)


def test_a_shared_mean_without_detections_is_not_supported():
    effect = np.random.default_rng(0).normal(0.8, 0.05, size=(30, 2, 2))
    group = fit_group_edges(effect, np.ones_like(effect), np.full_like(effect, 0.4))
    assert (group.lower > 0.7).all()
    assert not group.supported.any()


def test_one_subject_or_no_surrogate_test_is_refused():
    ones = np.ones((3, 2, 2))
    with pytest.raises(InputError, match="at least 2 subjects"):
        fit_group_edges(ones[:1], ones[:1], ones[:1])
    with pytest.raises(InputError, match="needs the surrogate test"):
        fit_group_edges(ones, ones, ones * np.nan)
