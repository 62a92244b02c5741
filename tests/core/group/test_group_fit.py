"""The second-level model, against other implementations and planted effects."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, stats

from bvs_core import InputError
from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.graph import NeighbourGraph
from bvs_core.group import GroupSettings, fit_group
from bvs_core.group.mixed import estimable, fit_mixed_effects
from bvs_core.group.sparsity import active_share, neighbour_correlation

SHAPE = (20, 20, 14)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, bool))


def noise(n_subjects, fwhm, rng):
    fields = ndimage.gaussian_filter(
        rng.normal(size=(n_subjects, *SHAPE)), fwhm / 2.355, axes=(1, 2, 3), mode="wrap"
    )
    return fields.reshape(n_subjects, -1) / fields.std()


def box(corner):
    region = np.zeros(SHAPE, bool)
    region[corner : corner + 6, corner : corner + 6, 4:10] = True
    return region.ravel()


def study(fwhm, seed):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(24), np.arange(24) % 2, rng.normal(size=24)])
    effects = design @ np.array([box(7), 0.8 * box(2), -0.4 * box(12)])
    effects += 0.3 * noise(24, fwhm, rng) + 0.2 * noise(24, 0, rng)
    return effects, np.full(effects.shape, 0.04), design


def test_the_mean_matches_statsmodels():
    from statsmodels.stats.meta_analysis import combine_effects

    rng = np.random.default_rng(0)
    variances = rng.uniform(0.1, 1, (9, 20))
    estimates = rng.normal(1, np.sqrt(variances + 0.5))
    fit = fit_mixed_effects(estimates, variances, np.ones((9, 1)), np.ones((1, 1)))
    assert 0 < np.count_nonzero(fit.between) < 20
    for voxel in range(20):
        peer = combine_effects(estimates[:, voxel], variances[:, voxel], method_re="iterated")
        ours = fit.between[voxel], fit.effect[0, voxel], fit.variance[0, voxel]
        np.testing.assert_allclose(ours, [peer.tau2, peer.mean_effect_re, peer.var_eff_w_re], 1e-3)


@given(seed=st.integers(0, 10**6), n=st.integers(6, 15), spread=st.sampled_from([0, 1, 1000]))
def test_a_regression_with_absent_subjects_matches_dense_algebra(seed, n, spread):
    rng = np.random.default_rng(seed)
    design = np.column_stack([np.ones(n), rng.normal(size=n), rng.normal(2000, 5, n)])
    variances = np.exp(rng.normal(0, 2, n))
    estimates, vector = rng.normal(0, np.sqrt(variances + spread)), np.array([0, 1.0, -2])
    variances[0], estimates[0] = 0, np.nan
    fit = fit_mixed_effects(estimates[:, None], variances[:, None], design, vector[None])

    def solve(between):
        scale = 1 / np.sqrt(variances[1:] + between)
        inverse = np.linalg.pinv(design[1:] * scale[:, None])
        squares = (
            (scale * (estimates[1:] - design[1:] @ inverse @ (scale * estimates[1:]))) ** 2
        ).sum()
        return squares - (n - 4), vector @ inverse @ (scale * estimates[1:]), vector @ inverse

    between = optimize.brentq(lambda b: solve(b)[0], 0, 1e8) if solve(0)[0] > 0 else 0
    _, effect, row = solve(between)
    found = fit.between[0], fit.effect[0, 0], fit.variance[0, 0], fit.dof[0]
    np.testing.assert_allclose(found, [between, effect, row @ row, n - 4], rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize("between", [0, 1, 10])
def test_intervals_hold_with_five_unequal_subjects(between):
    rng = np.random.default_rng(1)
    variances = np.repeat([[0.2], [0.5], [1], [2], [5]], 20_000, axis=1)
    estimates = rng.normal(0, np.sqrt(variances + between))
    fit = fit_mixed_effects(estimates, variances, np.ones((5, 1)), np.ones((1, 1)))
    missed = np.abs(fit.effect) > stats.t.ppf(0.975, 4) * np.sqrt(fit.variance)
    assert missed.mean() < 0.06


def test_a_voxel_with_fewer_subjects_keeps_its_tail_area():
    rng = np.random.default_rng(2)
    variances = np.ones((10, 50))
    variances[:4, :25] = 0
    fit = fit_mixed_effects(rng.normal(1, 2, (10, 50)), variances, np.ones((10, 1)), np.eye(1))
    common = fit.estimate(0)
    np.testing.assert_allclose(
        stats.t.sf(common.effect / np.sqrt(common.variance), common.dof),
        stats.t.sf(fit.effect[0] / np.sqrt(fit.variance[0]), fit.dof),
        rtol=1e-6,
    )


def test_probabilities_match_enumeration():
    rng = np.random.default_rng(3)
    graph = NeighbourGraph.from_mask(np.ones((3, 3), bool))
    estimates = rng.normal(size=(8, 1)) + rng.normal(np.linspace(0, 3, 9), 1, (8, 9))
    selection = BVSSettings(theta=0.4, boundary="free", slab_scale=20, tolerance=0.003)
    variances = np.full((8, 9), 0.01)
    settings = GroupSettings(group_sparsity="adaptive")
    fit = fit_group(estimates, variances, np.ones((8, 1)), {"m": [1]}, graph, settings, selection)

    t = stats.ttest_1samp(estimates, 0).statistic
    log_factor = stats.t.logpdf(t, 7, scale=np.sqrt(21)) - stats.t.logpdf(t, 7)
    log_odds = log_factor + np.log(fit.prior_rates[0] / (1 - fit.prior_rates[0]))
    states = np.array(list(itertools.product([0, 1], repeat=9)))
    agreeing = (states[:, graph.edges[:, 0]] == states[:, graph.edges[:, 1]]).sum(axis=1)
    weights = np.exp(states @ log_odds + 0.4 * agreeing)
    np.testing.assert_allclose(fit.selections[0].ppi, weights @ states / weights.sum(), atol=0.015)


@pytest.mark.parametrize("fwhm", [0, 3])
def test_a_difference_and_a_covariate_are_found_and_shuffled_labels_are_not(fwhm):
    effects, variances, design = study(fwhm, 4)
    contrasts = {"difference": [0, 1, 0], "slope": [0, 0, 1]}
    fit = fit_group(effects, variances, design, contrasts, GRAPH)
    for selection, region, size in zip(fit.selections, (box(2), box(12)), (0.8, -0.4), strict=True):
        found = selection.decide() != 0
        assert 2 * (found & region).sum() / (found.sum() + region.sum()) > 0.85
        assert selection.effect[region].mean() == pytest.approx(size, rel=0.2)
    rng, brief = np.random.default_rng(5), BVSSettings(burn_in=8, max_iterations=8)
    options = {"selection": brief, "calibration": CalibrationSettings(null_maps=39)}
    with_any = [
        found.decide().any()
        for shuffled in (rng.permutation(design) for _ in range(8))
        for found in fit_group(effects, variances, shuffled, contrasts, GRAPH, **options).selections
    ]
    assert sum(with_any) <= stats.binom.ppf(0.99, 16, 0.05)


def test_smooth_noise_needs_null_maps_or_the_adaptive_prior():
    rng, active = np.random.default_rng(6), {("auto", 39): 0, ("auto", 0): 0, ("none", 0): 0}
    for effects in (noise(16, 4, rng) for _ in range(5)):
        arguments = effects, np.full(effects.shape, 0.1), np.ones((16, 1)), {"mean": [1]}, GRAPH
        for sparsity, n_maps in active:
            settings = GroupSettings(group_sparsity=sparsity)
            fit = fit_group(*arguments, settings, calibration=CalibrationSettings(null_maps=n_maps))
            active[sparsity, n_maps] += (fit.selections[0].decide() != 0).mean() / 5
    assert max(active["auto", 39], active["auto", 0]) <= 0.001 < active["none", 0]


def test_smoothness_and_share_are_recovered():
    rng = np.random.default_rng(7)
    expected = np.exp(-2 * np.log(2) / 3**2)
    assert neighbour_correlation(noise(10, 3, rng), GRAPH) == pytest.approx(expected, abs=0.01)
    z = rng.normal(0, np.where(np.arange(50_000) < 5000, 5, 1))
    log_factor = stats.norm.logpdf(z, scale=5) - stats.norm.logpdf(z)
    assert active_share(log_factor) == pytest.approx(0.1, abs=0.01)


def test_results_depend_on_neither_threads_nor_other_contrasts():
    arguments = study(2, 8)
    one = fit_group(*arguments, {"b": [0, 0, 1]}, GRAPH)
    two = fit_group(*arguments, {"a": [1, 0, 0], "b": [0, 0, 1]}, GRAPH, n_threads=2)
    np.testing.assert_array_equal(one.selections[0].ppi, two.selections[1].ppi)
    np.testing.assert_array_equal(one.selections[0].calibration.q, two.selections[1].calibration.q)


def test_voxels_need_coverage_and_both_groups():
    effects, variances, design = study(0, 9)
    variances[:7, 0] = variances[:6, 1] = variances[::2, 2] = 0
    fit = fit_group(effects, variances, design, {"d": [0, 1, 0]}, GRAPH)
    assert fit.analysed[:4].tolist() == [False, True, False, True]
    assert fit.counts[:2].tolist() == [18, 24]
    assert estimable(variances > 0, design)[:3].tolist() == [True, True, False]


@pytest.mark.parametrize(
    ("design", "variance", "message"),
    [
        (np.ones((2, 1)), 1, "at least 3 subjects"),
        (np.ones((6, 2)), 1, "collinear"),
        (np.ones((6, 1)), -1, "variances 0 or more"),
        (np.ones((6, 1)), 0, "No voxel"),
    ],
)
def test_bad_input_is_refused(design, variance, message):
    shape = len(design), GRAPH.n_sites
    with pytest.raises(InputError, match=message):
        fit_group(np.ones(shape), np.full(shape, variance), design, {"c": design[0]}, GRAPH)
