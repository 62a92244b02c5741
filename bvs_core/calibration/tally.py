"""What is kept of a scored map: its counts of sites by level, and its clusters' masses."""

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.lanes import LANES, as_rows, bits_where_less, load, lowest_bit
from bvs_core.compute import kernel
from bvs_core.graph import NeighbourGraph

# A positive float32 rises with its bits. The top ones give 128 levels for each doubling of a score.
_DROPPED_BITS = 16
_FIRST, _LAST = (np.array([2.0**-8, 2.0**12], np.float32).view(np.int32) >> _DROPPED_BITS).tolist()

LEVELS = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32)
"""The lower edge of each level. The first level takes all smaller scores too."""
LEVELS[0] = 0


@kernel(inline="always")
def _level(bits: Ints) -> Ints:
    """From a score's bits, without that of its sign."""
    return np.minimum(np.maximum((bits & 0x7FFFFFFF) >> _DROPPED_BITS, _FIRST), _LAST) - _FIRST


def level_of(score: Floats) -> Ints:
    """The index in ``LEVELS`` of each float32 score's size."""
    return _level(np.ascontiguousarray(score).view(np.int32))


def count_reaching(scores: Floats) -> Ints:
    """(n_maps, n_levels) the sites that reach each level, of (n_sites, n_maps) float32 scores."""
    counts = np.zeros((LANES, len(LEVELS)), np.int32)
    _count_levels(as_rows(scores), counts)
    reaching = counts[: scores.shape[1], ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
    reaching[:, 0] = len(scores)
    return reaching


def find_clusters(score: Floats, threshold: float, graph: NeighbourGraph) -> tuple[Ints, Floats]:
    """The connected sites of one sign whose score's size exceeds a threshold.

    Return (n_sites,) labels, which number the clusters from 1, and each cluster's mass: the sum of
    its scores' excess over the threshold.
    """
    members, ends, masses, _ = _fill(as_rows(score[:, None]), threshold, *_rows(graph), keep=True)
    labels = np.zeros(len(score), np.int32)
    labels[members] = np.repeat(1 + np.arange(len(ends)), np.diff(ends, prepend=0))
    return labels, masses


def largest_masses(scores: Floats, threshold: float, graph: NeighbourGraph) -> Floats:
    """(n_maps,) the largest mass of a cluster in each of at most 16 maps, or 0."""
    return _fill(as_rows(scores), threshold, *_rows(graph), keep=False)[-1][: scores.shape[1]]


def _rows(graph: NeighbourGraph) -> tuple[Ints, Ints]:
    """Unsigned indices spare numba a check on each."""
    starts, neighbours = graph.adjacency.indptr, graph.adjacency.indices
    return starts.view(f"u{starts.itemsize}"), neighbours.view(f"u{neighbours.itemsize}")


@kernel()
def _count_levels(scores: Floats, counts: Ints) -> None:
    """Add the scores that are not 0, which are few, to (LANES, n_levels) counts."""
    bits = scores.view(np.int32)
    for site in range(len(scores)):
        row = load(scores, site)
        lanes = np.uint32(bits_where_less(0.0, row) | bits_where_less(row, 0.0))
        while lanes:
            lane = lowest_bit(lanes)
            lanes = np.uint32(lanes ^ (1 << lane))
            counts[lane, _level(bits[site, lane])] += 1


@kernel()
def _fill(
    scores: Floats, threshold: float, starts: Ints, neighbours: Ints, keep: bool
) -> tuple[Ints, Ints, Floats, Floats]:
    """Grow the clusters of all maps.

    With ``keep``, which is for a single map, return the clusters' sites one after another, and each
    cluster's end there and mass. The last array is each map's largest mass.
    """
    n_sites, limit = len(scores), np.float32(threshold)
    # A site has one bit for each map and sign, which is set until the site joins a cluster. These
    # fit in the processor's cache, as the scores do not.
    unvisited = np.zeros(n_sites, np.uint32)
    for site in range(n_sites):
        row = load(scores, site)
        unvisited[site] = bits_where_less(limit, row) | bits_where_less(row, -limit) << LANES

    members, ends = np.empty(n_sites, np.uint32), np.empty(n_sites, np.int64)
    masses, largest = np.empty(n_sites), np.zeros(LANES)
    n_members = n_clusters = 0
    for seed in range(n_sites):
        while unvisited[seed]:
            place = lowest_bit(unvisited[seed])
            bit, lane = np.uint32(1 << place), place % LANES
            unvisited[seed] ^= bit
            members[n_members], mass = seed, 0.0
            n_visited, n_found = n_members, n_members + 1
            while n_visited < n_found:
                site = members[n_visited]
                mass += abs(scores[site, lane]) - limit
                n_visited += 1
                for edge in range(starts[site], starts[site + 1]):
                    if unvisited[neighbours[edge]] & bit:
                        unvisited[neighbours[edge]] ^= bit
                        members[n_found] = neighbours[edge]
                        n_found += 1
            largest[lane] = max(largest[lane], mass)
            if keep:
                n_members, ends[n_clusters], masses[n_clusters] = n_found, n_found, mass
                n_clusters += 1
    return members[:n_members], ends[:n_clusters], masses[:n_clusters], largest
