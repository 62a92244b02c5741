"""Variable selection with null maps, on noise that neighbours share."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage

from bvs_core import InputError
from bvs_core.bvs import BVSSettings, fit_bvs, select_estimates
from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.decisions import DecisionRule
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.seeds import derive_seed

SHAPE = (12, 10, 8)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, bool))
A, B = Contrast("a", {"a": 1}), Contrast("b", {"b": 1})
FEW = CalibrationSettings(null_maps=64)
BRIEF = {"max_iterations": 80, "tolerance": 0.5}
TRUTH = np.zeros(SHAPE)
TRUTH[:5, :5, :4], TRUTH[7:, 5:, 4:] = 1, -1
TRUTH = TRUTH.ravel()


def simulate(noise_model="ar1"):
    """Condition a has an effect of each sign, and b has none."""
    conditions = [Condition.of("a", [20, 100, 180], 20), Condition.of("b", [60, 140, 210], 20)]
    design = build_design(conditions, 2.0 * np.arange(120))
    noise = np.random.default_rng(0).normal(size=(120, *SHAPE))
    noise = ndimage.gaussian_filter(noise, (0, 0.7, 0.7, 0.7), mode="wrap").reshape(120, -1)
    series = noise / noise.std() + design.task[:, :1] * TRUTH
    return pool_runs([prewhiten(series, design, NoiseSettings(noise_model=noise_model))])


@pytest.fixture(scope="module")
def statistics():
    return simulate()


@pytest.fixture(scope="module")
def default(statistics):
    return fit_bvs(statistics, [A], GRAPH, BVSSettings(**BRIEF), calibration=FEW)[0]


def assert_recovers(selection, rule=None):
    active = selection.decide(rule)
    assert np.mean(active[TRUTH != 0] == TRUTH[TRUTH != 0]) > 0.8
    assert np.mean(TRUTH[active != 0] == 0) < 0.1


def test_both_rules_find_both_signs(default):
    assert 0.2 < default.temper == default.calibration.temper < 0.4
    assert_recovers(default)
    assert_recovers(default, DecisionRule(fwe=0.05))
    by_probability = default.decide(DecisionRule(threshold=0.9)) != 0
    np.testing.assert_array_equal(by_probability, default.ppi > 0.9)


def test_results_depend_on_neither_threads_nor_other_contrasts(statistics, default):
    settings = BVSSettings(**BRIEF)
    _, again = fit_bvs(statistics, [B, A], GRAPH, settings, n_threads=2, calibration=FEW)
    np.testing.assert_array_equal(again.calibration.q, default.calibration.q)
    np.testing.assert_array_equal(again.ppi, default.ppi)


def test_estimates_with_null_maps_give_the_same(statistics, default):
    null_maps = subject_null_maps(statistics, [1, 0], 64, seed=derive_seed(0, "a"))
    estimates = [statistics.contrast([1, 0])]
    (found,) = select_estimates(estimates, GRAPH, BVSSettings(**BRIEF), null_maps=[null_maps])
    np.testing.assert_array_equal(found.calibration.q, default.calibration.q)
    with pytest.raises(InputError, match="one set of null maps for each"):
        select_estimates(estimates, GRAPH, null_maps=[])
    with pytest.raises(InputError, match="z needs null maps"):
        select_estimates(estimates, GRAPH, z=[TRUTH])


@pytest.mark.parametrize("change", [{"boundary": "free"}, {"theta": 0.5}, {"temper": 0.35}])
def test_the_spatial_prior_reaches_the_score(statistics, default, change):
    (found,) = fit_bvs(statistics, [A], GRAPH, BVSSettings(**BRIEF, **change), calibration=FEW)
    assert np.abs(found.calibration.score - default.calibration.score).max() > 0.3
    assert_recovers(found)


@pytest.mark.parametrize("change", [{"slab": "paper"}, {"selection": "joint"}, {"theta_max": 1.0}])
def test_other_models_are_tempered_and_keep_the_error_rates(statistics, default, change):
    (found,) = fit_bvs(statistics, [A], GRAPH, BVSSettings(**BRIEF, **change), calibration=FEW)
    np.testing.assert_array_equal(found.calibration.q, default.calibration.q)
    assert found.temper == pytest.approx(default.temper, rel=0.1)
    assert (np.abs(found.ppi - default.ppi) - 4 * np.hypot(found.mcse, default.mcse)).max() > 0.05


def test_an_integrated_noise_coefficient_is_calibrated():
    assert_recovers(fit_bvs(simulate("ar1-bayes"), [A], GRAPH, BVSSettings(**BRIEF))[0])


def test_a_prior_of_zero_excludes_a_voxel(statistics):
    settings, prior = BVSSettings(**BRIEF), 1.0 * (TRUTH <= 0)
    (found,) = fit_bvs(statistics, [A], GRAPH, settings, prior=prior, calibration=FEW)
    assert (found.calibration.q[TRUTH > 0] == 1).all()
    assert found.decide()[TRUTH < 0].mean() < -0.8


def test_without_null_maps_the_fit_is_the_untempered_unsigned_model(statistics):
    none = CalibrationSettings(null_maps=0)
    (plain,) = fit_bvs(statistics, [A], GRAPH, BVSSettings(**BRIEF), calibration=none)
    unsigned = BVSSettings(**BRIEF, model="unsigned", temper=1.0)
    np.testing.assert_array_equal(plain.ppi, fit_bvs(statistics, [A], GRAPH, unsigned)[0].ppi)
    assert plain.calibration is None and plain.temper == 1

    bare = pool_runs([replace(statistics.runs[0], residuals=None)])
    with pytest.warns(UserWarning, match="not calibrated"):
        assert fit_bvs(bare, [A], GRAPH, BVSSettings(**BRIEF))[0].calibration is None
    with pytest.raises(InputError, match="no residuals"):
        fit_bvs(bare, [A], GRAPH, calibration=FEW)
