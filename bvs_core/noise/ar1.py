"""AR(1) noise by restricted maximum likelihood, at every coefficient of a grid at once.

With unit innovations the precision is ``P = (1 + rho**2) I - rho L - rho**2 E E'``, where L has
ones beside the diagonal and E picks the first and last volume. In a basis U of the design that
makes U'LU diagonal, U'PU is diagonal but for a term of rank two. The residual sum of squares at
all rho then takes a few matrix products, and nothing of size T x T is formed.

A censored volume gets a column of its own. Under a flat prior that is the same as integrating the
volume out, so its neighbours stay the right distance apart.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import Progress, blocks, kernel, no_progress, thread_map
from bvs_core.noise.regression import SMALLEST_VARIANCE, Regression
from bvs_core.noise.residuals import Residuals
from bvs_core.noise.statistics import RunStatistics, by_class, generalised_inverse

# Even steps in arcsin(rho), whose standard error is 1 / sqrt(T) at every rho.
_ANGLE_STEP = 0.025
RHO_GRID = np.sin(_ANGLE_STEP * np.arange(-57, 58))
N_NODES = 11
_VOXELS_PER_TASK = 8192
# Few enough that a block's float64 series and its sums at every rho stay in the cache.
_VOXELS_PER_BLOCK = 512


@dataclass(frozen=True, eq=False)
class _Tables:
    """What depends on the design and rho alone. C classes, K columns, p conditions."""

    rho: Floats  # (C,)
    span: slice  # from the first kept volume to the last
    censored: Ints  # positions within the span
    projector: Floats  # (2K, n_span): U' above U'L
    eigenvalues: Floats  # (K,) of U'LU
    ends: Floats  # (K, 2): U'E
    linear: Floats  # (K + 2, C): from squared features to the sum of squares without E
    end_terms: Floats  # (2, K + 2, C): from features to what E takes off it, to be squared
    diagonal: Floats  # (C, K): U'PU without E
    end_updates: Floats  # (C, 2, K): with ``ends``, what E adds to the inverse of that
    penalty: Floats  # (C,): the restricted likelihood falls as penalty * rss rises
    task: Floats  # (C, K, p): the task columns less their nuisance fit, in the basis U
    gram: Floats  # (C, p, p)
    log_weight: Floats  # (C,)


def fit_ar1(
    series: Floats,
    regression: Regression,
    *,
    white: bool = False,
    integrate: bool = False,
    keep_residuals: bool = False,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> RunStatistics:
    """Statistics of (n_volumes, n_voxels) series, at rho = 0, its estimate, or nodes near it."""
    tables = _tabulate(regression, np.zeros(1) if white else RHO_GRID)
    n_voxels, n_nodes = series.shape[1], N_NODES if integrate else 1
    inverse = generalised_inverse(tables.gram)
    classes = np.empty((n_nodes, n_voxels), np.int32)
    cross = np.empty((n_nodes, n_voxels, len(regression.names)), np.float32)
    rss, total = np.empty((2, n_nodes, n_voxels))
    residuals = Residuals.empty(regression, n_voxels) if keep_residuals else None

    def fit_part(part: slice) -> None:
        pieces = []
        for block in blocks(part.stop - part.start, _VOXELS_PER_BLOCK):
            voxels = slice(part.start + block.start, part.start + block.stop)
            y = series[tables.span, voxels].astype(float, order="C")
            y[tables.censored] = 0
            pieces.append(_fit_block(y, tables, n_nodes, regression))
            if residuals is not None:
                nodes, squares, products = pieces[-1]
                values = _weighted_residuals(y, products, nodes[0], tables)
                residuals.store(voxels, values, squares[0] / regression.residual_dof)
        classes[:, part] = np.hstack([piece[0] for piece in pieces])
        rss[:, part] = np.hstack([piece[1] for piece in pieces])
        products = np.vstack([piece[2] for piece in pieces])
        for index, members in by_class(classes[:, part].ravel()):
            node, voxel = np.divmod(members, len(products))
            found = (products[voxel] @ _to_cross(tables, index)).astype(np.float32)
            at = node, voxel + part.start
            # From the rounded cross-products, so that the rounding cancels in later differences.
            cross[at], total[at] = found, rss[at] + ((found @ inverse[index]) * found).sum(axis=1)
        progress("whitening", part.stop, n_voxels)

    thread_map(fit_part, blocks(n_voxels, _VOXELS_PER_TASK), n_threads)
    rho = tables.rho[classes[0]]
    if integrate:
        rho = _posterior_mean(tables, classes, rss, regression.residual_dof)
    return RunStatistics(
        names=regression.names,
        gram=tables.gram,
        coefficients=np.outer(tables.rho, [1, 0, 0]),
        delay=np.full(len(tables.rho), regression.delay),
        log_weight=tables.log_weight,
        classes=classes,
        cross=cross,
        total=total,
        variance=rss[0] / regression.residual_dof,
        maps={} if white else {"ar1": rho.astype(np.float32)},
        n_volumes=len(regression.basis),
        dof=regression.dof,
        residuals=residuals,
    )


def _fit_block(
    y: Floats, tables: _Tables, n_nodes: int, regression: Regression
) -> tuple[Ints, Floats, Floats]:
    """Classes and sums of squares, (n_nodes, n); and the (n, 2K + 2) products U'y, U'Ly, E'y."""
    products = np.hstack([y.T @ tables.projector.T, y[[0, -1]].T])
    n_columns = len(tables.eigenvalues)
    fitted, lagged = products[:, :n_columns], products[:, n_columns:-2]

    # Of the least-squares residual r: U'Lr and E'r, then r'r and r'Lr.
    features = np.hstack(
        [lagged - fitted * tables.eigenvalues, products[:, -2:] - fitted @ tables.ends]
    )
    squares = features**2
    squares[:, -2] = np.einsum("tv,tv->v", y, y) - np.einsum("vk,vk->v", fitted, fitted)
    squares[:, -1] = 2 * np.einsum("tv,tv->v", y[1:], y[:-1])
    squares[:, -1] -= np.einsum("vk,vk->v", fitted, lagged + features[:, :-2])

    rss = squares @ tables.linear
    for term in tables.end_terms:
        taken = features @ term
        rss -= np.square(taken, out=taken)
    classes = _nodes((rss * tables.penalty).argmin(axis=1), n_nodes, regression.residual_dof)
    floor = SMALLEST_VARIANCE * regression.residual_dof
    return classes, np.maximum(rss[np.arange(len(rss)), classes], floor), products


