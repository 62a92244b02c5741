"""AR(2), MA(1) and ARMA(1,1) noise by restricted maximum likelihood.

Each voxel climbs a grid of coefficients in ever smaller steps. Voxels that stand on one point are
whitened together, by a Kalman filter that steps over censored volumes.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import Progress, blocks, kernel, no_progress, thread_map
from bvs_core.noise.regression import SMALLEST_VARIANCE, Regression
from bvs_core.noise.statistics import RunStatistics, by_class, generalised_inverse

_AXIS = np.sin(0.05 * np.arange(-27, 28))
_STRIDES = (8, 3, 1)
_VOXELS_PER_BLOCK = 512
_CACHED_VALUES = 8_000_000
_ESTIMATED = {"ar2": {"ar1": 0, "ar2": 1}, "ma1": {"ma1": 2}, "arma11": {"ar1": 0, "ma1": 2}}


@dataclass(frozen=True, eq=False)
class WhitenedDesign:
    """A regression under one set of coefficients, with the fields of a whitened ``Regression``."""

    coefficients: Floats
    task: Floats
    basis: Floats
    log_det: float
    log_weight: float

    @classmethod
    def of(cls, regression: Regression, coefficients: Floats) -> "WhitenedDesign":
        """Whiten a regression's columns."""
        columns = np.hstack([regression.basis, regression.task])
        log_det_noise = whiten(columns, regression.kept, *coefficients)
        n_nuisance, n_columns = regression.nuisance.shape[1], regression.basis.shape[1]
        basis, triangle = np.linalg.qr(columns[:, :n_columns])
        nuisance, task = basis[:, :n_nuisance], columns[:, n_columns:]
        log_squares = 2 * np.log(np.abs(np.diag(triangle)))
        return cls(
            coefficients,
            task - nuisance @ (nuisance.T @ task),
            basis,
            log_det_noise + log_squares.sum(),
            -(log_det_noise + log_squares[:n_nuisance].sum()) / 2,
        )


@kernel()
def whiten(series: Floats, kept: Bools, ar1: float, ar2: float, ma1: float) -> float:
    """Turn (n_kept, n) series into standardised innovations, in place. Return log |covariance|.

    The noise is ``e[t] = ar1 e[t-1] + ar2 e[t-2] + u[t] + ma1 u[t-1]``, stationary, with
    ``var(u) = 1`` and ``ar2 * ma1 = 0``. The state is e[t] and the known part of e[t+1].
    """
    first = (1 + 2 * ar1 * ma1 + ma1**2) * (1 - ar2) / ((1 + ar2) * ((1 - ar2) ** 2 - ar1**2))
    both = ma1 + ar2 * ar1 * first / (1 - ar2)
    second = ar2**2 * first + ma1**2
    expected, carried = np.zeros(series.shape[1]), np.zeros(series.shape[1])
    log_det, row = 0.0, 0
    for present in kept:
        if present:
            values, gain, scale = series[row], both / first, first**-0.5
            for v in range(len(values)):
                value = values[v]
                surprise = value - expected[v]
                expected[v] = ar1 * value + carried[v] + gain * surprise
                carried[v] = ar2 * value
                values[v] = surprise * scale
            log_det += np.log(first)
            first, both, second = 0.0, 0.0, second - gain * both
            row += 1
        else:
            expected, carried = ar1 * expected + carried, ar2 * expected
        first, both, second = (
            ar1**2 * first + 2 * ar1 * both + second + 1,
            ar2 * (ar1 * first + both) + ma1,
            ar2**2 * first + ma1**2,
        )
    return log_det


def coefficient_grid(model: str) -> Floats:
    """(n_rows, n_columns, 3) stationary and invertible coefficients, with white noise central."""
    row, column = np.meshgrid(_AXIS, [0.0] if model == "ma1" else _AXIS, indexing="ij")
    zero = np.zeros_like(row)
    parts = {
        "ar2": (row * (1 - column), column, zero),  # from the two partial autocorrelations
        "ma1": (zero, zero, row),
        "arma11": (row, zero, column),
    }
    return np.stack(parts[model], axis=-1)


