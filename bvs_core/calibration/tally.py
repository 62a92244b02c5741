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


def scored_entries(scores: Floats) -> Ints:
    """The flat indices of the scores that are not 0. In null maps they are few."""
    return np.flatnonzero(scores != 0)


def count_reaching(scores: Floats, entries: Ints | None = None) -> Ints:
    """(n_maps, n_levels) the sites that reach each level, of (n_sites, n_maps) float32 scores.

    ``entries`` is :func:`scored_entries`, where the caller has it already.
    """
    entries = scored_entries(scores) if entries is None else entries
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
    rows = graph.adjacency.indptr, graph.adjacency.indices
    members, ends, _, masses = _fill(score[:, None].copy(), scored_entries(score), threshold, rows)
    labels = np.zeros(len(score), np.int32)
    labels[members] = np.repeat(1 + np.arange(len(ends)), np.diff(ends, prepend=0))
    return labels, masses


def take_largest_masses(
    scores: Floats, entries: Ints, threshold: float, graph: NeighbourGraph
) -> Floats:
    """(n_maps,) the largest mass of a cluster in each map, or 0. It overwrites the scores."""
    rows = graph.adjacency.indptr, graph.adjacency.indices
    _, _, maps, masses = _fill(scores, entries, threshold, rows)
    largest = np.zeros(scores.shape[1])
    np.maximum.at(largest, maps, masses)
    return largest


@kernel()
def _fill(
    scores: Floats, entries: Ints, threshold: float, rows: tuple[Ints, Ints]
) -> tuple[Ints, Ints, Ints, Floats]:
    """Grow the clusters of all maps from their scored entries, and set their scores to 0.

    Return the clusters' sites one after another, and each cluster's end there, map and mass.
    """
    (starts, neighbours), limit = rows, np.float32(threshold)
    members, ends = np.empty(len(entries), np.int64), np.empty(len(entries), np.int64)
    maps, masses = np.empty(len(entries), np.int64), np.empty(len(entries))
    n_members = n_clusters = 0
    for entry in entries:
        seed, lane = divmod(entry, scores.shape[1])
        if not abs(scores[seed, lane]) > limit:
            continue
        sign, mass = np.sign(scores[seed, lane]), float(abs(scores[seed, lane]) - limit)
        scores[seed, lane], members[n_members] = 0, seed
        n_visited, n_members = n_members, n_members + 1
        while n_visited < n_members:
            site = members[n_visited]
            n_visited += 1
            for edge in range(starts[site], starts[site + 1]):
                other = neighbours[edge]
                if sign * scores[other, lane] > limit:
                    mass += sign * scores[other, lane] - limit
                    scores[other, lane], members[n_members] = 0, other
                    n_members += 1
        ends[n_clusters], maps[n_clusters], masses[n_clusters] = n_members, lane, mass
        n_clusters += 1
    return members[:n_members], ends[:n_clusters], maps[:n_clusters], masses[:n_clusters]
