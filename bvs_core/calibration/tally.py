"""What is kept of a scored map: its counts of sites by level, and its clusters' masses."""

import numpy as np

from bvs_core.arrays import Floats, Ints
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
    counts = np.zeros((scores.shape[1], len(LEVELS)), np.int32)
    _count(scores.view(np.int32), _rows_above(scores, 0.0), counts)
    reaching = counts[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]
    reaching[:, 0] = len(scores)
    return reaching


def find_clusters(score: Floats, threshold: float, graph: NeighbourGraph) -> tuple[Ints, Floats]:
    """The connected sites of one sign whose score's size exceeds a threshold.

    Return (n_sites,) labels, which number the clusters from 1, and each cluster's mass: the sum of
    its scores' excess over the threshold.
    """
    scores, labels = np.ascontiguousarray(score)[:, None], np.zeros(len(score), np.int32)
    rows = graph.adjacency.indptr, graph.adjacency.indices
    return labels, _label(scores, 0, _rows_above(scores, threshold), threshold, rows, labels)


def largest_masses(scores: Floats, threshold: float, graph: NeighbourGraph) -> Floats:
    """(n_maps,) the largest mass of a cluster in each map, or 0."""
    seeds, labels = _rows_above(scores, threshold), np.zeros(len(scores), np.int32)
    rows = graph.adjacency.indptr, graph.adjacency.indices
    largest = np.zeros(scores.shape[1])
    for lane in range(len(largest)):
        largest[lane] = _label(scores, lane, seeds, threshold, rows, labels).max(initial=0)
        labels[seeds] = 0
    return largest


def _rows_above(scores: Floats, threshold: float) -> Ints:
    """The sites at which any map exceeds the threshold. In null maps they are few."""
    chosen = np.zeros(len(scores), bool)
    chosen[np.flatnonzero(np.abs(scores) > np.float32(threshold)) // scores.shape[1]] = True
    return np.flatnonzero(chosen)


@kernel()
def _count(bits: Ints, sites: Ints, counts: Ints) -> None:
    for site in sites:
        for lane in range(bits.shape[1]):
            level = (bits[site, lane] & 0x7FFFFFFF) >> _DROPPED_BITS
            counts[lane, np.uint32(min(max(level, _FIRST), _LAST) - _FIRST)] += 1


@kernel()
def _label(
    scores: Floats, lane: int, seeds: Ints, threshold: float, rows: tuple[Ints, Ints], labels: Ints
) -> Floats:
    """Fill one map's clusters outwards from ``seeds``, which hold all their sites."""
    (starts, neighbours), limit = rows, np.float32(threshold)
    masses, waiting = np.zeros(len(seeds)), np.empty(len(seeds), np.int64)
    n_clusters = 0
    for seed in seeds:
        if labels[seed] or not abs(scores[seed, lane]) > limit:
            continue
        n_clusters += 1
        sign = np.sign(scores[seed, lane])
        labels[seed], waiting[0], n_waiting = n_clusters, seed, 1
        while n_waiting:
            n_waiting -= 1
            site = waiting[n_waiting]
            masses[n_clusters - 1] += sign * scores[site, lane] - limit
            for other in neighbours[starts[site] : starts[site + 1]]:
                if not labels[other] and sign * scores[other, lane] > limit:
                    labels[other], waiting[n_waiting] = n_clusters, other
                    n_waiting += 1
    return masses[:n_clusters]
