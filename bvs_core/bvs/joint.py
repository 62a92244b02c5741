"""Selecting several conditions together (Lee et al., section 2.2, step 1).

No table of the 2**p models is kept. When one of a voxel's indicators flips, the conditionals of
all its indicators are found again by sweeping its Gram matrix on the k active columns. That
costs about ``k * k * p``, and k is small nearly everywhere.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs.evidence import Tracker
from bvs_core.bvs.slab import Slab
from bvs_core.compute import kernel
from bvs_core.noise.pooling import PooledStatistics

_TINY = 1e-12


class _Model(NamedTuple):
    """R runs of at most q conditions each, with N nodes; C classes in all; V sites."""

    columns: Ints  # (R, q): the map of each of a run's conditions
    widths: Ints  # (R,): how many conditions a run has
    gram: Floats  # (C, q, q)
    log_weight: Floats  # (C,)
    classes: Ints  # (V, R, N)
    cross: Floats  # (V, R, N, q)
    total: Floats  # (V, R, N)
    weight: Floats  # (V, R)
    dof: float
    log_penalty: float
    shrinkage: float
    narrowing: float


class JointEvidence:
    """The likelihood of all conditions' indicators. See :class:`~.evidence.Evidence`."""

    def __init__(self, pooled: PooledStatistics, slab: Slab, order: Ints) -> None:
        runs, self.n_maps = pooled.runs, len(pooled.names)
        widths = np.array([len(run.names) for run in runs])
        offsets = np.cumsum([0, *(len(run.gram) for run in runs)])
        shape = len(order), len(runs), runs[0].n_nodes
        self.model = model = _Model(
            columns=np.zeros((len(runs), widths.max()), np.int64),
            widths=widths,
            gram=np.zeros((offsets[-1], widths.max(), widths.max())),
            log_weight=np.concatenate([run.log_weight for run in runs]),
            classes=np.empty(shape, np.int32),
            cross=np.zeros((*shape, widths.max()), np.float32),
            total=np.empty(shape),
            weight=np.ascontiguousarray(pooled.weights.T[order]),
            dof=float(pooled.dof),
            log_penalty=float(np.log1p(slab.scale)) / 2,
            shrinkage=slab.shrinkage,
            narrowing=slab.narrowing,
        )
        for index, (run, width) in enumerate(zip(runs, widths, strict=True)):
            model.columns[index, :width] = pooled.columns[index]
            model.gram[offsets[index] : offsets[index + 1], :width, :width] = run.gram
            model.classes[:, index] = run.classes.T[order] + offsets[index]
            model.cross[:, index, :, :width] = run.cross.swapaxes(0, 1)[order]
            model.total[:, index] = run.total.T[order]
        self.all_off = np.empty((len(order), self.n_maps, 3), np.float32)
        _tabulate_all_off(model, self.all_off)

    def tracker(self, field: Floats) -> Tracker:
        """Conditionals for one chain with all off."""
        log_odds, mean, square = (np.array(part, order="C") for part in self.all_off.T)
        log_odds += field
        seen = np.zeros(log_odds.shape, np.uint8)
        return _JointTracker(log_odds, mean, square, self, field.astype(np.float32), seen)


@dataclass(eq=False)
class _JointTracker(Tracker):
    evidence: JointEvidence
    field: Floats
    seen: Ints

    def follow(self, index: int, state: Ints, sites: Ints | None = None) -> None:
        if sites is None:
            changed = np.flatnonzero(state != self.seen[index]).astype(np.uint32)
        else:
            changed = sites
        _refresh(
            self.evidence.model,
            self.evidence.all_off,
            self.field,
            changed,
            index,
            state,
            self.seen,
            (self.log_odds, self.mean, self.square),
        )


@kernel()
def _tabulate_all_off(model: _Model, table: Floats) -> None:
    n_sites, n_maps, _ = table.shape
    work, found = _workspace(model, n_maps), np.empty((n_maps, 3))
    work[0][:] = -1
    for site in range(n_sites):
        _conditionals(model, site, 0, work, found)
        for j in range(n_maps):
            for part in range(3):
                table[site, j, part] = found[j, part]


@kernel()
def _refresh(
    model: _Model,
    all_off: Floats,
    field: Floats,
    sites: Ints,
    index: int,
    state: Ints,
    seen: Ints,
    conditionals: tuple[Floats, Floats, Floats],
) -> None:
    """Renew the conditionals at those ``sites`` where map ``index`` is not as it was last seen."""
    log_odds, mean, square = conditionals
    n_maps = len(seen)
    work, found = _workspace(model, n_maps), np.empty((n_maps, 3))
    row_of = work[0]
    for site in sites:
        if seen[index, site] == state[site]:
            continue
        seen[index, site] = state[site]
        n_active = 0
        for j in range(n_maps):
            row_of[j] = n_active if seen[j, site] else -1
            n_active += np.int64(seen[j, site])
        if n_active:
            _conditionals(model, np.int64(site), n_active, work, found)
        else:
            for j in range(n_maps):
                for part in range(3):
                    found[j, part] = all_off[site, j, part]
        for j in range(n_maps):
            if j != index:
                log_odds[j, site] = found[j, 0] + field[site]
                mean[j, site], square[j, site] = found[j, 1], found[j, 2]


@kernel()
def _workspace(model: _Model, n_maps: int) -> tuple[Ints, Floats, Floats]:
    """Each map's row if it is active, else -1; the matrix to sweep; and results by node."""
    by_node = np.empty((model.classes.shape[2], n_maps, 4))
    return np.empty(n_maps, np.int64), np.empty((n_maps + 2, n_maps)), by_node


