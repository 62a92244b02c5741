"""A variance between subjects for each group, and the influence of single subjects."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.api import WLS
from statsmodels.stats.meta_analysis import combine_effects

from bvs_core import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.group import fit_group
from bvs_core.group.mixed import effects_without_each, fit_mixed_effects

GROUPS = np.repeat([0, 1], [6, 18])
DESIGN = np.eye(2)[GROUPS]
DIFFERENCE = np.array([[1.0, -1.0]])


def subjects(n_voxels, spreads=(3, 1)):
    return np.random.default_rng(0).normal(size=(24, n_voxels)) * np.array(spreads)[GROUPS, None]


def test_without_first_level_variances_it_is_welchs_test():
    values = subjects(30)
    fit = fit_mixed_effects(values, np.full_like(values, 1e-9), DESIGN, DIFFERENCE, groups=GROUPS)
    welch = stats.ttest_ind(values[:6], values[6:], equal_var=False)
    np.testing.assert_allclose(fit.effect[0] / np.sqrt(fit.variance[0]), welch.statistic, rtol=1e-5)
    np.testing.assert_allclose(fit.contrast_dof[0], welch.df, rtol=1e-5)
    widened = fit.estimate(0)
    p = 2 * stats.t.sf(np.abs(widened.effect) / np.sqrt(widened.variance), widened.dof)
    np.testing.assert_allclose(p, welch.pvalue, rtol=1e-4)


def test_each_groups_variance_matches_statsmodels_on_that_group():
    values = subjects(5)
    within = np.random.default_rng(1).uniform(0.05, 0.3, values.shape)
    fit = fit_mixed_effects(values, within, DESIGN, DIFFERENCE, groups=GROUPS)
    for group, voxel in np.ndindex(2, 5):
        own = values[group == GROUPS, voxel], within[group == GROUPS, voxel]
        expected = combine_effects(*own, method_re="pm").tau2
        assert fit.group_between[group, voxel] == pytest.approx(expected, rel=2e-3, abs=1e-4)


@pytest.mark.parametrize("spreads", [(3, 1), (1, 3)])
def test_the_t_test_holds_its_level_with_a_covariate_and_absent_subjects(spreads):
    values, rng = subjects(4000, spreads), np.random.default_rng(2)
    within = np.where(rng.random(values.shape) < 0.03, 0, 0.01)
    design = np.column_stack([DESIGN, rng.normal(size=24)])
    fit = fit_mixed_effects(values, within, design, np.array([[1.0, -1, 0]]), groups=GROUPS)
    p = 2 * stats.t.sf(np.abs(fit.effect[0]) / np.sqrt(fit.variance[0]), fit.contrast_dof[0])
    assert 0.035 < np.mean(p < 0.05) < 0.07


def test_leaving_a_subject_out_matches_a_refit():
    values, rng = subjects(3), np.random.default_rng(3)
    total, design = rng.uniform(1, 2, values.shape), np.column_stack([DESIGN, rng.normal(size=24)])
    found = effects_without_each(values, total, design, np.array([1.0, -1, 0]))
    for subject, voxel in np.ndindex(24, 3):
        kept = np.arange(24) != subject
        refit = WLS(values[kept, voxel], design[kept], 1 / total[kept, voxel]).fit()
        assert found[subject, voxel] == pytest.approx(refit.params[0] - refit.params[1])


@pytest.mark.parametrize("groups", [GROUPS[1:], GROUPS * 2, GROUPS / 1, np.arange(24) // 22])
def test_bad_groups_are_refused(groups):
    graph = NeighbourGraph.from_mask(np.ones((2, 2), bool))
    with pytest.raises(InputError, match="at least 3 subjects in each group"):
        fit_group(subjects(4), np.ones((24, 4)), DESIGN, {"d": [1, -1]}, graph, groups=groups)
