"""Likelihood curves: all that the group fit needs of a voxel's time series.

A curve L(b) is a mixture of Student kernels, so ``misfit = (L / max L) ** (-2 / (dof + 1))`` is
close to a parabola. The misfit is tabulated on an even grid of each voxel's own, which spans the
effects that are not ruled out. It is interpolated by Catmull-Rom cubics and continued by parabolas.
Both are exact for a single kernel.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import kernel

N_KNOTS = 32


@dataclass(frozen=True, eq=False)
class LikelihoodCurves:
    """One curve for each voxel. Arrays are float32.

    Attributes
    ----------
    start, step : (n_voxels,)
        Knot j lies at the effect ``start + j * step``.
    misfit : (n_voxels, n_knots)
        The misfit at each knot, which is 1 at the likeliest.
    dof : float
        Residual degrees of freedom.
    """

    start: Floats
    step: Floats
    misfit: Floats
    dof: float

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, voxels: slice | np.ndarray) -> "LikelihoodCurves":
        start, step, misfit = self.start[voxels], self.step[voxels], self.misfit[voxels]
        return LikelihoodCurves(start, step, misfit, self.dof)

    def log_ratio(self, effects: Floats) -> Floats:
        """(n_voxels, n) log L(effect) - log L(0). ``effects`` is (n,) or (n_voxels, n)."""
        return self.log_ratio_and_slope(effects)[0]

    def log_ratio_and_slope(self, effects: Floats) -> tuple[Floats, Floats]:
        """:meth:`log_ratio` and its derivative."""
        effects = np.ascontiguousarray(np.atleast_2d(effects), dtype=float)
        power = -(self.dof + 1) / 2
        ratio, slope = _interpolate(self.start, self.step, self.misfit, effects, power)
        np.log(ratio, out=ratio)
        ratio *= np.float32(power)
        return ratio, slope

    @property
    def estimate(self) -> Floats:
        """(n_voxels,) the effect's mean under a flat prior."""
        return self._moments[0]

    @property
    def standard_error(self) -> Floats:
        """(n_voxels,) the effect's standard deviation under a flat prior."""
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        weights = self.misfit ** np.float32(-(self.dof + 1) / 2)
        knots = np.arange(self.misfit.shape[1], dtype=float)
        total, first, second = (weights @ np.vander(knots, 3, increasing=True)).T
        # A curve is taken to be no narrower than one cell, whose uniform variance is 1 / 12.
        spread = np.sqrt(np.maximum(second / total - (first / total) ** 2, 1 / 12))
        estimate = self.start + self.step * first / total
        return estimate.astype(np.float32), (self.step * spread).astype(np.float32)


@kernel(fastmath=True, inline="always")
def _fill_tangents(misfit: Floats, tangents: Floats) -> float:
    """Slopes at the knots, which never turn down at the ends. Returns the tails' curvature."""
    last = len(misfit) - 1
    for j in range(last - 1):
        tangents[j + 1] = np.float32(0.5) * (misfit[j + 2] - misfit[j])
    tangents[0] = min(2 * (misfit[1] - misfit[0]) - tangents[1], 0.0)
    tangents[last] = max(2 * (misfit[last] - misfit[last - 1]) - tangents[last - 1], 0.0)
    return (tangents[last] - tangents[0]) / (2 * last)


@kernel(fastmath=True)
def _interpolate(
    start: Floats, step: Floats, misfit: Floats, effects: Floats, power: float
) -> tuple[Floats, Floats]:
    """The misfit over that at zero, and the slope of the log likelihood.

    The look-ups have a loop of their own, so that the compiler can vectorise the others.
    """
    (n_voxels, n_knots), n_effects = misfit.shape, effects.shape[1]
    ratio = np.empty((n_voxels, n_effects), dtype=np.float32)
    slope = np.empty_like(ratio)
    # Rows are padded to whole vectors of 8. The padding holds the effect of zero, so there is some.
    width = 8 * (n_effects // 8 + 1)
    at, inside, beyond = np.zeros(width), np.empty(width), np.empty(width)
    cell, ends = np.empty(width, dtype=np.uint32), np.empty((4, width), dtype=np.float32)
    value, change = np.empty(width), np.empty(width)
    tangents = np.empty(n_knots, dtype=np.float32)
    for voxel in range(n_voxels):
        knots = misfit[voxel]
        curvature = _fill_tangents(knots, tangents)
        # A single row of effects is copied once, and then serves all voxels.
        if voxel < len(effects):
            for k in range(n_effects):
                at[k] = effects[voxel, k]
        origin, per_effect = np.float64(start[voxel]), 1.0 / np.float64(step[voxel])
        for k in range(width):
            position = (at[k] - origin) * per_effect
            clipped = min(max(position, 0.0), n_knots - 1.000000001)
            cell[k] = np.int32(clipped)
            inside[k], beyond[k] = clipped - np.int32(clipped), position - clipped
        for k in range(n_effects + 1):
            j = np.uint64(cell[k])
            ends[0, k], ends[1, k] = knots[j], knots[j + np.uint64(1)]
            ends[2, k], ends[3, k] = tangents[j], tangents[j + np.uint64(1)]
        for k in range(width):
            x, far, rise = inside[k], beyond[k], np.float64(ends[1, k] - ends[0, k])
            cube = np.float64(ends[2, k]) + ends[3, k] - 2 * rise
            square = rise - ends[2, k] - cube
            tangent = ends[2, k] + x * (2 * square + 3 * x * cube)
            cubic = ends[0, k] + x * (ends[2, k] + x * (square + x * cube))
            value[k] = max(cubic + far * (tangent + far * curvature), 0.5)
            change[k] = power * per_effect * (tangent + 2 * far * curvature) / value[k]
        per_null = 1.0 / value[n_effects]
        for k in range(n_effects):
            ratio[voxel, k], slope[voxel, k] = value[k] * per_null, change[k]
    return ratio, slope
