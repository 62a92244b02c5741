"""F contrasts across subjects."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, stats
from statsmodels.stats import multivariate

from bvs_core import InputError
from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.group import SplitDesign, draw_flips, flipped_maps
from bvs_core.graph import NeighbourGraph
from bvs_core.group import fit_group
from bvs_core.group.hotelling import hotelling_maps

SHAPE = (12, 10, 8)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, bool))
GROUPS = np.repeat([0, 1, 2], [8, 10, 9])
DESIGN = np.eye(3)[GROUPS]
DIFFER = np.array([[1.0, -1, 0], [0, 1, -1]])
TRUTH = np.zeros(SHAPE)
TRUTH[:5, :5, :4] = 1
TRUTH = TRUTH.ravel()


def noise(seed):
    white = np.random.default_rng(seed).normal(size=(len(DESIGN), *SHAPE))
    smooth = ndimage.gaussian_filter(white, (0, 0.7, 0.7, 0.7), mode="wrap")
    return smooth.reshape(len(DESIGN), -1) / smooth.std()


def fit(estimates, variances, contrasts, null_maps=63):
    brief = BVSSettings(max_iterations=80, tolerance=0.5)
    few = CalibrationSettings(null_maps=null_maps)
    return fit_group(estimates, variances, DESIGN, contrasts, GRAPH, None, brief, calibration=few)


def test_an_effect_whose_t_contrast_cancels_is_found_with_the_f_of_statsmodels():
    estimates = noise(0) + np.outer(DESIGN @ [1.2, -1.2, 0], TRUTH)
    variances = np.random.default_rng(1).uniform(0.05, 0.4, estimates.shape)
    variances[0, 1] = 0
    found = fit(estimates, variances, {"differ": DIFFER, "mean": [1, 1, 1]})
    block, mean = found.selections
    active = block.decide()
    assert set(active) == {0, 1} and not mean.decide().any()
    assert 2 * (active @ TRUTH) / (active.sum() + TRUTH.sum()) > 0.85
    for voxel in (0, 1, 500):
        has = variances[:, voxel] > 0
        weights = 1 / (variances[has, voxel] + found.between_sd[voxel] ** 2)
        expected = sm.WLS(estimates[has, voxel], DESIGN[has], weights).fit().f_test(DIFFER)
        p = stats.f.sf(block.f_estimate.f[voxel], block.f_estimate.rank, block.f_estimate.dof)
        assert p == pytest.approx(expected.pvalue, rel=1e-4)
    alone = fit(estimates, variances, {"mean": [1, 1, 1]})
    np.testing.assert_allclose(found.estimates[1], alone.estimates[0])


def test_null_maps_are_the_f_maps_of_flipped_residuals():
    estimates, split = noise(2)[:, :5], SplitDesign.of(DESIGN, DIFFER)
    flips = draw_flips(split, 4, seed=0)
    z, null_maps = flipped_maps(estimates, np.ones_like(estimates), split, flips)
    expected = stats.f_oneway(*(estimates[group == GROUPS] for group in range(3))).pvalue
    np.testing.assert_allclose(stats.norm.sf(z), expected, rtol=1e-6)

    both = SplitDesign.of(DESIGN, np.eye(3))
    null_maps = flipped_maps(estimates, np.ones_like(estimates), both, flips)[1]
    for signs, null in zip(flips, null_maps.z().T, strict=True):
        p = [sm.OLS(signs * y, DESIGN).fit().f_test(np.eye(3)).pvalue for y in estimates.T]
        np.testing.assert_allclose(null, stats.norm.isf(p), atol=0.04)
    assert null_maps.one_sided


def test_without_null_maps_it_is_refused_unless_the_plain_model_is_asked_for():
    with pytest.raises(InputError, match=r"differ: .* null maps of an F contrast"):
        fit(noise(3), np.ones((len(DESIGN), GRAPH.n_sites)), {"differ": DIFFER}, null_maps=0)


def test_the_f_over_each_subjects_maps_and_its_null_maps_are_hotellings():
    rng = np.random.default_rng(4)
    estimates = rng.normal(size=(12, 2, 3)) + 2 * rng.normal(size=(12, 1, 3)) + [[0.7], [-0.7]]
    present, flips = np.ones((12, 3), bool), rng.choice([-1.0, 1.0], (2, 12))
    present[0, 1], estimates[0, :, 1] = False, 0
    estimate, null_maps = hotelling_maps(estimates, present, flips)
    for voxel, has in enumerate(present.T):
        own = estimates[has, :, voxel]
        expected = multivariate.test_mvmean(own).pvalue
        assert stats.f.sf(estimate.f[voxel], 2, estimate.dof) == pytest.approx(expected)
        flipped = [multivariate.test_mvmean(own * signs[has, None]).pvalue for signs in flips]
        np.testing.assert_allclose(null_maps.z()[voxel], stats.norm.isf(flipped), atol=0.04)