def _weighted_residuals(y: Floats, products: Floats, classes: Ints, tables: _Tables) -> Floats:
    """(n_kept, n) P times the generalised least-squares residuals, each voxel in its class."""
    rho, n_columns = tables.rho[classes, None], len(tables.eigenvalues)
    fitted, lagged, at_ends = np.split(products, [n_columns, 2 * n_columns], axis=1)
    weights = (1 + rho**2) * fitted - rho * lagged - rho**2 * (at_ends @ tables.ends.T)
    weights /= tables.diagonal[classes]
    weights += np.einsum("ve,vek->vk", weights @ tables.ends, tables.end_updates[classes])
    values = tables.projector[:n_columns].T @ weights.T
    _weigh_difference(y, values, rho.ravel())
    return np.delete(values, tables.censored, axis=0) if len(tables.censored) else values


@kernel(fastmath={"contract"})
def _weigh_difference(y: Floats, fitted: Floats, rho: Floats) -> None:
    """Replace (n_span, n) ``fitted`` by ``P (y - fitted)``, with each voxel's own ``rho``."""
    last = len(y) - 1
    before, now = rho * (y[0] - fitted[0]), y[0] - fitted[0]
    for t in range(last):
        next_y, next_fitted, row = y[t + 1], fitted[t + 1], fitted[t]
        for v in range(len(rho)):
            after = next_y[v] - next_fitted[v]
            row[v] = now[v] + rho[v] * (rho[v] * now[v] - before[v] - after)
            before[v], now[v] = now[v], after
    fitted[last] = now - rho * before


