"""The score of variable selection, against plain numpy."""

import numpy as np
import pytest
from scipy import ndimage, sparse

from bvs_core.calibration import NullMaps
from bvs_core.calibration.mean_field import SWEEPS, MeanFieldScore, relative_smoothness
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice

MASK = np.random.default_rng(0).random((7, 6, 5)) < 0.85


def plain_score(z, graph, temper, tempers, field):
    """One map's score, in float64 and in the graph's order."""
    degree = graph.adjacency.sum(axis=1) + graph.outside_weights
    coupling, signs = 3.2 / np.median(degree), np.array([[1], [-1]])
    evidence = tempers * (1.1 * signs * z + 0.1 * np.maximum(signs * z, 0) ** 2 - 1)
    prior, m = field - coupling * degree, np.zeros(len(z))
    for _ in range(SWEEPS):
        for colour in np.unique(graph.colours):
            odds = np.exp(evidence + prior + 2 * coupling * signs * (graph.adjacency @ m))
            m = np.where(graph.colours == colour, (odds[0] - odds[1]) / (1 + odds.sum(axis=0)), m)
    support = graph.adjacency @ m
    both = 1.7 * np.sqrt(temper) * evidence + 2 * coupling * signs * support
    sign = np.sign(both[0] - both[1])
    amplitude = np.clip(graph.adjacency @ (m * z) / (np.abs(support) + 0.5), 0, 4)
    leak = 0.9 * amplitude * np.maximum(0.95 * amplitude - sign * z, 0)
    return sign * np.maximum(both.max(axis=0) + prior - leak - 0.75 * np.log(temper), 0)


@pytest.mark.parametrize(("neighbours", "n_maps"), [(6, 16), (26, 3), (4, 1)])
def test_each_lane_matches_the_plain_score(neighbours, n_maps):
    rng, graph = np.random.default_rng(1), NeighbourGraph.from_mask(MASK, neighbours, (2, 2, 3))
    lattice, size = Lattice.of(graph, inactive_outside=True), graph.n_sites
    z = rng.normal(size=(size, n_maps)) + np.linspace(-5, 5, size)[:, None]
    smoothness, field = rng.uniform(0.7, 1.5, size), rng.uniform(-1, 0, size)
    field[::20] = -np.inf
    scorer = MeanFieldScore.of(lattice, 0.5, smoothness[lattice.order], field=field[lattice.order])

    scores = scorer(z.astype(np.float32))
    expected = [plain_score(each, graph, 0.5, 0.5 * smoothness**-1.25, field) for each in z.T]
    np.testing.assert_allclose(scores.T, expected, atol=0.02)
    assert scores.min() < -1 and scores.max() > 1 and not scores[::20].any()


def test_a_strong_voxel_beside_far_stronger_ones_keeps_its_score():
    graph, z = NeighbourGraph.from_mask(np.ones((5, 5, 5), bool)), np.full((125, 1), 30, np.float32)
    z[62], z[31] = 4, 0
    scores = MeanFieldScore.of(Lattice.of(graph, inactive_outside=True), 0.4)(z)
    assert scores[62] > 4 and scores[31] == 0


def test_sites_without_neighbours_are_scored_on_their_own_evidence():
    graph = NeighbourGraph.from_mask(np.eye(3, dtype=bool))
    scores = MeanFieldScore.of(Lattice.of(graph), 1.0)(np.array([[-4.0], [0], [4]], np.float32))
    np.testing.assert_allclose(scores[:, 0], [-8.5, 0, 8.5], rtol=1e-5)


def test_smoothness_follows_the_noise_and_treats_the_real_map_as_a_null_map():
    rng, graph = np.random.default_rng(2), NeighbourGraph.from_mask(np.ones((30, 12), bool))
    lattice, maps = Lattice.of(graph), rng.normal(size=(150, 30, 12))
    maps[:, 20:] = 3.5 * ndimage.gaussian_filter(maps[:, 20:], (0, 1, 1))
    maps = NullMaps.of(maps.reshape(150, -1)).z().T
    found, swapped = (
        lattice.to_graph_order(relative_smoothness(each[0], NullMaps.of(each[1:]), lattice))
        for each in (maps, maps[::-1])
    )

    summing, clipped = sparse.eye_array(360) + 0.75 * graph.adjacency, maps.clip(-3, 3).T
    summed, plain = (summing @ summing @ (x**2).sum(axis=1) for x in (summing @ clipped, clipped))
    np.testing.assert_allclose(found, summed / plain / np.median(summed / plain), rtol=1e-4)
    np.testing.assert_allclose(swapped, found, rtol=1e-4)
    assert np.median(found[260:]) > 2.5 * np.median(found[:220])