@kernel(inline="always")
def _conditionals(
    model: _Model, site: int, n_active: int, work: tuple[Ints, Floats, Floats], found: Floats
) -> None:
    """Fill (n_maps, 3) with each log Bayes factor, and the effect's mean and mean square.

    Nodes are mixed as in :func:`~.evidence.integrated_evidence`.
    """
    row_of, matrix, by_node = work
    n_runs, n_nodes = model.classes.shape[1:]
    for step in range(1 + n_runs * (n_nodes - 1)):
        run, node = (0, 0) if step == 0 else divmod(step - 1, n_nodes - 1)
        node += step > 0
        total = _gather(model, site, run, node, n_active, row_of, matrix)
        left = total - model.shrinkage * _sweep(n_active, row_of, matrix)
        _weigh(model, max(left, _TINY * total), row_of, matrix, by_node, node)
        if step == 0:
            for j in range(len(found)):
                found[j, 0] = by_node[0, j, 1] - by_node[0, j, 0]
                found[j, 1], found[j, 2] = by_node[0, j, 2], by_node[0, j, 3]
        elif node == n_nodes - 1:
            _mix(model, site, run, by_node, found)
    for j in range(len(found)):
        found[j, 2] += found[j, 1] ** 2


@kernel(inline="always")
def _gather(
    model: _Model, site: int, moved: int, node: int, n_active: int, row_of: Ints, matrix: Floats
) -> float:
    """Pool the active rows of X'X. The last two rows get its diagonal and X'y. Return y'y."""
    n_maps = len(row_of)
    for j in range(n_maps):
        matrix[n_maps, j] = matrix[n_maps + 1, j] = 0
        for row in range(n_active):
            matrix[row, j] = 0
    total = 0.0
    for run in range(len(model.widths)):
        at = node if run == moved else 0
        weight, index = model.weight[site, run], model.classes[site, run, at]
        total += weight * model.total[site, run, at]
        for own in range(model.widths[run]):
            j = model.columns[run, own]
            matrix[n_maps, j] += weight * model.gram[index, own, own]
            matrix[n_maps + 1, j] += weight * model.cross[site, run, at, own]
            if row_of[j] >= 0:
                for other in range(model.widths[run]):
                    entry = weight * model.gram[index, own, other]
                    matrix[row_of[j], model.columns[run, other]] += entry
    return total


@kernel(inline="always")
def _sweep(n_active: int, row_of: Ints, matrix: Floats) -> float:
    """Apply the sweep operator to each active column, and return the explained sum of squares.

    Afterwards an active column's diagonal is minus that of inv(X'X), and its X'y is its estimate.
    An inactive column's are those of its residual on the active ones.
    """
    n_maps, explained = len(row_of), 0.0
    for pivot in range(n_maps):
        row = row_of[pivot]
        if row < 0:
            continue
        scale, cross = 1 / matrix[row, pivot], matrix[n_maps + 1, pivot]
        explained += cross * cross * scale
        for other in range(row + 1, n_active):
            factor = matrix[other, pivot] * scale
            for j in range(n_maps):
                matrix[other, j] -= factor * matrix[row, j]
            matrix[other, pivot] = factor
        for j in range(n_maps):
            factor = matrix[row, j] * scale
            matrix[n_maps, j] -= factor * matrix[row, j]
            matrix[n_maps + 1, j] -= factor * cross
        matrix[n_maps, pivot], matrix[n_maps + 1, pivot] = -scale, cross * scale
    return explained


@kernel(inline="always")
def _weigh(
    model: _Model, left: float, row_of: Ints, matrix: Floats, by_node: Floats, node: int
) -> None:
    """For each map: log likelihoods if off and on, and the effect's mean and variance if on."""
    n_maps, log_left = len(row_of), np.log(left)
    for j in range(n_maps):
        diagonal, cross = matrix[n_maps, j], matrix[n_maps + 1, j]
        flipped = max(left - model.shrinkage * cross * cross / diagonal, _TINY * left)
        if row_of[j] >= 0:
            log_off, log_on, on, spread, estimate = (
                np.log(flipped),
                log_left,
                left,
                -diagonal,
                cross,
            )
        else:
            log_off, log_on, on, spread = log_left, np.log(flipped), flipped, 1 / diagonal
            estimate = cross * spread
        by_node[node, j, 0] = -model.dof / 2 * log_off
        by_node[node, j, 1] = -model.dof / 2 * log_on - model.log_penalty
        by_node[node, j, 2] = model.shrinkage * estimate
        by_node[node, j, 3] = model.narrowing * spread * on / (model.dof - 2)


@kernel()
def _mix(model: _Model, site: int, run: int, by_node: Floats, found: Floats) -> None:
    """Apply to ``found`` the change that integrating over one run's nodes makes."""
    for j in range(len(found)):
        top_off = top_on = -np.inf
        for node in range(len(by_node)):
            log_weight = model.log_weight[model.classes[site, run, node]]
            top_off = max(top_off, by_node[node, j, 0] + log_weight)
            top_on = max(top_on, by_node[node, j, 1] + log_weight)
        off = on = shift = square = 0.0
        for node in range(len(by_node)):
            log_weight = model.log_weight[model.classes[site, run, node]]
            off += np.exp(by_node[node, j, 0] + log_weight - top_off)
            weight = np.exp(by_node[node, j, 1] + log_weight - top_on)
            apart = by_node[node, j, 2] - by_node[0, j, 2]
            on += weight
            shift += weight * apart
            square += weight * (by_node[node, j, 3] + apart * apart)
        found[j, 0] += np.log(on / off) + top_on - top_off - (by_node[0, j, 1] - by_node[0, j, 0])
        found[j, 1] += shift / on
        found[j, 2] *= (square / on - (shift / on) ** 2) / by_node[0, j, 3]
