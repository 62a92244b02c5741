"""What is kept of a scored map: its counts of sites by level, and its clusters' masses."""

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.lanes import LANES, lowest_bit
from bvs_core.compute import kernel
from bvs_core.graph import NeighbourGraph

# A positive float32 rises with its bits. The top ones give 128 levels for each doubling of a score.
_DROPPED_BITS = 16
_FIRST, _LAST = (np.array([2.0**-8, 2.0**12], np.float32).view(np.int32) >> _DROPPED_BITS).tolist()

LEVELS = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32)
"""The lower edge of each level. The first level takes all smaller scores too."""
LEVELS[0] = 0


def level_of(score: Floats) -> Ints:
    """The index in ``LEVELS`` of each float32 score's size."""
    return np.clip(np.abs(score).view(np.int32) >> _DROPPED_BITS, _FIRST, _LAST) - _FIRST


def count_reaching(scores: Floats) -> Ints:
    """(n_maps, n_levels) the sites that reach each level, of (n_sites, n_maps) float32 scores."""
    entries = np.flatnonzero(scores != 0)
    n_maps, n_levels = scores.shape[1], len(LEVELS)
    cells = entries % n_maps * n_levels + level_of(scores.reshape(-1)[entries])
    counts = np.bincount(cells, minlength=n_maps * n_levels).reshape(n_maps, n_levels)
    reaching = counts[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
    reaching[:, 0] = len(scores)
    return reaching


def find_clusters(score: Floats, threshold: float, graph: NeighbourGraph) -> tuple[Ints, Floats]:
    """The connected sites of one sign whose score's size exceeds a threshold.

    Return (n_sites,) labels, which number the clusters from 1, and each cluster's mass: the sum of
    its scores' excess over the threshold.
    """
    scores = np.ascontiguousarray(score).reshape(-1, 1)
    members, ends, masses, _ = _fill(scores, threshold, *_rows(graph), keep=True)
    labels = np.zeros(len(score), np.int32)
    labels[members] = np.repeat(1 + np.arange(len(ends)), np.diff(ends, prepend=0))
    return labels, masses


def largest_masses(scores: Floats, threshold: float, graph: NeighbourGraph) -> Floats:
    """(n_maps,) the largest mass of a cluster in each of at most 16 maps, or 0."""
    return _fill(scores, threshold, *_rows(graph), keep=False)[-1]


def _rows(graph: NeighbourGraph) -> tuple[Ints, Ints]:
    """Unsigned indices spare numba a check on each."""
    starts, neighbours = graph.adjacency.indptr, graph.adjacency.indices
    return starts.view(f"u{starts.itemsize}"), neighbours.view(f"u{neighbours.itemsize}")


@kernel()
def _fill(
    scores: Floats, threshold: float, starts: Ints, neighbours: Ints, keep: bool
) -> tuple[Ints, Ints, Floats, Floats]:
    """Grow the clusters of all maps.

    With ``keep``, which is for a single map, return the clusters' sites one after another, and each
    cluster's end there and mass. The last array is each map's largest mass.
    """
    (n_sites, n_maps), limit = scores.shape, np.float32(threshold)
    # A site has one bit for each map and sign, which is set until the site joins a cluster. These
    # fit in the processor's cache, as the scores do not.
    unvisited = np.zeros(n_sites, np.uint32)
    for site in range(n_sites):
        bits = np.uint32(0)
        for lane in range(n_maps):
            score = scores[site, lane]
            bits |= (np.uint32(score > limit) | np.uint32(score < -limit) << LANES) << lane
        unvisited[site] = bits

    members, ends = np.empty(n_sites, np.uint32), np.empty(n_sites, np.int64)
    masses, largest = np.empty(n_sites), np.zeros(n_maps)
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
