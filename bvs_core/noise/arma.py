"""AR(2), MA(1) and ARMA(1,1) noise by restricted maximum likelihood.

Each voxel climbs a grid of coefficients in ever smaller steps. Voxels that stand on one point are
whitened together, by a Kalman filter that steps over censored volumes.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import Progress, blocks, no_progress, thread_map
from bvs_core.noise.gls import fit_gls, gather
from bvs_core.noise.regression import SMALLEST_VARIANCE, Regression
from bvs_core.noise.statistics import RunStatistics, by_class
from bvs_core.noise.whitening import WhitenedDesign

_AXIS = np.sin(0.05 * np.arange(-27, 28))
_STRIDES = (8, 3, 1)
_VOXELS_PER_BLOCK = 512
_CACHED_VALUES = 8_000_000
_ESTIMATED = {"ar2": ("ar1", "ar2"), "ma1": ("ma1",), "arma11": ("ar1", "ma1")}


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

    return fit_gls(
        series,
        regression,
        grid.reshape(-1, 3),
        points,
        estimated=_ESTIMATED[model],
        n_threads=n_threads,
    )


@dataclass(frozen=True, eq=False)
class _Search:
    """Pattern search of the restricted likelihood. A point is a flat index into the grid."""

    series: Floats
    regression: Regression
    design_at: Callable[[int], WhitenedDesign]
    shape: tuple[int, ...]

    def rss(self, series: Floats, design: WhitenedDesign) -> Floats:
        whitened = series.copy()
        design.whiten(whitened)
        fitted = design.basis.T @ whitened
        rss = np.einsum("tv,tv->v", whitened, whitened) - np.einsum("kv,kv->v", fitted, fitted)
        return np.maximum(rss, SMALLEST_VARIANCE * self.regression.residual_dof)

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
        series, dof = (
            gather(self.series, self.regression.kept, voxels),
            self.regression.residual_dof,
        )
        deviance = np.array(
            [
                design.log_det + dof * np.log(self.rss(series, design))
                for design in map(self.design_at, candidates)
            ]
        )
        # Staying wins ties, so that rounding cannot walk a voxel round a flat ridge for ever.
        deviance[0] -= 1e-3
        return np.array(candidates)[deviance.argmin(axis=0)]
