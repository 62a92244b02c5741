"""Whole fits of the default model: what it finds, what it does not, and its level."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, signal, special, stats

from benchmarks.dlm.simulate import block_design, plant, responses
from bvs_core import InputError
from bvs_core.design import Condition, DesignSettings, build_design
from bvs_core.dlm import DLMSettings, fit_coupling, fit_dlm
from bvs_core.dlm.coupling import change_probabilities
from bvs_core.dlm.regression import Change

FEW = DLMSettings(surrogates=39)
UNTESTED = DLMSettings(surrogates=0)
LONG = block_design(1200, 2.0, 30.0)


def noise(seed, length=1200, persistence=(0.6, 0.6, 0.6)):
    rng = np.random.default_rng(seed)
    columns = [signal.lfilter([1], [1, -rho], rng.normal(size=length)) for rho in persistence]
    return np.column_stack(columns)


@pytest.mark.parametrize(("rest", "change"), [(0.0, 0.6), (1.5, -1.0), (-0.5, -0.6)])
def test_an_edges_rest_and_change_are_told_apart_with_either_sign(rest, change):
    fit = fit_coupling([plant(noise(0), LONG, lag=1, rest=rest, change=change)], [LONG], FEW)
    assert fit.edges.rest[1, 0] == pytest.approx(rest, abs=0.15)
    assert fit.edges.lower[1, 0] < change < fit.edges.upper[1, 0]
    assert fit.edges.supported[1, 0] and fit.edges.ppi[1, 0] > 0.99
    assert not fit.edges.supported[0, 1]
    assert not fit.pairs.supported.any()


@pytest.mark.parametrize(("rest", "change"), [(0.0, 1.0), (1.0, -1.0)])
def test_a_change_within_a_volume_is_a_pair(rest, change):
    fit = fit_coupling([plant(noise(1), LONG, lag=0, rest=rest, change=change)], [LONG], FEW)
    at_rest, during = (slope / np.hypot(1, slope) for slope in (rest, rest + change))
    assert fit.pairs.rest[0, 1] == pytest.approx(at_rest, abs=0.1)
    assert fit.pairs.change[0, 1] == pytest.approx(during - at_rest, abs=0.13)
    assert np.argwhere(fit.pairs.supported).tolist() == [[0, 1], [1, 0]]
    assert not fit.edges.supported.any()


def test_a_change_within_a_volume_gets_no_direction_although_the_regions_spectra_differ():
    series = plant(noise(2, persistence=(0.8, 0.0)), LONG, lag=0, rest=0, change=1)
    edges = fit_coupling([series], [LONG], FEW).edges
    # Either form alone would draw an arrow, each the other way.
    assert abs(edges.change[0, 1]) > 3 * edges.sd[0, 1]
    assert abs(edges.change_granger[1, 0]) > 3 * edges.sd[1, 0]
    assert not edges.supported[0, 1] and not edges.supported[1, 0]


def test_steady_coupling_and_responses_with_unequal_delays_keep_the_level():
    design, fits = block_design(160, 2.0, 24.0), []
    responses = 5 * np.hstack([design.task_with(shift=delay) for delay in (-2.5, 0, 2)])
    for seed in range(40):
        series = plant(noise(seed, 160), design, lag=seed % 2, rest=0.8, change=0) + responses
        fits.append(fit_coupling([series], [design], DLMSettings(surrogates=19), seed=seed))
    # 6 is the 99.5% point of the count at a level of 0.05.
    assert sum(fit.pairs.supported.any() or fit.edges.supported.any() for fit in fits) <= 6
    assert 0.42 < np.nanmean([fit.pairs.p_surrogate for fit in fits]) < 0.62
    np.testing.assert_allclose(np.mean([f.delays for f in fits], axis=0), [-2.5, 0, 2], atol=0.4)


@pytest.mark.parametrize("shape", ["onset peaks", "adaptation"])
def test_a_shared_response_of_another_shape_does_not_bias_the_change(shape):
    design = block_design(1200, 2.0, 18.0)
    series, added = noise(9), 3 * responses(design, np.zeros(3), shape)
    settings = replace(UNTESTED, max_delay=0)
    plain, fit = (fit_coupling([y], [design], settings) for y in (series, series + added))
    assert np.nanmax(np.abs(fit.pairs.change - plain.pairs.change)) < 0.02
    assert np.abs(fit.edges.change - plain.edges.change).max() < 0.02


@pytest.mark.parametrize("derivatives", [0, 2])
def test_only_a_region_that_responds_gets_a_delay(derivatives):
    task = Condition.of("task", np.arange(10, 600, 40), 12)
    design = build_design([task], np.arange(300) * 2.0, DesignSettings(hrf_derivatives=derivatives))
    series = noise(3, 300) + design.task_with(shift=1.5) * [0, 8, -8]
    delays = [
        fit_coupling([series], [design], replace(UNTESTED, max_delay=limit)).delays
        for limit in (None, 1, 0)
    ]
    np.testing.assert_allclose(delays, [[0, 1.5, 1.5], [0, 1, 1], [0, 0, 0]], atol=0.3)


def test_units_threads_and_censored_values_change_no_test():
    design = replace(block_design(150, 2.0, 20.0), kept=np.arange(150) % 11 != 0)
    series, units = noise(4, 150), np.array([1024, 1, 1 / 64])
    spoilt = np.where(design.kept[:, None], series * units + 500, np.nan)
    plain = fit_coupling([series], [design], FEW)
    other = fit_coupling([spoilt], [design], FEW, n_threads=3)
    np.testing.assert_allclose(other.pairs.change, plain.pairs.change, atol=1e-8)
    np.testing.assert_array_equal(other.edges.p_surrogate, plain.edges.p_surrogate)
    for field in ("rest", "change", "change_granger", "sd"):
        expected = getattr(plain.edges, field) * units[:, None] / units
        np.testing.assert_allclose(getattr(other.edges, field), expected, rtol=1e-6)


def test_runs_count_alike_whatever_their_noise_and_one_may_lack_the_task():
    design = block_design(300, 2.0, 30.0)
    other = build_design([Condition.of("other", [100], 30)], design.frame_times)
    series = [plant(noise(seed, 300), design, lag=1, rest=0, change=0.6) for seed in (5, 6)]
    settings = replace(UNTESTED, conditions=("task",))
    one = fit_coupling(series[:1], [design], settings).edges
    runs = [series[0], 30 * series[1], noise(7, 300)]
    pooled = fit_coupling(runs, [design, design, other], settings).edges
    assert pooled.change[1, 0] == pytest.approx(0.6, abs=0.2)
    assert pooled.sd[1, 0] < 0.75 * one.sd[1, 0]
    assert np.isnan(pooled.p_familywise).all() and not pooled.supported.any()


def test_probabilities_match_enumeration():
    change, sd = np.array([[0.05, 0.6], [-0.35, 0.0]]), np.array([[0.1, 0.2], [0.15, 0.5]])
    slab = stats.t(2 * 3.78, scale=np.sqrt(1.53 / 3.78))
    present = [
        integrate.quad(lambda b, c=c, s=s: slab.pdf(b) * stats.norm.pdf(c, b, s), -5, 5)[0]
        for c, s in zip(change.flat, sd.flat, strict=True)
    ]
    models = np.array(list(itertools.product([0, 1], repeat=4)))
    likelihood = np.where(models, present, stats.norm.pdf(change, 0, sd).ravel()).prod(axis=1)
    posterior = likelihood * special.beta(6 + models.sum(axis=1), 7 - models.sum(axis=1))
    found = change_probabilities(Change(change, change, sd, change / sd), DLMSettings())
    np.testing.assert_allclose(found.ravel(), posterior @ models / posterior.sum(), atol=2e-3)


@pytest.mark.parametrize("n_regions", [1, 3])
def test_fit_dlm_gives_this_coupling_and_each_regions_activation(n_regions):
    design, heights = block_design(200, 2.0, 30.0), np.array([3, -6, 9])[:n_regions]
    series = noise(8, 200, [0] * n_regions) + design.task_with(shift=1) * heights
    settings = replace(FEW, chains=2, burn_in=100, max_iterations=400)
    fit, alone = (each([series], [design], settings) for each in (fit_dlm, fit_coupling))
    np.testing.assert_array_equal(fit.pairs.p_familywise, alone.pairs.p_familywise)
    np.testing.assert_array_equal(fit.edges.effect, alone.edges.change)
    (path,) = fit.paths
    np.testing.assert_allclose(path.activation.mean(axis=0), heights * design.task.max(), atol=0.5)
    np.testing.assert_allclose(path.drive, design.task[:, 0] / design.task.max())
    np.testing.assert_allclose(fit.noise_variance, 1, atol=0.3)


def test_options_of_the_papers_model_choose_it_or_are_refused():
    assert not DLMSettings(chains=8, surrogates=99).follows_paper
    for option in ({"surrogate_iterations": 90}, {"edge_probability": 0.9}):
        assert DLMSettings(**option).follows_paper
        with pytest.raises(InputError, match="belongs to the paper's model"):
            DLMSettings(model="regression", **option)
    with pytest.raises(InputError, match="only fit_dlm"):
        fit_coupling([noise(0)], [LONG], DLMSettings(constant_response=False))


def test_too_few_successive_volumes_are_refused():
    design = replace(block_design(100, 2.0, 20.0), kept=np.arange(100) % 2 == 0)
    with pytest.raises(InputError, match="0 pairs of successive volumes"):
        fit_coupling([noise(0, 100)], [design])