def fit_arma(
    series: Floats,
    regression: Regression,
    model: str,
    *,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> RunStatistics:
    """Statistics of (n_volumes, n_voxels) series at each voxel's estimated coefficients."""
    grid = coefficient_grid(model)

    @lru_cache(max(16, _CACHED_VALUES // (regression.basis.size + regression.task.size)))
    def design_at(point: int) -> WhitenedDesign:
        return WhitenedDesign.of(regression, grid.reshape(-1, 3)[point])

    search = _Search(series, regression, design_at, grid.shape[:2])
    points = np.full(series.shape[1], grid[..., 0].size // 2)
    for done, stride in enumerate(_STRIDES):
        progress("whitening", done, len(_STRIDES))
        search.climb(points, stride, n_threads)
    progress("whitening", len(_STRIDES), len(_STRIDES))

    cross = np.empty((len(points), len(regression.names)), np.float32)
    rss, total = np.empty((2, len(points)))
    gram, log_weight = [], []
    for point, voxels in by_class(points):
        design = design_at(point)
        gram.append(design.task.T @ design.task)
        log_weight.append(design.log_weight)
        inverse = generalised_inverse(gram[-1])
        for block in blocks(len(voxels), _VOXELS_PER_BLOCK):
            at = voxels[block]
            whitened, rss[at] = search.fit(search.gather(at), design)
            cross[at] = whitened.T @ design.task
            total[at] = rss[at] + ((cross[at] @ inverse) * cross[at]).sum(axis=1)
    used, classes = np.unique(points, return_inverse=True)
    coefficients = grid.reshape(-1, 3)[used]
    return RunStatistics(
        names=regression.names,
        gram=np.array(gram),
        coefficients=coefficients,
        delay=np.full(len(used), regression.delay),
        log_weight=np.array(log_weight),
        classes=classes[None].astype(np.int32),
        cross=cross[None],
        total=total[None],
        variance=rss / regression.residual_dof,
        maps={
            name: coefficients[classes, column].astype(np.float32)
            for name, column in _ESTIMATED[model].items()
        },
        n_volumes=len(regression.basis),
        dof=regression.dof,
    )


@dataclass(frozen=True, eq=False)
class _Search:
    """Pattern search of the restricted likelihood. A point is a flat index into the grid."""

    series: Floats
    regression: Regression
    design_at: Callable[[int], WhitenedDesign]
    shape: tuple[int, ...]

    def gather(self, voxels: Ints) -> Floats:
        return self.series.take(voxels, axis=1)[self.regression.kept].astype(float, order="C")

    def fit(self, series: Floats, design: WhitenedDesign) -> tuple[Floats, Floats]:
        """The whitened series and their residual sums of squares."""
        whitened = series.copy()
        whiten(whitened, self.regression.kept, *design.coefficients)
        fitted = design.basis.T @ whitened
        rss = np.einsum("tv,tv->v", whitened, whitened) - np.einsum("kv,kv->v", fitted, fitted)
        return whitened, np.maximum(rss, SMALLEST_VARIANCE * self.regression.residual_dof)

    def climb(self, points: Ints, stride: int, n_threads: int) -> None:
        """Move each voxel until no point ``stride`` away is better."""
        moving = np.arange(len(points))
        while len(moving):
            before = points[moving]
            groups = [
                (point, moving[members[block]])
                for point, members in by_class(before)
                for block in blocks(len(members), _VOXELS_PER_BLOCK)
            ]
            best = thread_map(lambda group: self._step(*group, stride), groups, n_threads)
            for (_, voxels), found in zip(groups, best, strict=True):
                points[voxels] = found
            moving = moving[points[moving] != before]

    def _step(self, point: int, voxels: Ints, stride: int) -> Ints:
        row, column = divmod(point, self.shape[1])
        candidates = [
            (row + down) * self.shape[1] + column + across
            for down, across in itertools.product((0, -stride, stride), repeat=2)
            if 0 <= row + down < self.shape[0] and 0 <= column + across < self.shape[1]
        ]
        series, dof = self.gather(voxels), self.regression.residual_dof
        deviance = np.array(
            [
                design.log_det + dof * np.log(self.fit(series, design)[1])
                for design in map(self.design_at, candidates)
            ]
        )
        # Staying wins ties, so that rounding cannot walk a voxel round a flat ridge for ever.
        deviance[0] -= 1e-3
        return np.array(candidates)[deviance.argmin(axis=0)]
