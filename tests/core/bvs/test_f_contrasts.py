"""F contrasts, against least squares libraries, quadrature and enumeration."""

from itertools import product

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import ndimage, signal, stats

from bvs_core import InputError
from bvs_core.bvs import BVSSettings, fit_bvs
from bvs_core.bvs.f_selection import moment_evidence
from bvs_core.bvs.signed import SCALES, SHARES, SignedSlab
from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.f_maps import encode_f, f_to_z, subject_null_f_maps
from bvs_core.design import Condition, build_design, parse_contrast
from bvs_core.estimates import ContrastEstimate, FEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.noise.f_contrast import PooledRows

ONSETS = {"a": [10, 100, 190], "b": [40, 130, 160], "c": [70, 215]}
DIFFER = parse_contrast("differ=a-b;b-c")
BRIEF = BVSSettings(max_iterations=80, tolerance=0.5)


def design_of(names="abc"):
    return build_design([Condition.of(n, ONSETS[n], 15) for n in names], 2.0 * np.arange(120))


DESIGN = design_of()
MATRIX = np.column_stack([DESIGN.task, DESIGN.nuisance])


def pooled(series, noise_model="white"):
    return pool_runs([prewhiten(series, DESIGN, NoiseSettings(noise_model=noise_model))])


def autocorrelated(rng, n_voxels):
    return signal.lfilter([1], [1, -0.4], rng.normal(size=(140, n_voxels)), axis=0)[20:]


def test_rows_are_read_written_and_split_into_epochs():
    contrast = parse_contrast("any = a - b; 2*'c;d'")
    assert contrast.rows == ({"a": 1, "b": -1}, {"c;d": 2})
    assert parse_contrast(f"any={contrast.expression()}") == contrast
    assert DIFFER.in_epoch(2).rows[1] == {"bEpoch02": 1, "cEpoch02": -1}
    with pytest.raises(InputError, match="'differ' is an F contrast"):
        DIFFER.vector("abc")


@pytest.mark.parametrize("text", ["a;", ";a", "a;;b", "(a;b)", "a;b-b", "a;1"])
def test_a_row_without_weights_is_refused(text):
    with pytest.raises(InputError, match="Cannot read"):
        parse_contrast(f"any={text}")


def test_f_matches_nilearn():
    from nilearn.glm import OLSModel

    series = np.random.default_rng(0).normal(size=(120, 30)) + DESIGN.task[:, :1]
    estimate = PooledRows.of(pooled(series), DIFFER).estimate()
    rows = DIFFER.matrix(DESIGN.names + DESIGN.nuisance_names)
    expected = OLSModel(MATRIX).fit(series).Fcontrast(rows)
    np.testing.assert_allclose(estimate.f, expected.F, rtol=1e-4)
    assert (estimate.rank, estimate.dof) == (expected.df_num, expected.df_den)


def test_f_matches_statsmodels_under_autocorrelation_however_the_rows_are_written():
    series = autocorrelated(np.random.default_rng(1), 6) + DESIGN.task[:, :1]
    statistics = pooled(series, "ar1")
    estimate, run = PooledRows.of(statistics, DIFFER).estimate(), statistics.runs[0]
    rows = DIFFER.matrix(DESIGN.names + DESIGN.nuisance_names)
    lags = np.abs(np.subtract.outer(np.arange(120), np.arange(120)))
    for voxel, rho in enumerate(run.coefficients[run.classes[0], 0]):
        fit = sm.GLS(series[:, voxel], MATRIX, sigma=rho**lags).fit()
        each = fit.t_test(rows)
        variance = estimate.spread[voxel] * estimate.rss[voxel] / estimate.dof
        assert estimate.f[voxel] == pytest.approx(fit.f_test(rows).fvalue, rel=1e-4)
        assert estimate.size[voxel] ** 2 == pytest.approx(np.mean(each.effect**2), rel=1e-4)
        assert variance == pytest.approx(np.mean(each.sd**2), rel=1e-4)
    redundant = PooledRows.of(statistics, parse_contrast("x=a-b;9*(a-c);b-c")).estimate()
    np.testing.assert_allclose(redundant.f, estimate.f)


def test_the_moment_prior_matches_quadrature_and_the_signed_slabs():
    estimates, rss, dof = np.array([2.5, -1.0]), 14.0, 12
    axis = np.linspace(-14, 14, 141)
    effects = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 1, 2)
    variances = np.exp(np.linspace(-2.5, 3.5, 50))

    def likelihood(effects):
        squares = rss + np.square(effects - estimates).sum(axis=-1)
        return variances ** (-(dof + 2) / 2) * np.exp(-squares / (2 * variances))

    lengths = np.square(effects).sum(axis=-1) / variances
    prior = sum(
        share * lengths / (2 * g) * np.exp(-lengths / (2 * g)) / (2 * np.pi * g * variances)
        for g, share in zip(SCALES, SHARES, strict=True)
    )
    mass = (prior * likelihood(effects)).sum(axis=1) * (axis[1] - axis[0]) ** 2
    mean = mass @ effects[:, 0] / mass.sum()
    variance = mass @ (effects[:, 0] - mean) ** 2 / mass.sum()
    sums = np.array([[estimates @ estimates], [rss], [np.sqrt(np.mean(estimates**2))], [1]])
    found = moment_evidence(FEstimate(*sums, rank=2, dof=dof))
    expected = np.log(mass.sum() / likelihood(0).sum()), np.sqrt(np.mean(mean**2)), variance.mean()
    np.testing.assert_allclose(
        np.ravel([found.log_bayes_factor, found.mean, found.variance]), expected, rtol=1e-3
    )

    t, ones = np.linspace(0, 8, 9), np.ones(9)
    signs = SignedSlab().weigh(ContrastEstimate(t, ones, dof * ones, dof))[0]
    one_row = moment_evidence(FEstimate(t**2, dof * ones, t, ones, 1, dof)).log_bayes_factor
    np.testing.assert_allclose(one_row, np.logaddexp(*signs) - np.log(2), atol=1e-3)


