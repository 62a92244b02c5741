from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.special import logsumexp

from benchmarks.hdp.simulation import long_memory_noise
from bvs_core.calibration import CalibrationSettings
from bvs_core.design import Condition, Contrast, DesignSettings, ResponseShape, build_design
from bvs_core.design.hrf import poisson_response
from bvs_core.errors import InputError
from bvs_core.hdp import HDPSettings, SummarySettings, summarise_subject
from bvs_core.hdp.axes import Axis
from bvs_core.hdp.regression import WaveletRegression
from bvs_core.hdp.wavelets import relative_variance, wavelet_transform
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten

A = Contrast("a", {"a": 1.0})
A_MINUS_B = Contrast("diff", {"a": 1.0, "b": -1.0})
NO_MAPS = CalibrationSettings(null_maps=0)


def make_design(length, names="ab", step=2.0, period=44.0, censored=(), **chosen):
    conditions = [
        Condition.of(name, np.arange(6 + 21 * i, length * step, period), 8.0)
        for i, name in enumerate(names)
    ]
    confounds = {"motion": np.random.default_rng(length).normal(size=length).cumsum()}
    kept = ~np.isin(np.arange(length), censored)
    times, chosen = np.arange(length) * step, DesignSettings(**{"hrf": "poisson", **chosen})
    return build_design(conditions, times, chosen, confounds=confounds, kept=kept)


def delayed(design, delay):
    """The task columns. The canonical response peaks after 5 s."""
    if design.hrf == "poisson":
        return design.task_with(poisson_response(delay))
    return design.task_with(shift=delay - 5)


def simulate(design, effects, delay=5.0, memory=0.5, variance=4.0, seed=0):
    random = np.random.default_rng(seed)
    noise = long_memory_noise(random, len(design.kept), np.full(len(effects), memory), variance)
    signal = np.outer(delayed(design, delay)[:, 0], effects)
    return (100 + signal + noise).astype(np.float32)


def integrate_directly(runs, designs, levels, effects, delay_range, n_delays=120):
    """Log likelihood (voxel, effect, delay, memory) of a - b, by dense algebra in time.

    Censored volumes are cut out of the covariance, and b's effect is under a wide g-prior, whose
    precision is that of its regressor at the exponents' average.
    """
    delays = np.interp((np.arange(n_delays) + 0.5) / n_delays, [0, 1], delay_range)
    memories = (np.arange(20) + 0.5) / 20
    data = np.vstack([y[d.kept] for y, d in zip(runs, designs, strict=True)]).astype(float)
    nuisance = block_diag(*(d.nuisance[d.kept] for d in designs))
    tasks = []
    for delay in delays:
        named = [dict(zip(d.names, delayed(d, delay)[d.kept].T, strict=True)) for d in designs]
        zeros = [np.zeros(d.kept.sum()) for d in designs]
        tasks.append(
            [np.hstack([c.get(n, z) for c, z in zip(named, zeros, strict=True)]) for n in "ab"]
        )
    found = np.empty((*effects.shape, n_delays, len(memories)))
    g_prior = np.zeros((n_delays, len(memories)))
    for j, memory in enumerate(memories):
        blocks = []
        for design, level in zip(designs, levels, strict=True):
            w = wavelet_transform(np.eye(len(design.kept)))[:, design.kept]
            blocks.append(level * (w.T * relative_variance(len(w), memory)) @ w)
        white = np.linalg.inv(np.linalg.cholesky(block_diag(*blocks)))
        for i, (a, b) in enumerate(tasks):
            others = np.column_stack([nuisance, a + b]) if b.any() else nuisance
            q, r = np.linalg.qr(white @ others)
            left = white @ (data[:, :, None] - a[:, None, None] * effects).reshape(len(a), -1)
            rss = ((left - q @ (q.T @ left)) ** 2).sum(axis=0).reshape(effects.shape)
            determinants = np.log(np.diag(white)).sum() - np.log(np.abs(np.diag(r))).sum()
            found[..., i, j] = determinants - (len(a) - len(r)) / 2 * np.log(rss)
            g_prior[i, j] = np.log(abs(r[-1, -1])) if b.any() else 0
    return found + g_prior.mean(axis=1, keepdims=True), delays, memories


