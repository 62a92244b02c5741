"""Each indicator's Bayes factor given the others at its voxel, for any number of conditions.

A voxel's Gram matrix is swept on its k active columns. That costs about ``k * k * p``, and k is
small nearly everywhere.
"""

from typing import NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.bvs.slab import Slab
from bvs_core.compute import kernel
from bvs_core.noise.pooling import PooledStatistics

_TINY = 1e-12
# Without numba's runtime, which would count references to every array at every voxel.
_inner = kernel(_nrt=False, forceinline=True)


class Model(NamedTuple):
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
    temper: float

    @classmethod
    def of(cls, pooled: PooledStatistics, slab: Slab, order: Ints, temper: float = 1.0) -> "Model":
        """Pack the statistics for the kernel, with the voxels in the given order."""
        runs = pooled.runs
        widths = np.array([len(run.names) for run in runs])
        offsets = np.cumsum([0, *(len(run.gram) for run in runs)])
        shape = len(order), len(runs), runs[0].n_nodes
        model = cls(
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
            temper=temper,
        )
        for index, (run, width) in enumerate(zip(runs, widths, strict=True)):
            model.columns[index, :width] = pooled.columns[index]
            model.gram[offsets[index] : offsets[index + 1], :width, :width] = run.gram
            model.classes[:, index] = run.classes.T[order] + offsets[index]
            model.cross[:, index, :, :width] = run.cross.swapaxes(0, 1)[order]
            model.total[:, index] = run.total.T[order]
        return model


def renew(model: Model, state: Ints, field: Floats, sites: Ints, conditionals: Floats) -> None:
    """Find the conditionals at uint32 ``sites``, for (n_maps, n_sites) indicators.

    ``conditionals`` is (3, n_maps, n_sites): the tempered log Bayes factor plus ``field``, and the
    mean and mean square of the effect if it is active.
    """
    n_maps = len(state)
    row_of, matrix = np.empty(n_maps, np.int64), np.empty((n_maps + 2, n_maps))
    by_node, found = np.empty((model.classes.shape[2], n_maps, 4)), np.empty((n_maps, 3))
    _renew(model, state, field, sites, conditionals, row_of, matrix, by_node, found)


@_inner
def _renew(
    model: Model,
    state: Ints,
    field: Floats,
    sites: Ints,
    conditionals: Floats,
    row_of: Ints,
    matrix: Floats,
    by_node: Floats,
    found: Floats,
) -> None:
    """Nodes are mixed as in :func:`~.evidence.integrated_evidence`."""
    n_runs, n_nodes = model.classes.shape[1:]
    for site in sites:
        n_active = 0
        for j in range(len(state)):
            row_of[j] = n_active if state[j, site] else -1
            n_active += row_of[j] >= 0
        for step in range(1 + n_runs * (n_nodes - 1)):
            run, node = (0, -1) if step == 0 else divmod(step - 1, n_nodes - 1)
            total = _gather(model, site, run, node + 1, n_active, row_of, matrix)
            left = total - model.shrinkage * _sweep(n_active, row_of, matrix)
            _weigh(model, max(left, _TINY * total), row_of, matrix, by_node, node + 1)
            if step == 0:
                for j in range(len(state)):
                    found[j, 0] = by_node[0, j, 1] - by_node[0, j, 0]
                    found[j, 1], found[j, 2] = by_node[0, j, 2], by_node[0, j, 3]
            elif node + 2 == n_nodes:
                _mix(model, site, run, by_node, found)
        for j in range(len(state)):
            conditionals[0, j, site] = model.temper * found[j, 0] + field[site]
            conditionals[1, j, site] = found[j, 1]
            conditionals[2, j, site] = found[j, 1] ** 2 + found[j, 2]


@_inner
def _gather(
    model: Model, site: int, moved: int, node: int, n_active: int, row_of: Ints, matrix: Floats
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


@_inner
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


@_inner
def _weigh(
    model: Model, left: float, row_of: Ints, matrix: Floats, by_node: Floats, node: int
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


@_inner
def _mix(model: Model, site: int, run: int, by_node: Floats, found: Floats) -> None:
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
