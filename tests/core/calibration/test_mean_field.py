"""The score of variable selection, against plain numpy."""

import numpy as np
import pytest
from scipy import ndimage, sparse, stats

from bvs_core.calibration import NullMaps
from bvs_core.calibration.mean_field import (
    GROUP_SCORE,
    SUBJECT_SCORE,
    SWEEPS,
    MeanFieldScore,
    calibrate_selection,
)
from bvs_core.calibration.smoothness import real_map_weight, relative_smoothness
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice

MASK = np.random.default_rng(0).random((7, 6, 5)) < 0.85


def rough_exp(x):
    """Straight lines between the powers of 2."""
    fraction, whole = np.modf(np.maximum(x, -60) / np.log(2) + 100)
    return 0.97 * (1 + fraction) * 2 ** (whole - 100)


def plain_score(z, graph, model, temper, tempers, size, field, largest_shift):
    """One map's score, in float64 and in the graph's order."""
    shift = np.clip(stats.trim_mean(z, 0.25), -largest_shift, largest_shift)
    z = np.where(z * shift > 0, np.sign(z) * np.maximum(np.abs(z) - abs(shift), 0), z)
    degree = graph.adjacency.sum(axis=1) + graph.outside_weights
    coupling, signs = model.coupling / np.median(degree), np.array([[1], [-1]])
    evidence = tempers * (signs * z * (model.slope * size + model.curvature * np.abs(z)) - size**2)
    prior, m = field + model.field - coupling * degree, np.zeros(len(z))
    for _ in range(SWEEPS):
        for colour in np.unique(graph.colours):
            odds = rough_exp(evidence + prior + 2 * coupling * signs * (graph.adjacency @ m))
            m = np.where(graph.colours == colour, (odds[0] - odds[1]) / (1 + odds.sum(axis=0)), m)
    support = graph.adjacency @ m
    both = model.own_weight * np.sqrt(temper) * evidence + 2 * coupling * signs * support
    sign = np.sign(both[0] - both[1])
    amplitude = np.clip(graph.adjacency @ (m * z) / (np.abs(support) + 0.5), 0, 4)
    leak = model.leak_penalty * amplitude * np.maximum(0.95 * amplitude - sign * z, 0)
    return sign * np.maximum(both.max(axis=0) + prior - leak - 0.75 * np.log(temper), 0)


def test_the_rough_exponential_is_within_3_percent():
    x = np.linspace(-20, 20, 1001)
    np.testing.assert_allclose(rough_exp(x), np.exp(x), rtol=0.0301)


@pytest.mark.parametrize(
    ("neighbours", "n_maps", "model"),
    [(6, 16, SUBJECT_SCORE), (26, 3, GROUP_SCORE), (4, 1, SUBJECT_SCORE)],
)
def test_each_lane_matches_the_plain_score(neighbours, n_maps, model):
    rng, graph = np.random.default_rng(1), NeighbourGraph.from_mask(MASK, neighbours, (2, 2, 3))
    lattice, n_sites = Lattice.of(graph, inactive_outside=True), graph.n_sites
    z = rng.normal(rng.normal(0, 0.5, n_maps), size=(n_sites, n_maps))
    z += np.linspace(-5, 5, n_sites)[:, None]
    smoothness, size = rng.uniform(0.7, 1.5, (2, n_sites))
    field = rng.uniform(-1, 0, n_sites)
    field[::20] = -np.inf
    arrays = {"smoothness": smoothness, "size": size, "field": field}
    ordered = {name: values[lattice.order] for name, values in arrays.items()}
    scorer = MeanFieldScore.of(lattice, 0.5, model, largest_shift=0.4, **ordered)

    scorer(np.ones((n_sites, 2), np.float32))  # Its work arrays are used again.
    scores = scorer(z.astype(np.float32))
    expected = [
        plain_score(each, graph, model, 0.5, 0.5 / smoothness, size, field, 0.4) for each in z.T
    ]
    np.testing.assert_allclose(scores.T, expected, atol=0.01)
    assert scores.min() < -1 and scores.max() > 1 and not scores[::20].any()


