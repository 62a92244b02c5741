"""What the data say about each indicator, with effects and variance integrated out."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs.slab import Slab
from bvs_core.estimates import ContrastEstimate
from bvs_core.noise.pooling import PooledStatistics


class Evidence(Protocol):
    """The likelihood of some maps of indicators. Sites are in the lattice's order."""

    @property
    def n_maps(self) -> int:
        """The maps that are selected together."""

    def tracker(self, field: Floats) -> "Tracker":
        """Conditionals for one chain with all off. The (n_sites,) ``field`` joins the log odds."""


@dataclass(eq=False)
class Tracker:
    """Each indicator's conditionals given the others at its site, all (n_maps, n_sites) float32.

    ``mean`` and ``square`` are the first two moments of the effect, if it is active. In this base
    class there are no others, so nothing ever changes.
    """

    log_odds: Floats
    mean: Floats
    square: Floats

    def follow(self, index: int, state: Ints, sites: Ints | None = None) -> None:
        """Take note of the new state of one map, which changed at most at ``sites``."""


@dataclass(frozen=True, eq=False)
class SingleEvidence:
    """One indicator per site. Its log Bayes factor and its effect's moments are (n_sites,)."""

    log_bayes_factor: Floats
    mean: Floats
    variance: Floats
    n_maps = 1

    def tracker(self, field: Floats) -> Tracker:
        """See :class:`Evidence`."""
        parts = self.log_bayes_factor + field, self.mean, self.mean**2 + self.variance
        return Tracker(*(part[None].astype(np.float32) for part in parts))

    def reordered(self, order: Ints) -> "SingleEvidence":
        """The same, with the sites in another order."""
        return SingleEvidence(self.log_bayes_factor[order], self.mean[order], self.variance[order])


def integrated_evidence(pooled: PooledStatistics, vector: Floats, slab: Slab) -> SingleEvidence:
    """A contrast's evidence with the noise parameter integrated out by quadrature.

    Several runs are integrated one at a time, with the others at their estimates, and the changes
    are added up. That is exact for one run, and to first order for more.
    """
    first = _at_node(pooled, vector, slab, 0, 0)[1:]
    result = first.copy()
    for index, run in enumerate(pooled.runs):
        nodes = [_at_node(pooled, vector, slab, index, node) for node in range(run.n_nodes)]
        log_off, log_factor, means, variances = np.stack(nodes, axis=1)
        total_on = np.logaddexp.reduce(log_off + log_factor, axis=0)
        weight = np.exp(log_off + log_factor - total_on)
        mean = (weight * means).sum(axis=0)
        result[0] += total_on - np.logaddexp.reduce(log_off, axis=0) - first[0]
        result[1] += mean - first[1]
        result[2] *= (weight * (variances + (means - mean) ** 2)).sum(axis=0) / first[2]
    return SingleEvidence(*result)


def _at_node(pooled: PooledStatistics, vector: Floats, slab: Slab, run: int, node: int) -> Floats:
    """(4, n_voxels) the log likelihood of no effect, and what :meth:`Slab.weigh` gives."""
    at = pooled.at_node(vector[None], run, node)
    effect, precision = at.effect[0], at.precision[0]
    # The contrast's own column is not under the flat prior, so its part of log |X'X| is put back.
    log_off = at.log_weight + np.log(precision) / 2
    log_off -= (at.dof + 1) / 2 * np.log(at.rss + precision * effect**2)
    return np.array([log_off, *slab.weigh(ContrastEstimate(effect, precision, at.rss, at.dof))])
