"""One Gibbs sweep beside a plain compiled loop, on one core. About 15 seconds."""

import time

import numba
import numpy as np

from benchmarks.measure import print_table
from bids_app.demo.anatomy import mni_anatomy
from bvs_core.bvs.replica_lanes import REPLICAS
from bvs_core.bvs.replicas import ReplicaChain
from bvs_core.bvs.slab import SMALLEST_SCALE, Slab
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.field import IsingField
from bvs_core.ising.lattice import Lattice


@numba.njit
def plain_sweep(starts, neighbours, weights, log_odds, coupling, state, chance, rng):
    for site in range(len(state)):
        pull = 0.0
        for entry in range(starts[site], starts[site + 1]):
            pull += weights[entry] * (2 * state[neighbours[entry]] - 1)
        chance[site] = 1 / (1 + np.exp(-log_odds[site] - coupling * pull))
        state[site] = rng.random() < chance[site]


def seconds(step, *arguments):
    """CPU seconds of one step: the least of five timings of 20, after 20 to settle."""
    timings = []
    for _ in range(6):
        start = time.process_time()
        for _ in range(20):
            step(*arguments)
        timings.append((time.process_time() - start) / 20)
    return min(timings[1:])


def main():
    mask, rng, rows = mni_anatomy(2).mask, np.random.default_rng(0), []
    size = int(mask.sum())
    null = ContrastEstimate(rng.normal(size=size), np.ones(size), np.full(size, 280.0), 280)
    log_odds = Slab(SMALLEST_SCALE).weigh(null)[0]
    for neighbours, coupling in ((6, 0.45), (6, 0.6), (6, 0.9), (26, 0.2)):
        graph = NeighbourGraph.from_mask(mask, neighbours)
        lattice, matrix = Lattice.of(graph), graph.adjacency
        field = IsingField(lattice, log_odds[lattice.order].astype("f4"), np.zeros(size, "u1"), 0)
        field.coupling, state, chance = coupling, np.zeros(size, np.int8), np.empty(size)
        table = matrix.indptr, matrix.indices, matrix.data
        plain = seconds(plain_sweep, *table, log_odds, coupling, state, chance, rng)
        tuned = seconds(field.sweep)
        assert abs(chance.mean() - field.chance.mean()) < 0.003
        chain = ReplicaChain(np.tile(field.log_odds, (3, 1, 1)), lattice, coupling, 0, 0)
        replica = seconds(chain.advance, 2) / (2 * REPLICAS)
        assert abs(chance.mean() - chain.advance(2)[0].mean()) < 0.003
        rows.append(
            [neighbours, coupling, *(f"{1e9 * t / size:.1f}" for t in (plain, tuned, replica))]
        )
    print_table(["Neighbours", "Theta", "Plain loop", "Single chain", "Each of 8 replicas"], rows)


if __name__ == "__main__":
    main()
