"""Random spanning forests, by Wilson's loop-erased walks."""

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel
from bvs_core.gmrf.lattice import GMRFLattice, Tables

# A whole brain takes about 10 steps a site.
_STEPS_PER_SITE = 400
_SPARE_STEPS = 100_000


def draw_forest(
    rng: np.random.Generator, lattice: GMRFLattice, weights: Floats, max_steps: int | None = None
) -> Ints | None:
    """The (rank,) edges of a forest, drawn in proportion to the product of their weights.

    A walk can be trapped for very long behind tiny weights, so after ``max_steps`` this gives up
    and returns None. The loops that were erased are independent of the forest that remains, so
    giving up favours no forest: a chain that then keeps its old one stays exact.
    """
    if max_steps is None:
        max_steps = _SPARE_STEPS + _STEPS_PER_SITE * len(lattice.component)
    odds, roots = _step_odds(lattice.tables, weights, lattice.component, lattice.n_components)
    forest = np.empty(lattice.rank, np.uint32)
    found = _wilson(rng, lattice.tables, odds, roots, max_steps, forest)
    return forest if found else None


@kernel()
def _step_odds(
    tables: Tables, weights: Floats, component: Ints, n_components: int
) -> tuple[Floats, Ints]:
    """Cumulative probabilities of each site's steps, and each component's root.

    Any root gives the same distribution. The most strongly tied site is found soonest.
    """
    edge_ids = tables.edge_ids
    n_sites, width = len(edge_ids), len(tables.slots)
    odds = np.empty((n_sites, width), np.float32)
    roots = np.empty(n_components, np.uint32)
    strongest = np.full(n_components, -1.0)
    for site in range(n_sites):
        total = np.float32(0)
        for slot in range(width):
            total += weights[edge_ids[site, slot]]
            odds[site, slot] = total
        for slot in range(width):
            odds[site, slot] /= total
        if total > strongest[component[site]]:
            strongest[component[site]] = total
            roots[component[site]] = site
    return odds, roots


@kernel()
def _wilson(
    rng: np.random.Generator,
    tables: Tables,
    odds: Floats,
    roots: Ints,
    max_steps: int,
    forest: Ints,
) -> bool:
    """Walk from each site to the forest so far. Keeping only last exits erases the loops."""
    neighbours, edge_ids = tables.neighbours, tables.edge_ids
    n_sites, width = len(edge_ids), len(tables.slots)
    joined = np.zeros(n_sites, np.bool_)
    for root in roots:
        joined[root] = True
    last_exit = np.empty(n_sites, np.uint32)
    n_found = 0
    for start in range(n_sites):
        site = np.uint32(start)
        while not joined[site]:
            max_steps -= 1
            if max_steps < 0:
                return False
            chance = rng.random()
            # Counting the slots passed over is faster than a search, which would branch.
            slot = 0
            for passed in range(width - 1):
                slot += odds[site, passed] <= chance
            last_exit[site] = slot
            site = neighbours[site, np.uint32(slot)]
        site = np.uint32(start)
        while not joined[site]:
            joined[site] = True
            forest[n_found] = edge_ids[site, last_exit[site]]
            n_found += 1
            site = neighbours[site, last_exit[site]]
    return True
