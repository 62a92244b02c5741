"""Null maps across subjects, against refits of flipped data and by their error rates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, stats

from bvs_core import InputError
from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings, t_to_z
from bvs_core.calibration.group import SplitDesign, count_flips, draw_flips, flipped_maps
from bvs_core.decisions import DecisionRule
from bvs_core.graph import NeighbourGraph
from bvs_core.group import GroupSettings, fit_group
from bvs_core.group.mixed import subject_weights

GRAPH = NeighbourGraph.from_mask(np.ones((12, 12), bool))


def z_maps(estimates, variances, design, flips):
    weights = subject_weights(estimates, variances, design.reduced)
    z, null_maps = flipped_maps(estimates, weights, design, flips)
    return z, null_maps.z().T


def two_groups(first, second):
    return np.column_stack([np.ones(first + second), np.arange(first + second) < first])


@given(seed=st.integers(0, 10**6))
def test_a_means_null_map_is_the_whole_analysis_of_the_flipped_subjects(seed):
    rng, design = np.random.default_rng(seed), SplitDesign.of(np.ones((8, 1)), np.ones(1))
    estimates, variances = rng.normal(1, 2, (8, 6)), np.exp(rng.normal(size=(8, 6)))
    variances[0, :2], estimates[0, :2] = 0, np.nan
    flips = draw_flips(design, 3, seed)
    for signs, null in zip(flips, z_maps(estimates, variances, design, flips)[1], strict=True):
        refitted = z_maps(signs[:, None] * estimates, variances, design, flips)[0]
        np.testing.assert_allclose(null, refitted, atol=0.035)


def test_the_real_map_is_the_t_of_weighted_least_squares_and_ignores_the_other_columns():
    from statsmodels.regression.linear_model import WLS

    rng, vector = np.random.default_rng(0), np.array([0, -2.0, 1])
    matrix = np.column_stack([two_groups(5, 7), rng.normal(2000, 5, 12)])
    estimates, weights = rng.normal(size=(12, 5)), np.exp(rng.normal(size=(12, 5)))
    weights[3, 0] = 0
    design = SplitDesign.of(matrix, vector)
    flips = draw_flips(design, 20, 0)
    z, null_maps = flipped_maps(estimates, weights, design, flips)
    for site, (values, weight) in enumerate(zip(estimates.T, weights.T, strict=True)):
        fit = WLS(values[weight > 0], matrix[weight > 0], weight[weight > 0]).fit()
        assert z[site] == pytest.approx(t_to_z(fit.t_test(vector).tvalue.item(), fit.df_resid))
    shifted = estimates + (matrix @ [50, 1, 2])[:, None]
    other_z, other_maps = flipped_maps(shifted, weights, design, flips)
    np.testing.assert_allclose(other_z, z, atol=1e-6)
    np.testing.assert_allclose(other_maps.z(), null_maps.z(), atol=0.07)


@given(n=st.integers(3, 8), seed=st.integers(0, 100))
def test_all_flips_are_distinct_from_each_other_their_mirrors_and_the_real_map(n, seed):
    cells = np.column_stack([np.arange(n + 4) < n, np.arange(n + 4) >= n]) * 1.0
    flips = draw_flips(SplitDesign.of(cells, np.array([1.0, 0])), count_flips(n), seed)[:, :n]
    rows = np.vstack([np.ones(n), flips])
    assert len(np.unique(np.vstack([rows, -rows]), axis=0)) == 2**n


def test_a_hundred_subjects_and_subjects_that_all_agree_give_finite_maps():
    design = SplitDesign.of(two_groups(30, 70), np.array([0, 1.0]))
    estimates = np.column_stack([np.zeros(100), np.full(100, 3.0), np.arange(100) < 30])
    z, null = z_maps(estimates, np.ones((100, 3)), design, draw_flips(design, 9, 0))
    assert not z[:2].any()
    assert not null[:, :2].any()
    assert z[2] > 8 > np.abs(null).max()


@pytest.mark.parametrize(("small", "large"), [(3, 1), (1, 3)])
def test_the_real_map_ranks_like_a_null_map_when_groups_differ_in_size_and_spread(small, large):
    rng, design = np.random.default_rng(1), SplitDesign.of(two_groups(4, 16), np.array([0, 1.0]))
    spread, ranks = np.repeat([small, large], [4, 16])[:, None], []
    for study in range(300):
        estimates = 5 + spread * ndimage.gaussian_filter1d(rng.normal(size=(20, 100)), 1.5)
        z, null = z_maps(estimates, np.full((20, 100), 1e-6), design, draw_flips(design, 39, study))
        peaks = np.abs(ndimage.gaussian_filter1d(np.vstack([z, null]), 4)).max(axis=1)
        ranks.append(np.mean(peaks >= peaks[0]))
    assert 5 <= np.count_nonzero(np.array(ranks) <= 0.05) <= stats.binom.ppf(0.995, 300, 0.05)


def fit_mean(n_subjects, *settings, **options):
    estimates = np.random.default_rng(2).normal(size=(n_subjects, 144))
    estimates[:, :36] += 6
    design, variances = np.ones((n_subjects, 1)), np.ones(estimates.shape)
    return fit_group(estimates, variances, design, {"mean": [1]}, GRAPH, *settings, **options)


def test_six_subjects_use_all_their_flips():
    (found,) = fit_mean(6).selections
    assert found.calibration.n_null_maps == 31
    assert found.decide()[:36].all()
    assert found.decide(DecisionRule(fwe=0.05))[:36].all()


@pytest.mark.parametrize(
    ("n_subjects", "rate", "needed"), [(3, None, 6), (5, 0.05, 6), (6, 0.01, 8)]
)
def test_too_few_subjects_get_the_uncalibrated_map_and_a_warning(n_subjects, rate, needed):
    with pytest.warns(UserWarning, match=f"needs at least {needed} subjects.*not calibrated"):
        (found,) = fit_mean(n_subjects, decision=DecisionRule(fdr=rate)).selections
    (adaptive,) = fit_mean(n_subjects, GroupSettings(group_sparsity="adaptive")).selections
    assert found.calibration is None
    np.testing.assert_array_equal(found.ppi, adaptive.ppi)


def test_five_subjects_are_enough_for_a_higher_rate():
    assert fit_mean(5, decision=DecisionRule(fdr=0.1)).selections[0].calibration.n_null_maps == 15


def test_each_contrast_counts_the_subjects_that_it_rests_on():
    cells = np.eye(3)[np.repeat([0, 1, 2], [10, 4, 1])]
    estimates = np.random.default_rng(3).normal(size=(15, 144))
    contrasts = {"ten": [1, 0, 0], "four": [0, 1, 0], "single": [-1, 0, 1]}
    with pytest.warns(UserWarning, match="too few") as caught:
        fit = fit_group(estimates, np.ones((15, 144)), cells, contrasts, GRAPH)
    assert [each.calibration is not None for each in fit.selections] == [True, False, False]
    assert [str(each.message)[:16] for each in caught] == ["four: 4 subjects", "single: one subj"]


def test_what_cannot_be_done_is_refused_before_any_fit():
    adaptive = GroupSettings(group_sparsity="adaptive")
    with pytest.raises(InputError, match="4 subjects are too few"):
        fit_mean(4, decision=DecisionRule(fwe=0.05))
    with pytest.raises(InputError, match="takes the place of null maps"):
        fit_mean(8, adaptive, calibration=CalibrationSettings(null_maps=99))
    with pytest.raises(InputError, match="10 null maps cannot show"):
        fit_mean(8, calibration=CalibrationSettings(null_maps=10), decision=DecisionRule())
    with pytest.raises(InputError, match="ask for 18 neighbours"):
        fit_mean(8, None, BVSSettings(neighbours=18))


def test_a_strong_effect_is_found_to_its_edges_although_it_shapes_the_null_maps():
    region = np.zeros((14, 14, 10), bool)
    region[3:9, 3:9, 2:8] = True
    design, graph = two_groups(12, 12), NeighbourGraph.from_mask(np.ones(region.shape, bool))
    estimates = np.random.default_rng(4).normal(size=(24, region.size))
    estimates += 2.5 * np.outer(design[:, 1], region)
    fit = fit_group(estimates, np.full(estimates.shape, 0.3), design, {"d": [0, 1]}, graph)
    active = fit.selections[0].decide().reshape(region.shape)
    assert active[region].mean() > 0.97
    assert np.count_nonzero(active[~region]) <= 0.05 * region.sum()


@pytest.mark.parametrize("size", [2, 3])
def test_matched_rows_share_a_sign_and_keep_the_family_wise_rate(size):
    """With a sign for each row, three in four paired studies had a finding."""
    condition, subjects = np.tile([1, -1, 0][:size], 12), np.repeat(np.eye(12), size, axis=0)
    design = np.column_stack([condition, np.ones(12 * size), subjects[:, 1:]])
    split, n_found = SplitDesign.of(design, np.eye(13)[0]), 0
    assert np.array_equal(split.leaders, np.arange(12 * size) // size * size)
    for seed in range(100):
        noise = np.random.default_rng(seed).normal(size=(12 * size, 200))
        z, null = flipped_maps(noise, np.ones_like(noise), split, draw_flips(split, 19, seed))
        n_found += np.abs(z).max() > np.abs(null.z()).max()
    assert n_found <= 11


def test_rows_of_groups_and_covariates_keep_their_own_signs():
    rng = np.random.default_rng(0)
    design = np.column_stack(
        [rng.normal(size=8), np.repeat(np.eye(2), 4, axis=0), rng.normal(size=8)]
    )
    assert np.array_equal(SplitDesign.of(design, np.eye(4)[0]).independent, np.arange(8))