CASES = {
    "one condition": ([make_design(64, "a")], A, (2, 10)),
    "a delay that can flip the sign": ([make_design(96, "a", 1.0, 16.0)], A, (0, 8)),
    "odd length, censored": ([make_design(75, censored=[0, 1, 30, 31])], A_MINUS_B, (2, 10)),
    "unlike runs": ([make_design(45), make_design(38, "a", step=3.0)], A_MINUS_B, (3, 8)),
    "canonical": ([make_design(75, censored=[30], hrf="canonical")], A_MINUS_B, (3, 7)),
    "canonical, wide": ([make_design(64, "a", hrf="canonical")], A, (1, 10)),
}


@pytest.mark.parametrize(("designs", "contrast", "delay_range"), CASES.values(), ids=CASES)
def test_curves_and_parameter_means_match_direct_integration(designs, contrast, delay_range):
    effects = np.array([0, 0.5, -1, 2, 6])
    runs = [simulate(d, effects, variance=4 + 8 * i, seed=i) for i, d in enumerate(designs)]
    (summary,) = summarise_subject(runs, designs, [contrast], HDPSettings(delay_range=delay_range))
    regression = WaveletRegression("ab", np.array([5.0]), Axis.of_memory(0, 1).nodes)
    for run, design in zip(runs, designs, strict=True):
        regression.add_run(run, design)

    curves = summary.curves
    last = curves.misfit.shape[1] - 1
    grid = curves.start[:, None] + curves.step[:, None] * np.linspace(0, last, 40)
    grid = np.column_stack([np.zeros(len(effects)), grid])
    joint, delays, memories = integrate_directly(
        runs, designs, regression.noise_levels, grid, delay_range
    )
    exact = logsumexp(joint, axis=(2, 3))
    exact -= exact.max(axis=1, keepdims=True)
    found = curves.log_ratio(grid)
    found -= found.max(axis=1, keepdims=True)
    assert np.abs(found - exact)[exact > -8].max() < 0.03
    assert np.abs(found - exact)[exact > -14].max() < 0.15
    np.testing.assert_allclose(found[:, 0], exact[:, 0], rtol=0.25, atol=0.03)

    free = np.exp(joint[:, 1:] - logsumexp(joint[:, 1:], axis=(1, 2, 3), keepdims=True))
    np.testing.assert_allclose(summary.delay[:, 1], free.sum(axis=(1, 3)) @ delays, atol=0.02)
    np.testing.assert_allclose(summary.memory[:, 1], free.sum(axis=(1, 2)) @ memories, atol=0.005)
    null = np.exp(joint[0, 0] - logsumexp(joint[0, 0]))
    assert summary.delay[0, 0] == pytest.approx(null.sum(axis=1) @ delays, abs=0.02)
    assert summary.memory[0, 0] == pytest.approx(null.sum(axis=0) @ memories, abs=0.005)


def test_a_very_narrow_curve_matches_direct_integration():
    design = make_design(64, "a")
    run = simulate(design, [3.0], delay=4.37, variance=0.004)
    curves = summarise_subject([run], [design], [A])[0].curves
    assert curves.estimate[0] / curves.standard_error[0] > 150
    grid = curves.estimate[:, None] + curves.standard_error[:, None] * np.linspace(-4, 4, 17)
    exact = logsumexp(integrate_directly([run], [design], [1], grid, (4.2, 4.6))[0], axis=(2, 3))
    found = curves.log_ratio(grid)
    np.testing.assert_allclose(found - found.max(), exact - exact.max(), atol=0.05)


def test_with_fixed_delay_and_white_noise_the_curve_is_students_t():
    import statsmodels.api as sm

    design = make_design(80)
    run = simulate(design, [1.0], memory=0)
    fixed = SummarySettings(delay_range=(5, 5), memory_range=(0, 0))
    (summary,) = summarise_subject([run], [design], [A], fixed)
    matrix = np.hstack([design.task_with(poisson_response(5.0)), design.nuisance])
    ols = sm.OLS(run[:, 0].astype(float), matrix).fit()
    effects = np.array([0, -30, 0.3, 1, 2, 50])
    t = (effects - ols.params[0]) / ols.bse[0]
    exact = -(ols.df_resid + 1) / 2 * np.log1p(t**2 / ols.df_resid)
    np.testing.assert_allclose(summary.curves.log_ratio(effects)[0], exact - exact[0], atol=0.01)
    assert summary.variance[0, 1] == pytest.approx(ols.ssr / (ols.df_resid - 2), rel=1e-4)


