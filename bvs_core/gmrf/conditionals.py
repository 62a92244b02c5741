"""The full conditionals, each given the standard variates that it turns into a draw.

Equation numbers are Hughes and Schmid's.
"""

import math
from functools import cache

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel
from bvs_core.gmrf.lattice import Tables
from bvs_core.gmrf.state import State

_FAST = {"reassoc", "contract", "arcp", "nsz"}
# Keeps every edge's weight, and its reciprocal, within float32.
_SMALLEST_WEIGHT = 1e-30
# An effect lands this many times as far beyond its conditional mean as it was short of it, with
# just enough noise to keep its distribution. Smooth patterns then move nearly twice as fast.
_OVERSHOOT = 0.6
# The normal distribution function is interpolated in a table, to within 5e-7.
_TABLE_REACH, _TABLE_DENSITY = 8, 256


@kernel(fastmath=_FAST)
def sweep_fields(state: State, tables: Tables, normals: Floats, means: Floats, sds: Floats) -> None:
    """Update each effect given its neighbours (equation 5), noting its conditional mean and sd.

    The field u, whose precision is K, reads the same weights and so is updated in the same pass,
    unless it is empty. ``normals`` has a variate for each site of both.
    """
    effect, field, weights, roughness = state.effect, state.field, state.weights, state.roughness
    estimate, data_precision = state.estimate, state.data_precision
    neighbours, edge_ids = tables.neighbours, tables.edge_ids
    fresh = math.sqrt(1 - _OVERSHOOT**2)
    field_normals = normals[len(effect) :]
    for site in tables.order:
        total = pull = field_pull = 0.0
        for slot in range(len(tables.slots)):
            weight, other = weights[edge_ids[site, slot]], neighbours[site, slot]
            total += weight
            pull += weight * effect[other]
            if len(field):
                field_pull += weight * field[other]
        variance = 1 / (total / roughness + data_precision[site])
        mean = variance * (pull / roughness + data_precision[site] * estimate[site])
        sd = math.sqrt(variance)
        effect[site] = mean + _OVERSHOOT * (mean - effect[site]) + fresh * sd * normals[site]
        means[site], sds[site] = mean, sd
        if len(field) and total > 0:
            field[site] = (field_pull + math.sqrt(total) * field_normals[site]) / total


@kernel(fastmath=_FAST)
def draw_weights(state: State, tables: Tables, gammas: Floats) -> float:
    """Draw the weights, and return the effects' new quadratic form in K.

    With an empty field u this is equation 8.
    """
    effect, field, weights = state.effect, state.field, state.weights
    edges, length = tables.edges, tables.length
    energy = 0.0
    for edge in range(len(edges)):
        first, second = edges[edge, 0], edges[edge, 1]
        jump = (effect[first] - effect[second]) ** 2
        twice_rate = state.nu * length[edge] + jump / state.roughness
        if len(field):
            twice_rate += (field[first] - field[second]) ** 2
        weight = 2 * gammas[edge] / twice_rate + _SMALLEST_WEIGHT
        weights[edge] = weight
        energy += weight * jump
    return energy


@kernel()
def add_at(values: Floats, places: Ints, increments: Floats) -> None:
    """``values[places] += increments``, without the temporary arrays."""
    for index in range(len(places)):
        values[places[index]] += increments[index]


@cache
def normal_table() -> Floats:
    """The normal distribution function on a grid, for :func:`add_summaries`."""
    last = _TABLE_REACH * _TABLE_DENSITY
    steps = range(-last, last + 2)
    return np.array([math.erfc(-step / _TABLE_DENSITY / math.sqrt(2)) / 2 for step in steps])


@kernel(fastmath=_FAST, inline="always")
def _normal_cdf(z: float, table: Floats) -> float:
    place = (max(-_TABLE_REACH, min(_TABLE_REACH, z)) + _TABLE_REACH) * _TABLE_DENSITY
    cell = min(np.uint32(place), np.uint32(len(table) - 2))
    return table[cell] + (place - cell) * (table[cell + np.uint32(1)] - table[cell])


@kernel(fastmath=_FAST)
def add_summaries(sums: Floats, means: Floats, sds: Floats, size: float, table: Floats) -> None:
    """Add to (n_sites, 4) sums: mean, mean square, P(effect > size) and P(effect < -size)."""
    for site in range(len(means)):
        mean, sd = means[site], sds[site]
        sums[site, 0] += mean
        sums[site, 1] += mean**2 + sd**2
        sums[site, 2] += _normal_cdf((mean - size) / sd, table)
        sums[site, 3] += _normal_cdf((-mean - size) / sd, table)
