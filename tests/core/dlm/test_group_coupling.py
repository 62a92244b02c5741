"""The sign-flip test of subjects' changes, against enumeration and statsmodels."""

import itertools

import numpy as np
import pytest

from bvs_core import InputError
from bvs_core.dlm import CouplingEstimates, fit_group_coupling


def draw(seed, n_subjects):
    """(n_subjects, 5, 3, 3) estimates without any effect. An edge's two forms are alike."""
    values = np.random.default_rng(seed).normal(size=(n_subjects, 5, 3, 3))
    values[:, 2] = values[:, 1] + values[:, 2] / 3
    values[:, 3:] += values[:, 3:].mT + np.diag([np.nan] * 3)
    return values


def fit(values, *arguments):
    return fit_group_coupling([CouplingEstimates(*own) for own in values], *arguments)


def test_p_values_of_a_mean_are_those_of_all_flips():
    values = draw(0, 10)
    values[:, 1:3, 1, 0] += 1.5
    values[:, 4, [0, 2], [2, 0]] -= 1.5
    signs = np.array(list(itertools.product([1, -1], repeat=10)))[:, :, None, None, None]
    flipped = signs * values[:, [1, 2, 4]]
    t = flipped.mean(axis=1) / flipped.std(axis=1)
    largest = np.nanmax(np.abs(t), axis=(1, 2, 3), keepdims=True)
    group, between = fit(values), ~np.eye(3, dtype=bool)
    assert group.n_flips == 511
    for field, rivals in (("p_value", np.abs(t)), ("p_familywise", largest)):
        exact = (rivals >= np.abs(t[0])).mean(axis=0)
        of_edges = np.where(t[0, 0] * t[0, 1] > 0, exact[:2].max(axis=0), 1)
        ours = np.r_[getattr(group.edges, field).ravel(), getattr(group.pairs, field)[between]]
        excess = ours - np.r_[of_edges.ravel(), exact[2][between]]
        # Scores are rounded, and the ties that this makes may only raise a p-value.
        assert excess.min() >= 0 and excess.max() < 0.08
    assert np.argwhere(group.edges.supported).tolist() == [[1, 0]]


def test_a_contrast_is_estimated_like_statsmodels_and_tested_apart_from_the_mean():
    from statsmodels.regression.linear_model import OLS

    values, patient = draw(1, 30), np.arange(30) % 3 == 0
    design = np.column_stack([np.ones(30), patient, np.arange(30)])
    values[:, 1:3, 0, 1] += 5
    values[patient, 1:3, 2, 0] -= 3
    edges = fit(values, design, [0, 1, 0]).edges
    expected = OLS(values[:, 1, 2, 0], design).fit()
    ours = [field[2, 0] for field in (edges.change, edges.sd, edges.lower, edges.upper)]
    np.testing.assert_allclose(
        ours, [expected.params[1], expected.scale**0.5, *expected.conf_int()[1]]
    )
    assert edges.rest[2, 0] == pytest.approx(OLS(values[:, 0, 2, 0], design).fit().params[1])
    assert np.argwhere(edges.supported).tolist() == [[2, 0]]


def test_the_level_holds_between_groups_of_unequal_size_and_spread():
    design, n_wrong = np.repeat(np.eye(2), [7, 17], axis=0), 0
    for seed in range(100):
        values = draw(seed, 24) * np.repeat([2, 1], [7, 17])[:, None, None, None] + 1
        group = fit(values, design, [1, -1])
        n_wrong += group.pairs.supported.any() or group.edges.supported.any()
    # This is the 99.5% point of the count at a level of 0.05.
    assert n_wrong <= 11


def test_neither_rest_nor_one_form_alone_supports_an_edge():
    values = draw(2, 20)
    values[:, [0, 3]] += 5
    values[:, 1, 0, 1] += 5
    values[:, 1:3, 1, 0] += [5, -5]
    group = fit(values)
    assert not group.edges.supported.any() and not group.pairs.supported.any()


def test_five_subjects_are_too_few_and_six_are_enough():
    five, six = (fit(draw(3, n)[:, :3] + 10) for n in (5, 6))
    assert five.pairs is None and not five.edges.supported.any()
    assert "smallest p-value of the sign flips is 0.0625" in five.warnings[0]
    assert six.edges.supported.all() and not six.warnings


@pytest.mark.parametrize(
    ("n_subjects", "design", "contrast", "message"),
    [
        (1, None, None, "2 subjects or more"),
        (4, np.ones((3, 1)), None, "a row for each of the 4"),
        (4, np.ones((4, 2)), [1, 0], "not collinear"),
        (4, np.repeat(np.eye(2), [1, 3], axis=0), [1, 0], "one subject alone"),
    ],
)
def test_designs_that_cannot_be_tested_are_refused(n_subjects, design, contrast, message):
    with pytest.raises(InputError, match=message):
        fit(draw(0, n_subjects), design, contrast)
