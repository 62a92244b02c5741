"""Error rates from null maps, against plain counting and against scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage, stats

from bvs_core import InputError
from bvs_core.calibration import NullMaps, calibrate, choose_temper, t_to_z
from bvs_core.decisions import DecisionRule
from bvs_core.graph import NeighbourGraph

SHAPE = (12, 10)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, bool))


def itself(z):
    return z


def clumped_maps(n_maps, rng):
    """Smooth maps with shifts of their own, on the null maps' grid of values."""
    maps = ndimage.gaussian_filter(rng.normal(size=(n_maps, *SHAPE)), (0, 1, 1)).reshape(n_maps, -1)
    return NullMaps.of(2.5 * maps + rng.normal(0, 0.4, (n_maps, 1))).z().T


@pytest.mark.parametrize("dof", [2, 15, 300, np.inf])
def test_null_maps_hold_z_to_within_half_a_step(dof):
    t = np.random.default_rng(0).standard_t(3, (5, 400))
    z = np.clip(np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), dof)), -127 / 16, 127 / 16)
    np.testing.assert_allclose(NullMaps.of(t, dof).z().T, z, atol=1 / 32 + 1e-3)
    assert np.isfinite(t_to_z(np.array([-1e300, 1e300]), dof)).all()


def test_q_matches_plain_counting():
    maps = clumped_maps(40, np.random.default_rng(1))
    maps[0, :30] += 4
    levels = np.unique(np.abs(maps))
    counts = (np.abs(maps)[:, :, None] >= levels).sum(axis=1)
    capped = np.array([np.minimum(counts, own).mean(axis=0) for own in counts])
    rates = np.where(counts > 0, capped / np.maximum(counts, 1), 1)
    share_as_good = np.mean(rates.min(axis=1) <= rates[0].min())
    expected = [max(rates[0, levels <= abs(z)].min(), share_as_good) for z in maps[0]]

    found = calibrate(maps[0], NullMaps.of(maps[1:]), GRAPH, itself)
    np.testing.assert_allclose(found.q, expected, rtol=1e-6)
    assert found.q.min() <= 0.05 < found.q.max()


def test_clusters_and_their_p_match_scipy():
    def masses(z):
        parts = []
        for excess in (z - 1.2, -z - 1.2):
            labels, count = ndimage.label(excess.reshape(SHAPE) > 0)
            parts.append(ndimage.sum_labels(excess, labels.ravel(), range(1, count + 1)))
        return np.sort(np.concatenate(parts))[::-1]

    maps = clumped_maps(50, np.random.default_rng(2))
    maps[0, :20] += 2
    maps[0, 20:30] -= 3
    largest = np.array([masses(z).max(initial=0) for z in maps[1:]])
    found = calibrate(maps[0], NullMaps.of(maps[1:]), GRAPH, itself, cluster_threshold=1.2)

    own = np.bincount(found.clusters, np.abs(maps[0]) - 1.2)[1:]
    np.testing.assert_allclose(own, masses(maps[0]), rtol=1e-5)
    expected = [(1 + np.sum(largest >= mass - 1e-5)) / 50 for mass in own]
    np.testing.assert_allclose(found.cluster_p_fwe, expected)
    assert (found.p_fwe[np.abs(maps[0]) < 1.2] == 1).all()


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 2**32))
def test_of_exchangeable_maps_at_most_the_rate_have_a_discovery(seed):
    """Each map takes its turn as the real one, so the bound is exact and not a matter of chance."""
    maps = clumped_maps(20, np.random.default_rng(seed))
    fits = [
        calibrate(z, NullMaps.of(np.delete(maps, index, axis=0)), GRAPH, itself)
        for index, z in enumerate(maps)
    ]
    for rate in (0.05, 0.1, 0.25):
        for rule in (DecisionRule(fdr=rate), DecisionRule(fwe=rate)):
            assert sum(rule.decide(f.q, f.score, f).any() for f in fits) <= round(20 * rate)
    assert min(fit.p_fwe.min() for fit in fits) == 0.05


def test_with_independent_sites_q_is_near_benjamini_and_hochbergs():
    rng, graph = np.random.default_rng(3), NeighbourGraph.from_mask(np.ones((50, 40), bool))
    z = np.round(16 * (rng.normal(size=2000) + 3 * (np.arange(2000) < 1200))) / 16
    found = calibrate(z, NullMaps.of(rng.normal(size=(200, 2000))), graph, itself)
    expected = stats.false_discovery_control(2 * stats.norm.sf(np.maximum(np.abs(z) - 1 / 32, 0)))
    np.testing.assert_allclose(found.q[expected < 0.3], expected[expected < 0.3], atol=0.007)


def test_the_temper_is_the_inverse_inflation_of_a_neighbourhoods_sum():
    rng, ring = np.random.default_rng(4), np.column_stack([range(900), np.roll(range(900), 1)])
    graph, white = NeighbourGraph.from_edges(ring, 900), rng.normal(size=(100, 900))
    # Correlations of 1/2 at lag 1 give a sum of three a variance of 5.
    shared = (white + np.roll(white, 1, axis=1)) / np.sqrt(2)
    assert choose_temper(NullMaps.of(white), graph) > 0.98
    assert choose_temper(NullMaps.of(shared), graph) == pytest.approx(3 / 5, rel=0.02)
    assert choose_temper(NullMaps.of(1.5 * white), graph) == pytest.approx(1.2 / 2.25, rel=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda maps: NullMaps.of(np.full((2, 3), np.nan)), "must be finite"),
        (lambda maps: NullMaps(np.zeros((2, 3))), "int8"),
        (lambda maps: calibrate(np.zeros(7), maps, GRAPH, itself), "must agree"),
        (lambda maps: calibrate(np.full(120, np.inf), maps, GRAPH, itself), "must be finite"),
        (lambda maps: calibrate(np.ones(120), maps, GRAPH, lambda z: z * np.nan), "no NaN"),
        (
            lambda maps: calibrate(np.ones(120), maps, GRAPH, itself, cluster_threshold=-1),
            "at least 0",
        ),
        (lambda maps: choose_temper(NullMaps.of(np.zeros((3, 120))), GRAPH), "zero everywhere"),
        (lambda maps: DecisionRule().resolved(18), "at least 19 null maps"),
        (lambda maps: DecisionRule(fwe=0.01).resolved(98), "at least 99 null maps"),
        (lambda maps: DecisionRule(fwe=0.05).decide(np.ones(2), np.ones(2)), "needs null maps"),
        (lambda maps: DecisionRule(fwe=0.05, fdr=0.05), "either fdr or fwe"),
    ],
)
def test_what_cannot_be_calibrated_is_refused(call, message):
    with pytest.raises(InputError, match=message):
        call(NullMaps.of(np.ones((3, 120))))


def test_counting_the_leak_keeps_a_smoothing_score_off_the_rim():
    def smoothed(z):
        return z + graph.adjacency @ z

    rng, graph = np.random.default_rng(5), NeighbourGraph.from_mask(np.ones((60, 60), bool))
    truth = (np.indices((60, 60))[0] % 12 < 2).ravel()
    z, null_maps = rng.normal(size=3600) + 4 * truth, NullMaps.of(rng.normal(size=(64, 3600)))
    plain, counted = (
        calibrate(z, null_maps, graph, smoothed, count_leak=count).q for count in (False, True)
    )
    assert (counted >= plain).all() and np.mean(counted[truth] <= 0.05) > 0.95
    assert np.mean(~truth[counted <= 0.05]) < 0.1 < 0.15 < np.mean(~truth[plain <= 0.05])