def test_slopes_are_the_derivatives_of_the_curves():
    design = make_design(64, "a")
    curves = summarise_subject([simulate(design, [0, 2.0])], [design], [A])[0].curves
    at = np.linspace(-8, 8, 23)
    change = (curves.log_ratio(at + 0.01) - curves.log_ratio(at - 0.01)) / 0.02
    np.testing.assert_allclose(curves.log_ratio_and_slope(at)[1], change, atol=0.02)


def test_intervals_cover_and_the_noise_and_delay_are_recovered():
    designs = [make_design(256), make_design(256)]
    truth = np.full(600, 3.0)
    runs = [simulate(designs[0], truth, 7.0, 0.7, v * 2 ** (0.7 * 7), v) for v in (1, 3)]
    (summary,) = summarise_subject(runs, designs, [A], SummarySettings(delay_range=(2, 10)))
    z = (summary.curves.estimate - truth) / summary.curves.standard_error
    assert abs(z.mean()) < 0.2
    assert z.std() == pytest.approx(1, abs=0.1)
    assert summary.delay[:, 1].mean() == pytest.approx(7, abs=0.1)
    assert summary.memory[:, 1].mean() == pytest.approx(0.7, abs=0.03)
    assert summary.variance[:, 1].mean() == pytest.approx(2, rel=0.05)


@settings(max_examples=15)
@given(st.integers(30, 130), st.floats(1e-3, 1e3), st.sampled_from([-1, 1]))
def test_a_contrasts_scale_changes_only_the_curves_unit(length, size, sign):
    design = make_design(length)
    scaled = Contrast("scaled", {"a": sign * size})
    plain, other = summarise_subject([simulate(design, [0, 1, 4])], [design], [A, scaled])
    at = np.linspace(-2, 5, 8)
    np.testing.assert_allclose(
        other.curves.log_ratio(sign * size * at), plain.curves.log_ratio(at), atol=0.02, rtol=0.01
    )


def test_threads_and_the_values_of_censored_volumes_change_nothing():
    design = make_design(50, censored=[7])
    run = simulate(design, np.linspace(0, 3, 1300))
    (one,) = summarise_subject([run], [design], [A])
    run[7] = np.nan
    (two,) = summarise_subject(iter([run]), [design], [A], n_threads=2)
    assert np.array_equal(one.curves.misfit, two.curves.misfit)
    assert np.array_equal(one.delay, two.delay)


def test_voxels_unusable_in_any_run_are_left_out_and_noiseless_ones_stay_finite():
    design = make_design(50)
    runs = [simulate(design, np.ones(5), seed=seed) for seed in range(2)]
    runs[0][:, 1], runs[1][3, 3] = 100, np.inf
    for run in runs:
        run[:, 4] = 100 + 2 * design.task_with(poisson_response(5.0))[:, 0]
    (summary,) = summarise_subject(runs, [design] * 2, [A])
    assert summary.valid.tolist() == [True, False, True, False, True]
    assert np.isfinite(summary.curves.log_ratio(np.array([1.0, 2.0]))).all()
    assert summary.curves.estimate[2] == pytest.approx(2, abs=0.01)


def test_twin_conditions_are_refused_apart_and_fitted_together():
    first = make_design(60, "a").conditions[0]
    design = build_design([first, replace(first, name="b")], np.arange(60) * 2.0)
    run = simulate(design, [2.0], variance=0.01)
    with pytest.raises(InputError, match=r"'diff' cannot be estimated.*a, b"):
        summarise_subject([run], [design], [A_MINUS_B])
    with pytest.warns(UserWarning, match="no null maps"):
        (both,) = summarise_subject([run], [design], [Contrast("sum", {"a": 1, "b": 1})])
    assert both.z_map is None
    assert both.curves.estimate[0] == pytest.approx(2, abs=0.1)


def test_unusable_input_is_refused():
    design, short = make_design(60), make_design(12, step=4.0)
    with pytest.raises(InputError, match="no voxel that varies"):
        summarise_subject([np.ones((60, 3))], [design], [A])
    with pytest.raises(InputError, match="59 volumes"):
        summarise_subject([np.ones((59, 3))], [design], [A])
    with pytest.raises(InputError, match="'c', which no run has"):
        summarise_subject(iter([]), [design], [Contrast("c", {"c": 1})])
    short = replace(short, kept=np.arange(12) > 1)
    with pytest.raises(InputError, match="degrees of freedom"):
        summarise_subject([simulate(short, [1.0])], [short], [A])
    with pytest.raises(InputError, match="LOW then HIGH"):
        HDPSettings(delay_range=(8, 2))


