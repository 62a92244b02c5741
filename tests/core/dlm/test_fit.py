"""Whole fits of the paper's model, on simulated series."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.dlm.simulate import PAPER_COUPLING, block_design, simulate
from bvs_core import InputError
from bvs_core.design import Condition, DesignSettings, build_design
from bvs_core.dlm import DLMSettings, fit_dlm
from bvs_core.dlm.chain import ThinnedDraws
from bvs_core.dlm.runs import driving_conditions

QUICK = DLMSettings(model="paper", surrogates=0, chains=2, burn_in=300, max_iterations=1200)
TINY = DLMSettings(
    model="paper", surrogates=19, surrogate_iterations=30, chains=2, burn_in=20, max_iterations=80
)
LARGEST = np.abs(PAPER_COUPLING) > 0.4


@pytest.fixture(scope="module")
def data():
    return simulate(np.random.default_rng(0))


@pytest.fixture(scope="module")
def fit(data):
    settings = replace(QUICK, surrogates=39, surrogate_iterations=300)
    return fit_dlm([data.series], [data.design], settings)


def test_the_papers_coupling_is_recovered(fit):
    assert np.sqrt(np.mean((fit.edges.effect - PAPER_COUPLING) ** 2)) < 0.15
    assert (fit.edges.ppi[LARGEST] > 0.95).all()
    assert (fit.edges.ppi[PAPER_COUPLING == 0] < 0.95).all()
    np.testing.assert_allclose(fit.noise_variance, 1, atol=0.4)


def test_true_edges_beat_the_surrogates_and_zeros_are_not_supported(fit):
    assert (fit.edges.p_surrogate[LARGEST] <= 0.05).all()
    assert fit.edges.supported[0, 2]
    assert not fit.edges.supported[PAPER_COUPLING == 0].any()
    assert (fit.edges.p_familywise >= fit.edges.p_surrogate).all()


def test_bands_cover_the_true_activation(fit, data):
    (path,) = fit.paths
    assert 0.85 < np.mean((path.lower <= data.states) & (data.states <= path.upper)) < 0.99


def test_results_do_not_depend_on_threads_but_on_the_seed(data):
    one, two, other = (
        fit_dlm([data.series], [data.design], TINY, **options)
        for options in ({}, {"n_threads": 3}, {"seed": 1})
    )
    for field in fields(one.edges):
        np.testing.assert_array_equal(
            getattr(one.edges, field.name), getattr(two.edges, field.name)
        )
    assert (one.edges.ppi != other.edges.ppi).any()


def test_units_change_the_coupling_but_no_probability(data):
    units = np.array([1024, 1, 1 / 64])
    plain, scaled = (fit_dlm([y], [data.design], TINY) for y in (data.series, data.series * units))
    np.testing.assert_allclose(scaled.edges.ppi, plain.edges.ppi)
    np.testing.assert_allclose(scaled.edges.p_surrogate, plain.edges.p_surrogate)
    np.testing.assert_allclose(scaled.edges.effect, plain.edges.effect * units[:, None] / units)


def test_censored_volumes_are_never_read(data):
    kept = np.arange(285) % 17 != 3
    design, spoilt = replace(data.design, kept=kept), np.where(kept[:, None], data.series, np.nan)
    clean, dirty = (fit_dlm([y], [design], TINY) for y in (data.series, spoilt))
    np.testing.assert_array_equal(clean.edges.effect, dirty.edges.effect)
    np.testing.assert_array_equal(clean.edges.p_surrogate, dirty.edges.p_surrogate)
    assert np.isfinite(dirty.paths[0].activation).all()


def test_runs_share_the_coupling_and_keep_their_own_noise_and_confounds(fit):
    rng = np.random.default_rng(1)
    series, designs = [], []
    for n_volumes, size in ((285, 1), (200, 2), (240, 1)):
        run, motion = simulate(rng, n_volumes=n_volumes), rng.normal(size=(n_volumes, 1))
        series.append(size * run.series + 20 * motion + 100 * size)
        designs.append(replace(run.design, nuisance=np.hstack([run.design.nuisance, motion])))
    pooled = fit_dlm(series, designs, QUICK)
    np.testing.assert_allclose(pooled.edges.effect, PAPER_COUPLING, atol=0.3)
    np.testing.assert_allclose(pooled.noise_variance.mean(axis=1), [1, 4, 1], rtol=0.3)
    assert (pooled.edges.sd[LARGEST] < fit.edges.sd[LARGEST]).all()


def test_shared_activation_is_read_as_coupling_only_without_the_constant_response():
    design = block_design(200, 2.0, 30.0)
    series = np.random.default_rng(2).normal(size=(200, 2)) + design.task * [3, 4]
    modelled = fit_dlm([series], [design], QUICK)
    ignored = fit_dlm([series], [design], replace(QUICK, constant_response=False))
    assert modelled.edges.ppi.max() < 0.9
    assert ignored.edges.ppi.max() > 0.95
    expected = np.array([3, 4]) * design.task.max()
    np.testing.assert_allclose(modelled.paths[0].activation.mean(axis=0), expected, atol=0.5)


def test_regions_with_their_own_delays_show_the_papers_coupling_and_no_other():
    rng, design, delays = np.random.default_rng(9), block_design(400, 2.0, 16.0), [-2.0, 2.0]
    drives = np.hstack([design.task_with(shift=delay) for delay in delays]) / design.task.max()
    states = rng.normal(size=(400, 2))
    states[1:, 1] += 1.5 * drives[:-1, 0] * states[:-1, 0]
    series = drives * (states + 8) + rng.normal(size=(400, 2)) / 2
    own, shared = (fit_dlm([series], [design], replace(QUICK, max_delay=s)) for s in (3, None))
    np.testing.assert_allclose(own.delays, delays, atol=0.3)
    np.testing.assert_allclose(own.paths[0].drives, drives, atol=0.06)
    np.testing.assert_allclose(own.edges.effect, [[0, 0], [1.5, 0]], atol=0.3)
    np.testing.assert_allclose(own.noise_variance, 0.25, rtol=0.3)
    assert not shared.delays.any()
    assert shared.noise_variance.min() > 0.5


def test_a_known_state_variance_is_kept_and_normal_innovations_have_unit_weights(data):
    known = fit_dlm(
        [data.series], [data.design], replace(TINY, state_variance=2, local_weights=False)
    )
    np.testing.assert_allclose(known.state_variance, 2)
    assert (known.paths[0].weights == 1).all()


def test_a_sudden_change_gets_the_smallest_local_weight():
    design = block_design(200, 2.0, 30.0)
    series = np.random.default_rng(3).normal(size=(200, 1)) * (1 + design.task)
    series[42] += 25
    assert fit_dlm([series], [design], QUICK).paths[0].weights.argmin() == 42


def test_the_priors_on_edges_matter():
    design, series = block_design(60, 2.0, 20.0), np.random.default_rng(4).normal(size=(60, 2))
    sparse = fit_dlm([series], [design], replace(QUICK, edge_prior=(1, 100)))
    narrow = fit_dlm([series], [design], replace(QUICK, slab_prior=(100, 0.01)))
    assert sparse.edges.ppi.max() < 0.1
    assert narrow.edges.ppi.min() > 0.5
    assert narrow.edges.sd.max() < 0.02


def test_short_chains_and_a_missing_test_are_warned_of(data):
    hasty = fit_dlm([data.series], [data.design], replace(TINY, surrogates=0, tolerance=1e-4))
    assert not hasty.edges.supported.any()
    assert "hit the cap" in hasty.warnings[0]
    assert "surrogate test is off" in hasty.warnings[-1]


def test_driving_conditions_are_all_stimuli_unless_named():
    conditions = [
        Condition.of("face", [10, 110], 15),
        Condition.of("house", [60, 160], 15),
        Condition.of("speed", [60, 160], 15, [-200, 200]),
    ]
    times, named = np.arange(100) * 2.0, DLMSettings(conditions=("face",))
    design = build_design(conditions, times)
    assert driving_conditions([design], DLMSettings()) == ("face", "house")
    epochs = build_design(conditions, times, DesignSettings(epochs="2"))
    assert driving_conditions([epochs], named) == ("faceEpoch01", "faceEpoch02")

    series = np.random.default_rng(5).normal(size=(100, 2)) + 50 * design.task[:, [1]]
    (path,) = fit_dlm([series], [design], replace(TINY, conditions=("face",))).paths
    np.testing.assert_allclose(path.drive, design.task[:, 0] / design.task[:, 0].max())
    assert np.abs(path.adjusted).max() < 5


def test_each_driving_condition_has_a_response_of_its_own():
    conditions = [Condition.of("face", [10, 110], 15), Condition.of("house", [60, 160], 15)]
    design = build_design(conditions, np.arange(100) * 2.0)
    series = np.random.default_rng(8).normal(size=(100, 2)) + design.task @ [[20, 10], [0, 30]]
    fit = fit_dlm([series], [design], QUICK)
    assert fit.edges.ppi.max() < 0.9
    assert 0.6 < np.std(fit.paths[0].adjusted - fit.paths[0].fitted) < 1.1


def test_thirty_regions_fit():
    series = np.random.default_rng(6).normal(size=(120, 30))
    edges = fit_dlm([series], [block_design(120, 2.0, 20.0)], replace(TINY, surrogates=0)).edges
    assert edges.ppi.shape == (30, 30)
    assert edges.ppi.max() < 0.999


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda y: y[:-1], "design has 285 volumes"),
        (lambda y: y * [1, 0, 1] + 7, "region2 has missing values, is constant"),
        (lambda y: y * [1, 1, np.nan], "region3 has missing values"),
        (lambda y: y[:, [0, 1, 0]] * [1, 1, -2], "'region1' and 'region3' have the same series"),
        (lambda y: np.tile(y, 14), "1 to 40 regions, not 42"),
        (lambda y: y[:, 0], "one .* array and one design"),
    ],
)
def test_bad_series_are_refused(data, spoil, message):
    with pytest.raises(InputError, match=message):
        fit_dlm([spoil(data.series)], [data.design], TINY)


def test_designs_that_cannot_show_coupling_are_refused():
    series, times = np.random.default_rng(7).normal(size=(60, 25)), np.arange(60) * 2.0
    always, blocks = build_design([Condition.of("on", [-50], 500)], times), block_design(60, 2, 20)
    with pytest.raises(InputError, match="leave some time off"):
        fit_dlm([series], [always], TINY)
    with pytest.raises(InputError, match="Choose fewer regions"):
        fit_dlm([series], [blocks], TINY)
    with pytest.raises(InputError, match=r"No run has the driving condition 'tusk'.*task"):
        fit_dlm([series], [blocks], replace(TINY, conditions=("tusk",)))
    with pytest.raises(InputError, match="no edge could pass"):
        DLMSettings(surrogates=10)


@given(capacity=st.integers(2, 10), n_draws=st.integers(1, 200))
def test_thinned_draws_are_evenly_spaced_and_bounded(capacity, n_draws):
    store = ThinnedDraws(2 * capacity)
    for number in range(1, n_draws + 1):
        store.offer(np.array(number))
    spacing = int(store.draws[0])
    assert store.draws == list(range(spacing, n_draws + 1, spacing))
    assert min(capacity, n_draws) <= len(store.draws) < 2 * capacity