def test_a_widespread_activation_gives_the_other_voxels_no_score_of_the_other_sign():
    graph, z = NeighbourGraph.from_mask(np.ones((10, 10), bool)), np.zeros((100, 1), np.float32)
    z[:80] = 6
    scores = MeanFieldScore.of(Lattice.of(graph), 1.0, largest_shift=4)(z)
    assert scores[:80].min() > 0 and scores[80:].min() == 0


def test_a_strong_voxel_beside_far_stronger_ones_keeps_its_score():
    graph, z = NeighbourGraph.from_mask(np.ones((5, 5, 5), bool)), np.full((125, 1), 30, np.float32)
    z[62], z[31] = 4, 0
    scores = MeanFieldScore.of(Lattice.of(graph, inactive_outside=True), 0.4)(z)
    assert scores[62] > 4 and scores[31] == 0


def test_sites_without_neighbours_are_scored_on_their_own_evidence():
    graph = NeighbourGraph.from_mask(np.eye(3, dtype=bool))
    scores = MeanFieldScore.of(Lattice.of(graph), 1.0)(np.array([[-4.0], [0], [4]], np.float32))
    expected = 2 * (1.2 * 4 + 0.18 * 16 - 1) + 0.3
    np.testing.assert_allclose(scores[[0, 2], 0], [-expected, expected], rtol=1e-5)
    assert scores[1] == 0


def test_smoothness_follows_the_noise_and_matches_sparse_algebra():
    rng, graph = np.random.default_rng(2), NeighbourGraph.from_mask(np.ones((30, 12), bool))
    maps = rng.normal(size=(150, 30, 12))
    maps[:, 20:] = 3.5 * ndimage.gaussian_filter(maps[:, 20:], (0, 1, 1))
    maps = NullMaps.of(maps.reshape(150, -1)).z().T
    null_maps = NullMaps.of(maps[1:])
    found = relative_smoothness(maps[0], null_maps, graph)

    weights = np.r_[real_map_weight(null_maps), np.ones(149)]
    summing, clipped = sparse.eye_array(360) + 0.75 * graph.adjacency, maps.clip(-3, 3).T
    summed, plain = (summing @ summing @ (x**2 @ weights) for x in (summing @ clipped, clipped))
    np.testing.assert_allclose(found, summed / plain / np.median(summed / plain), rtol=1e-4)
    assert np.median(found[260:]) > 2.5 * np.median(found[:220])


def mixtures(patterns, n_maps, rng):
    mixes = rng.normal(size=(n_maps, len(patterns)))
    return NullMaps.of(mixes / np.linalg.norm(mixes, axis=1, keepdims=True) @ patterns)


def test_the_real_map_weighs_as_much_as_one_of_the_null_maps_patterns():
    rng = np.random.default_rng(3)
    unrelated = rng.normal(size=(200, 3000))
    assert real_map_weight(NullMaps.of(unrelated)) == pytest.approx(1, abs=0.1)
    assert real_map_weight(mixtures(unrelated[:20], 200, rng)) == pytest.approx(11, rel=0.05)


def test_a_new_pattern_of_noise_does_not_outscore_mixtures_of_a_few_others():
    """With a weight of 1 for the real map, a third of these maps have a discovery."""
    rng, graph = np.random.default_rng(4), NeighbourGraph.from_mask(np.ones((40, 40), bool))
    lattice, n_found = Lattice.of(graph, inactive_outside=True), 0
    for _ in range(60):
        patterns = ndimage.gaussian_filter(rng.normal(size=(11, 40, 40)), (0, 2, 2), mode="wrap")
        patterns = patterns / patterns.std() + rng.normal(size=patterns.shape)
        z, *others = patterns.reshape(11, -1) / patterns.std()
        null_maps = mixtures(np.array(others), 96, rng)
        n_found += calibrate_selection(z, null_maps, graph, lattice, temper=0.3).q.min() <= 0.05
    assert n_found <= 7