@pytest.mark.parametrize("model", ["unsigned", "signed"])
def test_the_selection_of_a_block_matches_enumeration(model):
    series = np.random.default_rng(2).normal(size=(120, 9))
    series += np.outer(DESIGN.task @ [1, -1, 0], np.linspace(0, 0.8, 9))
    graph, statistics = NeighbourGraph.from_mask(np.ones((3, 3), bool)), pooled(series)
    if model == "signed":
        slab, estimate = {}, PooledRows.of(statistics, DIFFER).estimate()
        log_factor = moment_evidence(estimate).log_bayes_factor
    else:
        slab, reduced = {"slab_scale": 20}, np.c_[DESIGN.task.sum(axis=1), DESIGN.nuisance]
        full, without = (np.linalg.lstsq(x, series)[1] for x in (MATRIX, reduced))
        left = 1 - 20 / 21 * (1 - full / without)
        log_factor = -np.log(21) - (120 - reduced.shape[1]) / 2 * np.log(left)
    settings = BVSSettings(model=model, theta=0.5, boundary="free", tolerance=0.004, **slab)
    (found,) = fit_bvs(
        statistics, [DIFFER], graph, settings, calibration=CalibrationSettings(null_maps=0)
    )
    states = np.array(list(product([0, 1], repeat=9)))
    disagreement = np.einsum("si,ij,sj->s", states, graph.adjacency.toarray(), 1 - states)
    weights = np.exp(states @ log_factor - 0.5 * disagreement)
    expected = weights @ states / weights.sum()
    assert np.ptp(expected) > 0.5
    np.testing.assert_allclose(found.ppi, expected, atol=0.015)


@pytest.mark.parametrize("runs", [["abc"], ["abc", "ab", "c"], ["a", "bc"]])
def test_null_maps_are_like_the_real_map_with_no_lighter_tail(runs):
    rng, noise = np.random.default_rng(3), NoiseSettings(noise_model="ar1")
    statistics = pool_runs(
        [prewhiten(autocorrelated(rng, 8000), design_of(r), noise) for r in runs]
    )
    rows = PooledRows.of(statistics, parse_contrast("any=a;b;c"))
    estimate, null = rows.estimate(), subject_null_f_maps(rows, 32, seed=0).z()
    real = f_to_z(estimate.f, estimate.rank, estimate.dof)
    shares = [0.1, 0.5, 0.9, 0.99]
    *body, tail = np.quantile(null, shares) - np.quantile(real, shares)
    assert np.abs(body).max() < 0.1 and -0.05 < tail < 0.3
    # Regressors that were not orthogonal would give each map a spread of its own.
    assert null.std(axis=0).std() < 0.03


def test_codes_are_the_z_of_the_same_tail():
    f = np.r_[0, np.geomspace(0.01, 25, 200)].astype(np.float32)
    expected = np.maximum(stats.norm.isf(stats.f.sf(f, 3, 90)), -4)
    np.testing.assert_allclose(encode_f(f, 3, 90) / 16, expected, atol=0.04)


def test_an_effect_is_found_whose_t_contrast_cancels_and_t_maps_stay_as_they_are():
    shape, truth = (12, 10, 8), np.zeros((12, 10, 8))
    truth[:5, :5, :4], truth[7:, 5:, 4:] = 1, -1
    noise = np.random.default_rng(4).normal(size=(120, *shape))
    noise = ndimage.gaussian_filter(noise, (0, 0.7, 0.7, 0.7), mode="wrap").reshape(120, -1)
    statistics = pooled(noise / noise.std() + np.outer(DESIGN.task @ [1, -1, 0], truth), "ar1")
    graph, few = NeighbourGraph.from_mask(np.ones(shape, bool)), CalibrationSettings(null_maps=64)
    contrasts = [parse_contrast("any=a;b"), parse_contrast("sum=a+b")]
    block, total = fit_bvs(statistics, contrasts, graph, BRIEF, calibration=few)
    active, planted = block.decide(), truth.ravel() != 0
    assert set(active) == {0, 1} and not total.decide().any()
    assert 2 * np.sum(active & planted) / (active.sum() + planted.sum()) > 0.85
    assert np.median(block.effect[planted]) == pytest.approx(1, abs=0.2)
    (alone,) = fit_bvs(statistics, contrasts[1:], graph, BRIEF, calibration=few)
    np.testing.assert_array_equal(alone.ppi, total.ppi)


def test_integrated_noise_is_refused_by_name():
    statistics = pooled(np.random.default_rng(5).normal(size=(120, 4)), "ar1-bayes")
    with pytest.raises(InputError, match="'differ' cannot be fitted with the noise model"):
        PooledRows.of(statistics, DIFFER)
