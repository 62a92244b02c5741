"""Prior odds of activation for maps whose noise is spatially smooth.

The Ising model takes each voxel as fresh evidence, so it reads a smooth patch of chance as
activation. With independent voxels its even prior odds are right. With neighbours that are copies
of each other, they add nothing, and the right odds are those of the share of active voxels. In
between, the log odds are interpolated by the neighbours' correlation. That is an approximation,
whose error rates the benchmarks measure.
"""

import numpy as np
from scipy.special import expit, logit

from bvs_core.arrays import Floats
from bvs_core.compute import blocks
from bvs_core.graph import NeighbourGraph

_SMALLEST_SHARE = 1e-4


def neighbour_correlation(residuals: Floats, graph: NeighbourGraph) -> float:
    """The correlation of (n_subjects, n_voxels) residuals between nearest neighbours."""
    edges = graph.nearest_edges
    sums = np.zeros(3)
    for part in blocks(len(edges), 8192):
        first, second = residuals[:, edges[part, 0]], residuals[:, edges[part, 1]]
        shared = (first != 0) & (second != 0)
        products = first * second, first**2, second**2
        sums += [product.sum(where=shared, dtype=float) for product in products]
    return float(sums[0] / np.sqrt(sums[1] * sums[2])) if sums[1] else 0.0


def active_share(log_bayes_factor: Floats) -> float:
    """The share of active voxels that is likeliest when neighbours are ignored, up to a half."""
    low, high = logit(_SMALLEST_SHARE), 0.0
    for _ in range(24):
        odds = (low + high) / 2
        rising = expit(odds + log_bayes_factor).mean() > expit(odds)
        low, high = (odds, high) if rising else (low, odds)
    return float(expit(low))


def prior_rate(share: float, correlation: float) -> float:
    """The chance of activation before neighbours are counted."""
    return float(expit(np.clip(correlation, 0, 1) * logit(share)))
