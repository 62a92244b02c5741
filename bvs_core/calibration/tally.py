"""What is kept of a scored map: its counts of sites by level, and its clusters' masses."""

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel

# A positive float32 rises with its bits. The top ones give 128 levels for each doubling of a score.
_DROPPED_BITS = 16
_FIRST, _LAST = (np.array([2.0**-24, 2.0**12], np.float32).view(np.int32) >> _DROPPED_BITS).tolist()

LEVELS = (np.arange(_FIRST, _LAST + 1, dtype=np.int32) << _DROPPED_BITS).view(np.float32)
"""The lower edge of each level. The first level takes all smaller scores too."""
LEVELS[0] = 0


def level_of(score: Floats) -> Ints:
    """The index in ``LEVELS`` of each float32 score's size."""
    return np.clip(np.abs(score).view(np.int32) >> _DROPPED_BITS, _FIRST, _LAST) - _FIRST


def count_reaching(scores: Floats) -> Ints:
    """(n_maps, n_levels) the sites that reach each level, of (n_sites, n_maps) float32 scores."""
    counts = np.zeros((scores.shape[1], len(LEVELS)), np.int32)
    _count(scores.view(np.int32), counts)
    return counts[:, ::-1].cumsum(axis=1, dtype=np.int32)[:, ::-1]


@kernel()
def _count(bits: Ints, counts: Ints) -> None:
    for site in range(len(bits)):
        for lane in range(bits.shape[1]):
            level = (bits[site, lane] & 0x7FFFFFFF) >> _DROPPED_BITS
            counts[lane, np.uint32(min(max(level, _FIRST), _LAST) - _FIRST)] += 1


@kernel()
def label_clusters(
    score: Floats, threshold: float, starts: Ints, neighbours: Ints, labels: Ints
) -> Floats:
    """Number from 1 the connected sites of one sign whose score's size exceeds ``threshold``.

    ``starts`` and ``neighbours`` are the rows of a sparse adjacency matrix, and ``labels`` is given
    as zeros. Return each cluster's mass: the sum of its scores' excess over the threshold.
    """
    seeds = np.flatnonzero(np.abs(score) > threshold)
    masses, waiting = np.zeros(len(seeds)), np.empty(len(seeds), np.int64)
    n_clusters = 0
    for seed in seeds:
        if labels[seed]:
            continue
        n_clusters += 1
        sign = np.sign(score[seed])
        labels[seed], waiting[0], n_waiting = n_clusters, seed, 1
        while n_waiting:
            n_waiting -= 1
            site = waiting[n_waiting]
            masses[n_clusters - 1] += sign * score[site] - threshold
            for other in neighbours[starts[site] : starts[site + 1]]:
                if not labels[other] and sign * score[other] > threshold:
                    labels[other], waiting[n_waiting] = n_clusters, other
                    n_waiting += 1
    return masses[:n_clusters]
