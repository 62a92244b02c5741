"""Generalised least squares, once each voxel's noise coefficients have been chosen."""

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import blocks, kernel, thread_map
from bvs_core.noise.regression import SMALLEST_VARIANCE, Regression
from bvs_core.noise.residuals import Residuals
from bvs_core.noise.statistics import RunStatistics, by_class, generalised_inverse
from bvs_core.noise.whitening import WhitenedDesign

# Few enough that a block's float64 series stay in the cache.
_VOXELS_PER_BLOCK = 192
PARAMETER_COLUMNS = {"ar1": 0, "ar2": 1, "ma1": 2}


def fit_gls(
    series: Floats,
    regression: Regression,
    grid: Floats,
    points: Ints,
    *,
    estimated: tuple[str, ...] = (),
    shared: Floats | None = None,
    n_threads: int = 1,
) -> RunStatistics:
    """Statistics of (n_volumes, n_voxels) series, each voxel at a row of the (n, 3) ``grid``.

    ``estimated`` names the coefficients that get a map.
    """
    n_voxels, dof = len(points), regression.residual_dof
    cross = np.empty((n_voxels, len(regression.names)), np.float32)
    variance, total = np.empty((2, n_voxels))
    residuals = Residuals.empty(regression, n_voxels)

    def fit_class(members: tuple[int, Ints]) -> tuple[Floats, float]:
        point, voxels = members
        design = WhitenedDesign.of(regression, grid[point], shared)
        gram = design.task.T @ design.task
        for block in blocks(len(voxels), _VOXELS_PER_BLOCK):
            at = voxels[block]
            values = gather(series, regression.kept, at)
            design.whiten(values)
            cross[at] = values.T @ design.task
            values = design.residuals(values)
            variance[at] = np.maximum(
                np.einsum("tv,tv->v", values, values) / dof, SMALLEST_VARIANCE
            )
            design.whiten_transposed(values)
            residuals.store(at, values, variance[at])
        # From the rounded cross-products, so that the rounding cancels in later differences.
        explained = ((cross[voxels] @ generalised_inverse(gram)) * cross[voxels]).sum(axis=1)
        total[voxels] = variance[voxels] * dof + explained
        return gram, design.log_weight

    gram, log_weight = zip(*thread_map(fit_class, by_class(points), n_threads), strict=True)
    used, classes = np.unique(points, return_inverse=True)
    return RunStatistics(
        names=regression.names,
        gram=np.array(gram),
        coefficients=grid[used],
        delay=np.full(len(used), regression.delay),
        log_weight=np.array(log_weight),
        classes=classes[None].astype(np.int32),
        cross=cross[None],
        total=total[None],
        variance=variance,
        maps={name: grid[points, PARAMETER_COLUMNS[name]].astype(np.float32) for name in estimated},
        n_volumes=len(regression.basis),
        dof=regression.dof,
        residuals=residuals,
        shared=shared,
    )


@kernel()
def gather(series: Floats, kept: Bools, voxels: Ints) -> Floats:
    """(n_kept, n) float64, the kept volumes of some voxels."""
    volumes = np.flatnonzero(kept)
    values = np.empty((len(volumes), len(voxels)))
    # Unsigned indices spare the check for negative ones.
    columns = voxels.astype(np.uint64)
    for row, volume in enumerate(volumes):
        source, target = series[volume], values[row]
        for index in range(len(columns)):
            target[index] = source[columns[index]]
    return values
