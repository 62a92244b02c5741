"""What the data say about each indicator, with effects and variance integrated out."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs.signed import SignedSlab
from bvs_core.bvs.slab import Slab
from bvs_core.estimates import ContrastEstimate
from bvs_core.ising.field import Field, IsingField, SignedField
from bvs_core.ising.lattice import Lattice
from bvs_core.noise.pooling import PooledStatistics


class Tracker:
    """One chain's indicators, and the conditionals of each given the others at its site.

    In this base class a site has one indicator, so the conditionals never change. In the signed
    model both arrays have an axis for the two signs before that of the sites.

    Attributes
    ----------
    state : (n_maps, n_sites) uint8
        All off at first. The chain flips them, and then calls :meth:`follow`.
    conditionals : (3, n_maps, n_sites) float32
        The log odds before neighbours are counted; the mean and mean square of an active effect.
    """

    def __init__(self, conditionals: Floats) -> None:
        self.conditionals = conditionals
        self.state = np.zeros(conditionals.shape[1:], np.uint8)

    def new_field(self, index: int, lattice: Lattice, seed: int) -> Field:
        """The field that draws one map's indicators."""
        log_odds = self.conditionals[0, index]
        kind = SignedField if log_odds.ndim == 2 else IsingField
        return kind(lattice, log_odds, self.state[index], seed)

    def follow(self, index: int, flipped: Ints) -> None:
        """Bring the log odds up to date after some sites of one map have flipped."""

    def settle(self) -> None:
        """Bring the effects' moments up to date."""


class Evidence(Protocol):
    """The likelihood of some maps of indicators. Sites are in the lattice's order."""

    def tracker(self, field: Floats) -> Tracker:
        """A new chain's tracker. The (n_sites,) float32 ``field`` is added to the log odds."""


@dataclass(frozen=True, eq=False)
class SingleEvidence:
    """One indicator per site. Its log Bayes factor and its effect's moments are (n_sites,).

    In the signed model they are (2, n_sites), with the positive sign first.
    """

    log_bayes_factor: Floats
    mean: Floats
    variance: Floats

    def tracker(self, field: Floats) -> Tracker:
        """See :class:`Evidence`."""
        parts = self.log_bayes_factor + field, self.mean, self.mean**2 + self.variance
        return Tracker(np.array(parts, np.float32)[:, None])

    def reordered(self, order: Ints) -> "SingleEvidence":
        """The same, with the sites in another order."""
        arrays = self.log_bayes_factor, self.mean, self.variance
        return SingleEvidence(*(array[..., order] for array in arrays))

    def tempered(self, temper: float) -> "SingleEvidence":
        """The same, with every log Bayes factor multiplied by ``temper``.

        Tempering stops neighbours from counting their shared noise several times. What a site's
        own data say about the size of its effect is counted only once, so the moments stay.
        """
        return replace(self, log_bayes_factor=temper * self.log_bayes_factor)


def integrated_evidence(
    pooled: PooledStatistics, vector: Floats, slab: Slab | SignedSlab
) -> SingleEvidence:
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


def _at_node(
    pooled: PooledStatistics, vector: Floats, slab: Slab | SignedSlab, run: int, node: int
) -> Floats:
    """(4, ..., n_voxels) the log likelihood of no effect, and what :meth:`Slab.weigh` gives."""
    at = pooled.at_node(vector[None], run, node)
    effect, precision = at.effect[0], at.precision[0]
    # The contrast's own column is not under the flat prior, so its part of log |X'X| is put back.
    log_off = at.log_weight + np.log(precision) / 2
    log_off -= (at.dof + 1) / 2 * np.log(at.rss + precision * effect**2)
    weighed = slab.weigh(ContrastEstimate(effect, precision, at.rss, at.dof))
    return np.array(np.broadcast_arrays(log_off, *weighed))
