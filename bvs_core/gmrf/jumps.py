"""Jumps between modes, for the exact sampler.

A noisy voxel whose estimate is far from its neighbours has two modes: it goes with them, or it is
cut loose and follows its own data. To change mode by Gibbs steps, its effect, its u, its weights
and the forest all have to creep there together. At a leaf of the forest they can move at once.
With its weights and its choice of parent summed out, a leaf's effect and u have the density::

    likelihood * prod(r_j ** (-nu / 2)) * sum(1 / r_j)
    r_j = nu * length_j + (effect - effect_j)**2 / tau^2 + (u - u_j)**2

over its neighbours j. A Metropolis step proposes a point near its estimate or near a neighbour.
"""

import math
from typing import NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel
from bvs_core.gmrf.lattice import GMRFLattice, Tables
from bvs_core.gmrf.state import State

# A jump is tried where some neighbour is this many standard errors from the site's estimate, or
# the neighbours span this many tau. Neither involves the site's own state, so the step is exact.
_FAR_IN_ERRORS, _WIDE_IN_TAU = 3.0, 6.0


class _Leaf(NamedTuple):
    """A leaf's data, and the means of its neighbours. Effects are in units of tau."""

    estimate: float
    precision: float
    mean_effect: float
    mean_field: float


def jump_leaves(rng: np.random.Generator, lattice: GMRFLattice, colour: int, state: State) -> None:
    """Update effect, u and parent at one colour's contested leaves.

    Sites of one colour are never neighbours, so no jump changes what another sees. The weights are
    summed out here, so the caller must draw them next.
    """
    sites = _contested(lattice.colours[colour], lattice.tables, state)
    _jump_sites(rng, sites, lattice.tables, state)


@kernel(fastmath=True)
def _contested(sites: Ints, tables: Tables, state: State) -> Ints:
    """Those of the sites that may have more than one mode."""
    effect, estimate, data_precision = state.effect, state.estimate, state.data_precision
    neighbours, tau = tables.neighbours, math.sqrt(state.roughness)
    chosen, count = np.empty_like(sites), 0
    for site in sites:
        first = neighbours[site, 0]
        low = high = effect[first]
        for slot in range(1, len(tables.slots)):
            other = neighbours[site, slot]
            value = effect[other if other != site else first]
            low, high = min(low, value), max(high, value)
        farthest = max(high - estimate[site], estimate[site] - low)
        far = farthest**2 * data_precision[site] > _FAR_IN_ERRORS**2
        wide = high - low > _WIDE_IN_TAU * tau
        if far or wide:
            chosen[count] = site
            count += 1
    return chosen[:count]


@kernel()
def _jump_sites(rng: np.random.Generator, sites: Ints, tables: Tables, state: State) -> None:
    """Let those of the sites jump that are leaves of the forest."""
    effect, field, forest = state.effect, state.field, state.forest
    length, neighbours, edge_ids = tables.length, tables.neighbours, tables.edge_ids
    nu, tau = state.nu, math.sqrt(state.roughness)
    # This holds where each edge stands in the forest, counted from 1, and 0 for other edges.
    place = np.zeros(len(length) + 1, np.uint32)
    for index in range(len(forest)):
        place[forest[index]] = index + 1
    ties = np.empty((neighbours.shape[1], 3))
    for site in sites:
        degree = stem = 0
        for slot in range(len(ties)):
            if place[edge_ids[site, slot]]:
                degree += 1
                stem = place[edge_ids[site, slot]] - 1
        if degree != 1:
            continue
        count, total_effect, total_field = 0, 0.0, 0.0
        while count < len(ties) and neighbours[site, count] != site:
            other = neighbours[site, count]
            ties[count, 0], ties[count, 1] = effect[other] / tau, field[other]
            ties[count, 2] = nu * length[edge_ids[site, count]]
            total_effect += ties[count, 0]
            total_field += ties[count, 1]
            count += 1
        leaf = _Leaf(
            estimate=state.estimate[site] / tau,
            precision=state.data_precision[site] * tau**2,
            mean_effect=total_effect / count,
            mean_field=total_field / count,
        )
        new_effect, new_field, parent = _jump(
            rng, effect[site] / tau, field[site], leaf, ties[:count], nu
        )
        effect[site], field[site] = new_effect * tau, new_field
        forest[stem] = edge_ids[site, parent]


@kernel()
def _jump(
    rng: np.random.Generator, effect: float, field: float, leaf: _Leaf, ties: Floats, nu: float
) -> tuple[float, float, int]:
    """A leaf's next effect, u and parent. A row of ``ties`` is effect_j, u_j and nu * length_j."""
    if rng.random() < 0.5:
        new_effect = leaf.estimate + rng.standard_normal() / math.sqrt(leaf.precision)
        spread = math.sqrt(_field_variance(new_effect, leaf))
        new_field = leaf.mean_field + spread * rng.standard_normal()
    else:
        # This proposal has the density nu * length / (pi * r**2) about one neighbour.
        slot = int(rng.random() * len(ties))
        radius = math.sqrt(ties[slot, 2] * (1 / (1 - rng.random()) - 1))
        angle = 2 * math.pi * rng.random()
        new_effect = ties[slot, 0] + radius * math.cos(angle)
        new_field = ties[slot, 1] + radius * math.sin(angle)
    needed = rng.random() * _importance(effect, field, leaf, ties, nu)
    if _importance(new_effect, new_field, leaf, ties, nu) > needed:
        effect, field = new_effect, new_field

    total = 0.0
    for slot in range(len(ties)):
        total += 1 / _rate(effect, field, ties, slot)
    remaining = total * rng.random()
    for slot in range(len(ties) - 1):
        remaining -= 1 / _rate(effect, field, ties, slot)
        if remaining < 0:
            return effect, field, slot
    return effect, field, len(ties) - 1


@kernel()
def _importance(effect: float, field: float, leaf: _Leaf, ties: Floats, nu: float) -> float:
    """A leaf's density over that of the proposal, up to a constant."""
    product, parents, near_neighbour = 1.0, 0.0, 0.0
    for slot in range(len(ties)):
        inverse = 1 / _rate(effect, field, ties, slot)
        product *= inverse
        parents += inverse
        near_neighbour += ties[slot, 2] * inverse**2 / (math.pi * len(ties))
    likelihood = math.exp(-leaf.precision * (effect - leaf.estimate) ** 2 / 2)
    variance = _field_variance(effect, leaf)
    near_estimate = likelihood * math.exp(-((field - leaf.mean_field) ** 2) / (2 * variance))
    near_estimate *= math.sqrt(leaf.precision / variance) / (2 * math.pi)
    return likelihood * product ** (nu / 2) * parents / (near_neighbour + near_estimate)


@kernel(inline="always")
def _rate(effect: float, field: float, ties: Floats, slot: int) -> float:
    return ties[slot, 2] + (effect - ties[slot, 0]) ** 2 + (field - ties[slot, 1]) ** 2


@kernel(inline="always")
def _field_variance(effect: float, leaf: _Leaf) -> float:
    """The variance of a proposed u, which is held more loosely far from the neighbours' effects."""
    return (1 + (effect - leaf.mean_effect) ** 2) / 2
