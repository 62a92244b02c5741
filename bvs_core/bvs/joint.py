"""Selecting several conditions together (Lee et al., section 2.2, step 1).

When one of a voxel's indicators flips, the Bayes factors of its others change. With few
conditions they are read from a table of all 2**p models. Where that table would be large they are
computed afresh, so memory never grows as 2**p.
"""

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs.conditionals import Model, renew
from bvs_core.bvs.evidence import Tracker
from bvs_core.bvs.slab import Slab
from bvs_core.compute import blocks, kernel, thread_map
from bvs_core.noise.pooling import PooledStatistics

MOST_TABULATED = 8
_LARGEST_TABLE = 32_000_000
_VOXELS_PER_BLOCK = 4096


class JointEvidence:
    """The likelihood of all conditions' indicators. See :class:`~.evidence.Evidence`."""

    def __init__(
        self,
        pooled: PooledStatistics,
        slab: Slab,
        order: Ints,
        n_threads: int = 1,
        temper: float = 1.0,
    ) -> None:
        self.model, self.n_maps = Model.of(pooled, slab, order, temper), len(pooled.names)
        self.table = None
        if self.n_maps <= MOST_TABULATED and len(order) << self.n_maps <= _LARGEST_TABLE:
            self.table = table = np.empty((len(order), 1 << self.n_maps), np.float32)
            place = np.argsort(order)

            def fill(part: slice) -> None:
                table[place[part]] = temper * _log_likelihoods(pooled, slab, part).T

            thread_map(fill, blocks(len(order), _VOXELS_PER_BLOCK), n_threads)

    def tracker(self, field: Floats) -> Tracker:
        """A new chain's tracker."""
        if self.table is None:
            return _ComputedTracker(self.model, self.n_maps, field)
        return _TabulatedTracker(self.model, self.n_maps, field, self.table)


class _ComputedTracker(Tracker):
    def __init__(self, model: Model, n_maps: int, field: Floats) -> None:
        super().__init__(np.empty((3, n_maps, len(field)), np.float32))
        self.model, self.field = model, field
        self.follow(0, np.arange(len(field), dtype=np.uint32))

    def follow(self, index: int, flipped: Ints) -> None:
        renew(self.model, self.state, self.field, flipped, self.conditionals)


class _TabulatedTracker(Tracker):
    def __init__(self, model: Model, n_maps: int, field: Floats, table: Floats) -> None:
        super().__init__(np.empty((3, n_maps, len(field)), np.float32))
        self.model, self.field, self.table = model, field, table
        self.codes = np.zeros(len(field), np.uint8)
        self.settled = np.full(len(field), -1, np.int16)
        everywhere = np.arange(len(field), dtype=np.uint32)
        _look_up(table, field, everywhere, 0, self.codes, self.conditionals[0])

    def follow(self, index: int, flipped: Ints) -> None:
        _look_up(self.table, self.field, flipped, 1 << index, self.codes, self.conditionals[0])

    def settle(self) -> None:
        stale = np.flatnonzero(self.codes != self.settled).astype(np.uint32)
        renew(self.model, self.state, self.field, stale, self.conditionals)
        self.settled[:] = self.codes


@kernel()
def _look_up(
    table: Floats, field: Floats, sites: Ints, flipped_bit: int, codes: Ints, log_odds: Floats
) -> None:
    """Bit j of a site's code is its indicator j. Flip one, and read the others' log odds."""
    for site in sites:
        code = codes[site] ^ flipped_bit
        codes[site] = code
        for j in range(len(log_odds)):
            on, off = np.uint8(code | 1 << j), np.uint8(code & ~(1 << j))
            log_odds[j, site] = table[site, on] - table[site, off] + field[site]


def _log_likelihoods(pooled: PooledStatistics, slab: Slab, part: slice) -> Floats:
    """(2**p, n) of each model against the empty one, with any nodes mixed run by run."""
    first = _at_nodes(pooled, slab, [0] * len(pooled.runs), part)
    table = first.copy()
    for index, run in enumerate(pooled.runs):
        if run.n_nodes > 1:
            nodes = np.outer(range(1, run.n_nodes), np.arange(len(pooled.runs)) == index)
            terms = np.array([first, *(_at_nodes(pooled, slab, row, part) for row in nodes)])
            terms += run.log_weight[run.classes[:, None, part]]
            top = terms.max(axis=0)
            table += np.log(np.exp(terms - top).sum(axis=0)) + top - first
    return table - table[0]


def _at_nodes(pooled: PooledStatistics, slab: Slab, nodes: list[int], part: slice) -> Floats:
    cross, total = pooled.cross_and_total(nodes, part)
    explained = np.zeros((1 << len(pooled.names), len(total)))
    _extend(pooled.gram(nodes, part).T.copy(), cross.T.copy(), 0, 0, explained)
    left = np.maximum(total - slab.shrinkage * explained, 1e-12 * total)
    sizes = np.bitwise_count(np.arange(len(explained)))[:, None]
    return -(sizes * np.log1p(slab.scale) + pooled.dof * np.log(left)) / 2


def _extend(gram: Floats, cross: Floats, code: int, first: int, explained: Floats) -> None:
    """Fill in each model that adds later columns to ``code``.

    ``gram`` (m, m, n) and ``cross`` (m, n) are of the columns from ``first`` on, less their fit
    on the columns in ``code``.
    """
    for j in range(len(cross)):
        larger, ratio = code | 1 << first + j, gram[j, j + 1 :] / gram[j, j]
        explained[larger] = explained[code] + cross[j] ** 2 / gram[j, j]
        if len(ratio):
            rest = gram[j + 1 :, j + 1 :] - ratio[:, None] * gram[j, j + 1 :]
            _extend(rest, cross[j + 1 :] - ratio * cross[j], larger, first + j + 1, explained)
