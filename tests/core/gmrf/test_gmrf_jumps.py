import numpy as np
import pytest

from bvs_core.gmrf.jumps import jump_leaves
from bvs_core.gmrf.lattice import GMRFLattice
from bvs_core.gmrf.state import State
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import random_stream


def test_a_leaf_visits_its_modes_and_parents_as_quadrature_says():
    # Site 0 may hang from 1, 2 or 3. Leaves 4 and 5 keep those from being leaves.
    edges = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [2, 3], [1, 4], [3, 5]])
    length = np.array([1, 1.5, 2, 1, 1, 1, 1])
    lattice = GMRFLattice.of(NeighbourGraph(edges, 1 / length, np.arange(6)))
    effect, field = np.array([0, 0.0, 0.3, 1.5, 0, 1.5]), np.array([0, 0.5, -1.0, 2, 0, 0])
    estimate, precision = np.array([4, 0, 0, 0, 0, 1.5]), np.ones(6)
    nu, roughness, forest = 0.5, 0.04, np.array([0, 3, 4, 5, 6], np.uint32)

    state = State(effect, field, np.ones(8, np.float32), forest, estimate, precision, nu, roughness)
    rng, draws = random_stream(0), []
    for _ in range(60_000):
        jump_leaves(rng, lattice, 0, state)
        draws.append((effect[0], field[0], forest[0]))
    effects, fields, parents = np.array(draws).T

    x, u = np.meshgrid(np.arange(-2, 10, 0.02), np.arange(-300, 300, 0.2), sparse=True)
    rates = np.array(
        [
            nu * length[j - 1] + (x - effect[j]) ** 2 / roughness + (u - field[j]) ** 2
            for j in (1, 2, 3)
        ]
    )
    mass = np.exp(-((x - 4) ** 2) / 2) * rates.prod(axis=0) ** (-nu / 2) / rates
    mass /= mass.sum()
    assert effects.mean() == pytest.approx(np.sum(mass * x), abs=0.03)
    assert np.mean(effects > 2.5) == pytest.approx(np.sum(mass * (x > 2.5)), abs=0.015)
    assert np.mean(abs(fields) > 5.1) == pytest.approx(np.sum(mass * (abs(u) > 5.1)), abs=0.015)
    shares = np.bincount(parents.astype(int)) / len(parents)
    np.testing.assert_allclose(shares, mass.sum(axis=(1, 2)), atol=0.015)
