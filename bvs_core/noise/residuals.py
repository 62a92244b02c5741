"""What a run keeps of its residuals, from which any contrast's null maps are made later.

With W a voxel's whitening filter and r its whitened residuals, an added regressor x would have
the numerator ``(W x)' r = x' (W' r)`` in its t value. So ``W' r`` is kept: the product with many
regressors is then one matrix product, whatever each voxel's filter is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import kernel
from bvs_core.design.matrix import orthonormal_basis
from bvs_core.noise.regression import Regression

_LARGEST_CODE = 127


@dataclass(frozen=True, eq=False)
class Residuals:
    """One byte for each voxel and kept volume, and the design that was fitted.

    Attributes
    ----------
    codes : (n_voxels, n_kept) int8
    scale : (n_voxels,) float32
        ``codes * scale`` is W'r, over the standard deviation of the voxel's innovations.
    kept : (n_volumes,) bool
    nuisance : (n_kept, rank)
        Orthonormal.
    delays : (n_delays,)
        The delays that occur in the run, in seconds.
    task : (n_delays, n_kept, n_conditions)
        The conditions at each delay, orthogonal to ``nuisance``.
    """

    codes: Ints
    scale: Floats
    kept: Bools
    nuisance: Floats
    delays: Floats
    task: Floats

    @classmethod
    def empty(cls, regression: Regression, n_voxels: int) -> "Residuals":
        """Room for a regression's residuals, to be filled by :meth:`store`."""
        return cls(
            codes=np.empty((n_voxels, len(regression.basis)), np.int8),
            scale=np.empty(n_voxels, np.float32),
            kept=regression.kept,
            nuisance=regression.nuisance,
            delays=np.array([regression.delay]),
            task=regression.task[None],
        )

    def store(self, voxels: Ints | slice, values: Floats, variance: Floats) -> None:
        """Keep the (n_kept, n) values W'r of some voxels, given their innovations' variance."""
        codes, steps = _quantise(values)
        self.codes[voxels], self.scale[voxels] = _transposed(codes), steps / np.sqrt(variance)

    def select(self, voxels: Bools | Ints) -> "Residuals":
        """The residuals of some of the voxels."""
        return replace(self, codes=self.codes[voxels], scale=self.scale[voxels])

    def regression(self, names: tuple[str, ...], delay: float = 0.0) -> Regression:
        """The regression that was fitted at the delay nearest to the one given."""
        index = np.abs(self.delays - delay).argmin()
        task = self.task[index]
        basis = np.hstack([self.nuisance, orthonormal_basis(task)])
        return Regression(names, self.kept, self.delays[index], self.nuisance, task, basis)


def join_residuals(groups: Sequence[Residuals]) -> Residuals:
    """One run's residuals from those of several sets of its voxels, each with its own delay."""
    return replace(
        groups[0],
        codes=np.concatenate([group.codes for group in groups]),
        scale=np.concatenate([group.scale for group in groups]),
        delays=np.concatenate([group.delays for group in groups]),
        task=np.concatenate([group.task for group in groups]),
    )


@kernel(fastmath=True)
def _quantise(values: Floats) -> tuple[Ints, Floats]:
    """Codes of the same shape, and each column's step. A column's largest value gets 127."""
    largest = np.full(values.shape[1], 1e-30)
    for row in values:
        for v in range(len(row)):
            largest[v] = max(largest[v], abs(row[v]))
    per_step = _LARGEST_CODE / largest
    codes = np.empty(values.shape, np.int8)
    for t in range(len(values)):
        for v in range(len(per_step)):
            codes[t, v] = np.int32(np.rint(values[t, v] * per_step[v]))
    return codes, largest / _LARGEST_CODE


@kernel()
def _transposed(codes: Ints) -> Ints:
    """A copy with the axes swapped. Moving 8 rows at a time is several times faster than numpy."""
    n_rows, n_columns = np.uint64(codes.shape[0]), np.uint64(codes.shape[1])
    swapped, eight = np.empty(codes.shape[::-1], np.int8), np.uint64(8)
    for group in range(n_rows // eight):
        for column in range(n_columns):
            for offset in range(eight):
                row = eight * group + offset
                swapped[column, row] = codes[row, column]
    for left_over in range(len(codes) // 8 * 8, len(codes)):
        swapped[:, left_over] = codes[left_over]
    return swapped
