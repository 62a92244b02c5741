"""Shared places, the two tests of a subject, and the pooled model's posterior."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import ndimage, special, stats

from bvs_core.bvs import BVSSettings
from bvs_core.bvs.model import SpatialModel
from bvs_core.calibration import CalibrationSettings, NullMaps
from bvs_core.compute import no_progress
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import HDPSettings, fit_hdp
from bvs_core.hdp.gibbs import fit_gibbs
from bvs_core.hdp.places import SharedPlaces
from bvs_core.hdp.pooled import effects_about_atoms, with_wide_atoms
from bvs_core.hdp.prior import Prior, SubjectCurves
from bvs_core.hdp.rates import _q_of_union, calibrate_subject
from bvs_core.hdp.z_map import ZMap

SHAPE = (16, 16, 12)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, dtype=bool))
SHARED, OWN = np.zeros((2, *SHAPE), dtype=bool)
SHARED[2:7, 2:7, 2:8], OWN[10:14, 10:14, 4:8] = True, True
SHARED, OWN = SHARED.ravel(), OWN.ravel()


def noise(n_maps, seed):
    """(n_maps, n_sites) of unit variance, with a correlation of about 0.4 between neighbours."""
    white = np.random.default_rng(seed).normal(size=(n_maps, *SHAPE))
    smooth = ndimage.gaussian_filter(white, (0, 0.57, 0.57, 0.57), mode="wrap")
    return smooth.reshape(n_maps, -1) / smooth.std()


@pytest.fixture(scope="module")
def group(student_summary):
    """12 subjects share a weak effect, 3 have none, and the last has a strong one elsewhere."""
    z = noise(16, 0) + np.array([1.6 * SHARED] * 12 + [0 * SHARED] * 3 + [-4.5 * OWN])
    null_maps = NullMaps.of(noise(79, 1))
    return [
        replace(student_summary(0.5 * own, 0.5), z_map=ZMap(own, 0.5 + 0 * own, 5, null_maps))
        for own in z
    ]


@pytest.fixture(scope="module")
def fit(group):
    return fit_hdp(group, [GRAPH] * 16)


def found(fit):
    return np.array([subject.calibration.q <= 0.05 for subject in fit.subjects])


def test_pooling_finds_a_weak_shared_effect_that_subjects_alone_miss(group, fit):
    alone = fit_hdp(group[:12], [GRAPH] * 12, HDPSettings(model="paper", max_iterations=8))
    assert alone.prevalence is None
    pooled = found(fit)[:12]
    assert pooled[:, SHARED].mean() > found(alone)[:, SHARED].mean() + 0.15
    assert pooled[:, ~SHARED].sum() < 0.05 * pooled.sum()
    assert fit.prevalence[SHARED].mean() == pytest.approx(0.75, abs=0.1)
    assert fit.prevalence[~SHARED].mean() < 0.02
    effects = np.array([subject.effect[SHARED] for subject in fit.subjects[:12]])
    assert effects.mean() == pytest.approx(0.8, rel=0.1)


def test_subjects_who_differ_are_not_lit_up_and_keep_their_own_activation(fit):
    for subject in fit.subjects[12:]:
        assert subject.tendency.conformity == 0 < 1 < fit.subjects[0].tendency.conformity
        assert subject.ppi[SHARED].mean() < 0.02
        assert subject.ppi[~SHARED & ~OWN].mean() < 0.02
    assert found(fit)[12:, SHARED].mean() < 0.01
    last = fit.subjects[-1]
    assert found(fit)[-1, OWN].mean() > 0.8
    assert last.effect[OWN].mean() == pytest.approx(-2.25, rel=0.1)
    assert special.expit(last.tendency.sparsity) == pytest.approx(OWN.mean(), rel=0.4)


def test_what_a_subject_is_told_does_not_depend_on_its_own_map(group):
    z, covered = [summary.z_map.z for summary in group], np.ones((16, GRAPH.n_sites), dtype=bool)
    one, other = (SharedPlaces([own, *z[1:]], covered).expected_of(0) for own in (z[0], 5 * z[15]))
    assert np.array_equal(one.shared, other.shared)
    assert np.array_equal(one.prevalence, other.prevalence)
    assert np.mean((one.shared > 0.5) == SHARED) > 0.99


def test_a_voxel_outside_a_mask_is_missing_and_not_inactive():
    z = noise(8, 2) - 4 * SHARED
    covered = np.ones(z.shape, dtype=bool)
    covered[:4, SHARED] = False
    places = SharedPlaces([own[inside] for own, inside in zip(z, covered, strict=True)], covered)
    assert places.prevalence()[SHARED].mean() > 0.9
    assert places.expected_of(7).shared[SHARED].mean() < -0.9


def test_shared_places_give_a_null_subject_no_more_than_the_error_rate():
    """Each of 40 maps is tested against the other 39. A valid rule passes at most a fifth."""
    keep = ndimage.binary_dilation(SHARED.reshape(SHAPE), iterations=2).ravel()
    maps, graph = NullMaps.of(noise(40, 3)[:, keep]), GRAPH.subgraph(keep)
    smallest = []
    for index, z in enumerate(maps.z().T):
        others = NullMaps(np.delete(maps.codes, index, axis=0))
        rates = calibrate_subject(z, others, graph, 0.99 * SHARED[keep])
        smallest.append([rates.q.min(), rates.p_fwe.min()])
    passed = np.count_nonzero(np.array(smallest) <= 0.2 + 1e-6, axis=0)
    assert (passed <= 8).all() and (passed >= 3).all()


def test_a_clear_effect_of_a_subjects_own_is_found_as_it_is_alone(group):
    z_map = group[-1].z_map
    alone, unshared, halved = (
        calibrate_subject(z_map.z, z_map.null_maps, GRAPH, shared)
        for shared in (None, 0.3 * SHARED, 1.0 * SHARED)
    )
    assert np.array_equal(alone.q, unshared.q)
    assert np.array_equal(halved.q <= 0.05, alone.q <= 0.05)
    assert halved.q.min() == 2 * alone.q.min()
    np.testing.assert_allclose(halved.p_fwe[OWN], np.minimum(2 * alone.p_fwe[OWN], 1))
    assert halved.smallest_rate == 2 * alone.smallest_rate


def test_a_subject_alone_has_the_rates_of_bvs(group):
    z, error, null_maps = group[-1].z_map.z, group[-1].z_map.error, group[-1].z_map.null_maps
    settings = BVSSettings().resolved(calibrated=True)
    bvs = SpatialModel(GRAPH, GRAPH.n_sites, settings, None, 0, 1, no_progress)
    (subject,) = fit_hdp(group[-1:], [GRAPH]).subjects
    assert np.array_equal(subject.calibration.q, bvs.calibrate(z, null_maps, error).q)


def test_voxels_that_both_tests_find_count_once():
    first = np.float32([0.01, 0.01, 0.04, 0.04, 1, 1])
    np.testing.assert_allclose(_q_of_union(first, first), [0.02, 0.02, 0.08, 0.08, 1, 1])
    apart = np.float32([1, 1, 1, 1, 0.03, 1])
    np.testing.assert_allclose(_q_of_union(first, apart), [0.02, 0.02, 0.04, 0.04, 0.03, 1])


def test_wide_atoms_under_odds_of_each_voxels_own_match_quadrature(student_summary):
    """With one atom, the posterior is a sum over 8 states and an integral over that atom."""
    estimate, error = np.array([1.6, 0.5, 0.9]), np.array([0.4, 0.5, 0.7])
    log_odds, coupling = np.array([-1.0, 0.5, -2.0]), 0.8 * 0.5
    curves = student_summary(estimate, error, dof=5000).curves
    plain = SubjectCurves.of(curves, NeighbourGraph.from_mask(np.ones((3, 1), dtype=bool)))
    chosen = HDPSettings(slab_variance=2, min_effect=0.4, coupling=0.8, max_iterations=2000)
    prior = replace(Prior.of([plain], chosen), n_atoms=1)
    wide = with_wide_atoms(plain, log_odds, temper=0.5)
    sampled = fit_gibbs(
        [wide], prior, replace(chosen, tolerance=1e-4), 0, n_threads=1, progress=no_progress
    )
    posterior = effects_about_atoms(sampled.subjects[0], curves)

    half = 0.4 + (np.arange(300) + 0.5) * 0.02
    atom, effect = np.r_[-half, half][:, None, None], np.linspace(-8, 8, 400)[:, None]
    data = stats.norm(estimate, error)
    density = stats.norm.pdf(effect, atom, error) * data.pdf(effect) / data.pdf(0) * 16 / 399
    factor, first, second = ((density * effect**power).sum(axis=1) for power in range(3))
    on = np.indices((2, 2, 2)).reshape(3, -1).T[:, None]
    mass = np.prod(np.where(on, factor * np.exp(log_odds), 1), axis=2, keepdims=True)
    mass *= np.exp(coupling * (on[..., 1:] & on[..., :-1]).sum(axis=2, keepdims=True))
    mass *= np.exp(-(atom[:, 0] ** 2) / 4)
    ppi, mean, square = (
        (mass * on * moment / factor).sum(axis=(0, 1)) / mass.sum()
        for moment in (factor, first, second)
    )
    np.testing.assert_allclose(posterior.ppi, ppi, atol=0.02)
    np.testing.assert_allclose(posterior.effect, mean, atol=0.03)
    np.testing.assert_allclose(posterior.sd, np.sqrt(square - mean**2), atol=0.03)


def test_intervals_cover_effects_of_all_sizes(student_summary):
    random = np.random.default_rng(0)
    truth = random.uniform(1.5, 4, (3, GRAPH.n_sites)) * SHARED
    summaries = [student_summary(own + 0.4 * random.normal(size=len(own)), 0.4) for own in truth]
    subjects = fit_hdp(summaries, [GRAPH] * 3, HDPSettings(model="pooled")).subjects
    misses = np.array(
        [(s.effect - own)[SHARED] / s.sd[SHARED] for s, own in zip(subjects, truth, strict=True)]
    )
    assert 0.92 < np.mean(np.abs(misses) < 1.96) < 0.99


def test_voxels_that_cannot_be_matched_and_missing_null_maps_are_reported(group, student_summary):
    line = NeighbourGraph.from_mask(np.ones((5, 1), dtype=bool))
    unlike = [group[0], student_summary(np.zeros(5), 1.0)], [GRAPH, line]
    fit = fit_hdp(*unlike, HDPSettings(model="pooled"))
    assert fit.prevalence is None and fit.subjects[0].calibration is None
    assert "1 of 2 summaries hold no null maps" in fit.warnings[0]
    assert "Places are not pooled" in fit.warnings[1]
    with pytest.raises(InputError, match="covered needs a row"):
        fit_hdp(group[:2], [GRAPH] * 2, covered=np.ones((2, 7), dtype=bool))
    more = fit_hdp(group[:1], [GRAPH], calibration=CalibrationSettings(null_maps=100))
    assert "Only 79 null maps" in more.warnings[0]


def test_a_hub_of_a_mesh_does_not_weaken_the_coupling(student_summary):
    ring = np.column_stack([np.arange(1, 31), np.arange(1, 31) % 30 + 1])
    spokes = np.column_stack([np.zeros(30, int), np.arange(1, 31)])
    wheel = NeighbourGraph.from_edges(np.vstack([ring, spokes]), 31)
    assert fit_hdp([student_summary(np.zeros(31), 1.0)], [wheel]).prior.coupling == pytest.approx(
        0.3
    )