def _nodes(best: Ints, n_nodes: int, dof: int) -> Ints:
    """(n_nodes, n) classes about one standard error apart, with the best one first."""
    if n_nodes == 1:
        return best[None]
    last = len(RHO_GRID) - 1
    stride = int(np.clip(round(dof**-0.5 / _ANGLE_STEP), 1, last // n_nodes))
    below = np.minimum(n_nodes // 2, best // stride)
    below = np.maximum(below, n_nodes - 1 - (last - best) // stride)
    return best + stride * ((np.arange(n_nodes)[:, None] + below) % n_nodes - below)


def _posterior_mean(tables: _Tables, classes: Ints, rss: Floats, dof: int) -> Floats:
    rho, score = tables.rho[classes], rss * tables.penalty[classes]
    weight = np.sqrt(1 - rho**2) * (score / score[0]) ** (-dof / 2)
    return (weight * rho).sum(axis=0) / weight.sum(axis=0)


def _to_cross(tables: _Tables, index: int) -> Floats:
    """(2K + 2, p) from a voxel's products to X'Py in one class."""
    rho, task = tables.rho[index], tables.task[index]
    return np.vstack([(1 + rho**2) * task, -rho * task, -(rho**2) * tables.ends.T @ task])


def _tabulate(regression: Regression, rho: Floats) -> _Tables:
    present = np.flatnonzero(regression.kept)
    span = slice(present[0], present[-1] + 1)
    kept = regression.kept[span]
    censored = np.flatnonzero(~kept)
    n_nuisance = len(censored) + regression.nuisance.shape[1]
    basis = np.zeros((len(kept), len(censored) + regression.basis.shape[1]))
    basis[censored, np.arange(len(censored))] = 1
    basis[kept, len(censored) :] = regression.basis
    eigenvalues, rotation = np.linalg.eigh(basis.T @ _beside(basis))
    basis = basis @ rotation
    ends, nuisance, raw = basis[[0, -1]].T, rotation[:n_nuisance].T, basis[kept].T @ regression.task

    diagonal = (1 + rho**2)[:, None] - np.outer(rho, eigenvalues)
    scaled_ends = ends / diagonal[:, :, None]
    remainder = np.linalg.cholesky(np.eye(2) - rho[:, None, None] ** 2 * (ends.T @ scaled_ends))
    to_ends = np.hstack([rho[:, None, None] * scaled_ends, np.tile(np.eye(2), (len(rho), 1, 1))])
    end_terms = rho[:, None, None] * np.linalg.solve(remainder, to_ends.mT)
    end_updates = rho[:, None, None] ** 2 * np.linalg.solve(
        remainder @ remainder.mT, scaled_ends.mT
    )
    log_det_noise = -np.log1p(-(rho**2))
    log_det = np.log(diagonal).sum(axis=1) + 2 * np.linalg.slogdet(remainder)[1]

    task, gram, log_det_nuisance = [], [], []
    for value, main in zip(rho, diagonal, strict=True):
        precision = np.diag(main) - value**2 * ends @ ends.T
        weighted = nuisance.T @ precision
        own = weighted @ nuisance
        task.append(raw - nuisance @ np.linalg.solve(own, weighted @ raw))
        gram.append(task[-1].T @ precision @ task[-1])
        log_det_nuisance.append(np.linalg.slogdet(own)[1])
    return _Tables(
        rho=rho,
        span=span,
        censored=censored,
        projector=np.vstack([basis.T, _beside(basis).T]),
        eigenvalues=eigenvalues,
        ends=ends,
        linear=np.vstack([-(rho**2) / diagonal.T, 1 + rho**2, -rho]),
        end_terms=np.ascontiguousarray(end_terms.transpose(1, 2, 0)),
        diagonal=diagonal,
        end_updates=end_updates,
        penalty=np.exp((log_det_noise + log_det) / regression.residual_dof),
        task=np.array(task),
        gram=np.array(gram),
        # A uniform prior on rho has the density sqrt(1 - rho**2) on the grid's scale.
        log_weight=-log_det_noise - np.array(log_det_nuisance) / 2,
    )


def _beside(columns: Floats) -> Floats:
    """L times the columns: the sum of each volume's two neighbours in time."""
    summed = np.zeros_like(columns)
    summed[1:] += columns[:-1]
    summed[:-1] += columns[1:]
    return summed