@pytest.mark.parametrize("hrf", ["canonical", "glover", "gamma", "poisson"])
def test_the_designs_own_response_is_read_at_its_size(hrf):
    design = make_design(120, "a", hrf=hrf)
    noise = np.random.default_rng(0).normal(0, 0.2, (120, 50))
    (summary,) = summarise_subject([1.5 * design.task + noise], [design], [A], calibration=NO_MAPS)
    assert summary.curves.estimate.mean() == pytest.approx(1.5, rel=0.02)
    assert (summary.response, summary.z_map) == (hrf, None)


@pytest.mark.parametrize("hrf", ["canonical", "poisson"])
def test_many_silent_conditions_do_not_favour_long_delays(hrf):
    random = np.random.default_rng(0)
    onsets = random.permutation(np.arange(128) * 4.5 + 5).reshape(32, -1)
    events = [Condition.of(f"c{i}" if i else "a", own, 1.0) for i, own in enumerate(onsets)]
    design = build_design(events, np.arange(300) * 2.0, DesignSettings(hrf=hrf))
    noise = long_memory_noise(random, 300, np.full(300, 0.5), 4.0)
    (summary,) = summarise_subject([noise], [design], [A], calibration=NO_MAPS)
    assert summary.delay[:, 0].mean() == pytest.approx(5, abs=0.2)


def test_a_derivative_of_the_response_takes_the_delays_place():
    design = make_design(80, hrf="canonical", hrf_derivatives=1)
    run = simulate(design, [2.0], delay=5.5, variance=0.01)
    (summary,) = summarise_subject([run], [design], [A])
    assert summary.delay_range == (5, 5)
    assert summary.curves.estimate[0] == pytest.approx(2, rel=0.05)
    with pytest.raises(InputError, match=r"delay_range or DesignSettings\.hrf_derivatives"):
        summarise_subject([run], [design], [A], SummarySettings(delay_range=(2, 8)))


def test_z_is_tested_at_another_delay_only_where_the_data_clearly_have_it():
    events = Condition.of("a", np.cumsum(np.random.default_rng(0).uniform(5, 14, 30)), 1.0)
    design, few = build_design([events], np.arange(150) * 2.0), CalibrationSettings(null_maps=40)
    noise = np.random.default_rng(1).normal(size=(150, 400))
    late = noise + 9 * delayed(design, 7.0) * (np.arange(400) < 60)

    def z_map(runs):
        return summarise_subject(runs, [design], [A], calibration=few)[0].z_map

    moved, unmoved, null = z_map([late]), z_map(iter([late])), z_map([noise])
    assert (moved.delay, unmoved.delay, null.delay) == (7, 5, 5)
    assert moved.z[:60].mean() > 1.2 * unmoved.z[:60].mean()
    assert moved.is_beyond_noise() and not null.is_beyond_noise()
    assert null.null_maps.codes.std() / 16 == pytest.approx(null.z.std(), abs=0.1)


def test_a_designs_shape_moves_the_delays_and_keeps_their_meaning():
    design = make_design(128, "a", period=37.0, hrf="canonical")
    run = simulate(design, np.full(30, 4.0), delay=10.5, variance=0.5)
    few = CalibrationSettings(null_maps=8)
    (shaped,) = summarise_subject(
        [run], [design.with_shape(ResponseShape(5))], [A], calibration=few
    )
    (told,) = summarise_subject(
        [run], [design], [A], SummarySettings(delay_range=(8, 12)), calibration=few
    )
    assert shaped.delay_range == (8, 12) and shaped.z_map.delay == told.z_map.delay == 10
    np.testing.assert_allclose(shaped.delay, told.delay, atol=1e-3)
    np.testing.assert_allclose(shaped.z_map.z, told.z_map.z, atol=1e-3)


@pytest.mark.parametrize("noise_model", ["white", "ar2"])
def test_z_comes_from_the_noise_model_that_was_asked_for(noise_model):
    design = make_design(128, "a", hrf="canonical")
    run, few = simulate(design, np.zeros(30)), CalibrationSettings(null_maps=8)
    noise = NoiseSettings(noise_model=noise_model)
    (summary,) = summarise_subject([run], [design], [A], calibration=few, noise=noise)
    pooled = pool_runs([prewhiten(run, design, noise)])
    np.testing.assert_allclose(summary.z_map.error**2, pooled.contrast([1]).variance, rtol=1e-5)
