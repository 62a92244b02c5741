import itertools
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import stats

from bvs_core.gmrf.lattice import GMRFLattice
from bvs_core.gmrf.trees import draw_forest
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import random_stream


def incidence(graph):
    identity = np.eye(graph.n_sites)
    return identity[graph.edges[:, 0]] - identity[graph.edges[:, 1]]


@pytest.mark.parametrize("max_steps", [None, 8])
def test_trees_come_in_proportion_to_their_weights_even_when_long_walks_are_dropped(max_steps):
    graph = NeighbourGraph.from_mask(np.ones((3, 2), bool))
    weights = np.array([0.2, 1, 3, 0.5, 2, 0.3, 1.5, 0], np.float32)
    trees = [
        edges
        for edges in itertools.combinations(range(7), 5)
        if np.linalg.matrix_rank(incidence(graph)[list(edges)]) == 5
    ]
    mass = np.array([np.prod(weights[list(tree)], dtype=float) for tree in trees])

    rng, lattice = random_stream(0), GMRFLattice.of(graph)
    draws = [draw_forest(rng, lattice, weights, max_steps) for _ in range(20_000)]
    counts = Counter(tuple(sorted(draw.tolist())) for draw in draws if draw is not None)
    assert (counts.total() < 15_000) == (max_steps is not None)
    expected = counts.total() * mass / mass.sum()
    assert stats.chisquare([counts[tree] for tree in trees], expected).pvalue > 0.001


@given(arrays(bool, (4, 3, 3), fill=st.nothing()).filter(np.any), st.integers(0, 99))
def test_a_forest_spans_every_island_without_a_cycle(mask, seed):
    graph, rng = NeighbourGraph.from_mask(mask), random_stream(seed)
    lattice = GMRFLattice.of(graph)
    weights = np.append(rng.uniform(0.1, 2, len(graph.edges)), 0).astype(np.float32)
    forest = draw_forest(rng, lattice, weights)
    assert len(forest) == lattice.rank
    if len(graph.edges):
        assert np.linalg.matrix_rank(incidence(graph)) == lattice.rank
        assert np.linalg.matrix_rank(incidence(graph)[forest]) == lattice.rank
