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
    dof
        Residual degrees of freedom.
    """

    start: Floats
    step: Floats
    misfit: Floats
    dof: float

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, voxels: slice | np.ndarray) -> "LikelihoodCurves":
        return LikelihoodCurves(
            self.start[voxels], self.step[voxels], self.misfit[voxels], self.dof
        )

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
        total, first, second = (weights @ knots[:, None] ** np.arange(3)).T
        spread = np.sqrt(np.maximum(second / total - (first / total) ** 2, 1 / 12))
        estimate = self.start + self.step * first / total
        return estimate.astype(np.float32), (self.step * spread).astype(np.float32)


@kernel(fastmath=True, inline="always")
def _fill_pieces(misfit: Floats, padded: Floats, pieces: Floats) -> None:
    """Coefficients (4, n_knots + 1) of the left tail, each cell's cubic and the right tail."""
    n = len(misfit)
    for j in range(n):
        padded[j + 1] = misfit[j]
    padded[0] = 3 * (padded[1] - padded[2]) + padded[3]
    padded[n + 1] = 3 * (padded[n] - padded[n - 1]) + padded[n - 2]
    for j in range(n - 1):
        before, left, right, after = padded[j], padded[j + 1], padded[j + 2], padded[j + 3]
        pieces[0, j + 1] = left
        pieces[1, j + 1] = 0.5 * (right - before)
        pieces[2, j + 1] = before - 2.5 * left + 2 * right - 0.5 * after
        pieces[3, j + 1] = 0.5 * (after - before) + 1.5 * (left - right)
    falling = min(0.5 * (padded[2] - padded[0]), 0.0)
    rising = max(0.5 * (padded[n + 1] - padded[n - 1]), 0.0)
    pieces[0, 0], pieces[1, 0] = padded[1], falling
    pieces[0, n], pieces[1, n] = padded[n], rising
    pieces[2, 0] = pieces[2, n] = (rising - falling) / (2 * (n - 1))


@kernel(fastmath=True, inline="always")
def _evaluate(pieces: Floats, position: float) -> tuple[float, float]:
    """The misfit and its slope at a position counted in knots."""
    piece = np.uint64(min(max(position + 1, 0.0), pieces.shape[1] - 1.0))
    x = position - max(piece - 1.0, 0.0)
    linear, square, cube = pieces[1, piece], pieces[2, piece], pieces[3, piece]
    value = pieces[0, piece] + x * (linear + x * (square + x * cube))
    return max(value, 0.5), linear + x * (2 * square + 3 * x * cube)


@kernel(fastmath=True)
def _interpolate(
    start: Floats, step: Floats, misfit: Floats, effects: Floats, power: float
) -> tuple[Floats, Floats]:
    """The misfit over that at zero, and the slope of the log likelihood."""
    n_voxels, n_knots = misfit.shape
    ratio = np.empty((n_voxels, effects.shape[1]), dtype=np.float32)
    slope = np.empty_like(ratio)
    padded, pieces = np.empty(n_knots + 2), np.zeros((4, n_knots + 1))
    for voxel in range(n_voxels):
        _fill_pieces(misfit[voxel], padded, pieces)
        origin, per_effect = np.float64(start[voxel]), 1.0 / np.float64(step[voxel])
        per_null = 1.0 / _evaluate(pieces, -origin * per_effect)[0]
        row = voxel if len(effects) > 1 else 0
        for k in range(effects.shape[1]):
            value, change = _evaluate(pieces, (effects[row, k] - origin) * per_effect)
            ratio[voxel, k] = value * per_null
            slope[voxel, k] = power * per_effect * change / value
    return ratio, slope
