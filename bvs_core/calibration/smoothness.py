"""How smooth the noise is around each site, from a map and its null maps.

Noise is far smoother in some places than in others, and with one temper for all, those places
would set the threshold. Smoothness is the variance of z summed with its neighbours, over that of z.
Values are clipped, so that an activation counts for little.

A map's own noise raises the smoothness just where that map is extreme, and so lowers its scores.
The real map must feel this as much as a null map does, or it would outscore them too often. Null
maps are mixtures of a few dozen patterns, so each is also present in all the others. The real map
therefore counts as a dozen null maps, say, and not as one.
"""

from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.lanes import LANES, as_rows, larger, load, smaller, sum_of_lanes
from bvs_core.calibration.null_maps import NullMaps
from bvs_core.compute import blocks, kernel, thread_map
from bvs_core.graph import NeighbourGraph

# In a sum, the neighbours together weigh this much, and the site 1.
_NEIGHBOURS_SHARE = 3.0
_LARGEST_Z = 3.0
_MAPS_FOR_WEIGHT, _SITES_FOR_WEIGHT = 64, 4000


def relative_smoothness(
    z: Floats, null_maps: NullMaps, graph: NeighbourGraph, n_threads: int = 1
) -> Floats:
    """(n_sites,) the smoothness of the noise, over the median site's."""
    adjacency = graph.adjacency.astype(np.float32)
    adjacency *= np.float32(_NEIGHBOURS_SHARE / max(np.median(adjacency.sum(axis=1)), 1e-3))
    rows = adjacency.indptr.astype(np.uint32), adjacency.indices.astype(np.uint32), adjacency.data

    def squares(maps: Floats) -> Floats:
        sums = np.empty((len(maps), 2), np.float32)
        _sum_squares(*rows, as_rows(maps), sums)
        return sums

    totals, batches = (
        real_map_weight(null_maps) * squares(z[:, None]),
        blocks(null_maps.n_maps, LANES),
    )
    # A few batches at a time, so that memory does not grow with the number of maps.
    for some in blocks(len(batches), 16):
        totals += sum(thread_map(lambda maps: squares(null_maps.z(maps)), batches[some], n_threads))
    for _ in range(2):
        totals += adjacency @ totals
    summed, plain = totals.T
    smoothness = np.divide(summed, plain, out=np.ones_like(summed), where=plain > 0)
    return smoothness / max(np.median(smoothness), 1e-3)


def real_map_weight(null_maps: NullMaps) -> float:
    """How often a null map's pattern is present in all of them together.

    That is the sum of its squared correlations with each: 1 for unrelated maps, and about
    ``n_maps / k`` for mixtures of k patterns.
    """
    step = -(-null_maps.n_sites // _SITES_FOR_WEIGHT)
    maps = null_maps.codes[:, ::step].astype(np.float32)
    maps -= maps.mean(axis=1, keepdims=True)
    maps /= np.maximum(np.linalg.norm(maps, axis=1, keepdims=True), 1)
    return float(np.square(maps[:_MAPS_FOR_WEIGHT] @ maps.T).sum(axis=1).mean())


@kernel(inline="always")
def _clipped(z: Floats, site: int) -> Any:
    return larger(smaller(load(z, site), _LARGEST_Z), -_LARGEST_Z)


@kernel()
def _sum_squares(starts: Ints, neighbours: Ints, weights: Floats, z: Floats, sums: Floats) -> None:
    """Over the maps: the squares of each site's z summed with its neighbours', and of z alone."""
    for site in range(len(z)):
        own = total = _clipped(z, site)
        for entry in range(starts[site], starts[site + 1]):
            total = total + weights[entry] * _clipped(z, neighbours[entry])
        sums[site, 0], sums[site, 1] = sum_of_lanes(total * total), sum_of_lanes(own * own)
