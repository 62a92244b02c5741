"""t maps of null regressors, from the residuals that the runs kept.

A null regressor is random, with the smoothed spectrum of the contrast's. Its t map has the data's
own spatial covariance at the task's frequencies, and shows any misfit of the noise model there.

One thing sets it apart from the real map: its direction was among the residuals that the noise was
estimated from, so a large value has raised its own standard error. That is undone to first order,
as for an externally studentised residual. Without it the null maps' tails would be too light.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import kernel
from bvs_core.errors import InputError
from bvs_core.noise.null_regressors import balanced_normals, draw_regressors
from bvs_core.noise.pooling import PooledStatistics
from bvs_core.noise.shares import RunShares
from bvs_core.noise.spectra import WhiteningError, whitening_error
from bvs_core.noise.statistics import RunStatistics
from bvs_core.noise.whitening import WhitenedDesign
from bvs_core.seeds import DEFAULT_SEED, derive_seed

_MAPS_PER_CHECK = 64
# Beyond this the expansion in the leverage fails. Only runs of a few dozen volumes reach it.
LARGEST_LEVERAGE = 0.3


class NullContrast:
    """The null t maps of one contrast, which are computed for a stretch of voxels at a time.

    Attributes
    ----------
    dof
        The degrees of freedom of the real map's t.
    """

    def __init__(
        self, statistics: PooledStatistics, vector: Floats, n_maps: int, seed: int
    ) -> None:
        pooled, vector = statistics.restrict(vector)
        require_residuals(pooled)
        self.n_maps, self.dof = n_maps, pooled.dof - len(pooled.names)
        division = RunShares.of(pooled.runs, pooled.columns, pooled.weights, vector)
        shares = division.shares
        typical = shares.mean(axis=1)
        n_runs = 1 / np.sum(typical**2)
        used = np.flatnonzero(typical > 0)
        normals = balanced_normals(
            [pooled.runs[index].regression() for index in used], n_maps, seed
        )
        self._runs = [
            NullRun.of(pooled.runs[index], division.mixes[index], own, n_runs)
            for index, own in zip(used, normals, strict=True)
        ]
        self._shares = shares[typical > 0].astype(np.float32)
        # Whatever widens the real map's standard errors widens those of the null maps.
        widening = np.full(pooled.n_voxels, division.null_inflation)
        if pooled.runs[0].n_nodes > 1:
            widening *= pooled.at_node(vector[None]).precision[0]
            widening /= pooled.contrast(vector).precision
        self._narrowing = (widening**-0.5).astype(np.float32)

    def t(self, voxels: slice) -> Floats:
        """(n_maps, n) float32 t values of a stretch of voxels."""
        narrowing = self._narrowing[voxels]
        sums = np.zeros((2, len(narrowing), self.n_maps), np.float32)
        for run, share in zip(self._runs, self._shares[:, voxels], strict=True):
            run.add_to(sums, voxels, share)
        return (sums[0] / np.sqrt(sums[1]) * narrowing[:, None]).T


def require_residuals(statistics: PooledStatistics) -> None:
    """Refuse statistics that cannot give null maps."""
    if not statistics.has_residuals:
        raise InputError(
            "These statistics hold no residuals, so they cannot give null maps. Prewhiten the "
            "runs again with this release, or set CalibrationSettings.null_maps to 0."
        )


def null_variance(run: RunStatistics) -> float:
    """The variance of t in null maps with the spectrum of a run's conditions taken together.

    It is NaN if the run has no residuals, or no condition that it could estimate.
    """
    if run.residuals is None or not run.residuals.task.any():
        return np.nan
    conditions = np.eye(len(run.names))
    seed = derive_seed(DEFAULT_SEED, "null variance")
    (normals,) = balanced_normals([run.regression()], _MAPS_PER_CHECK, seed)
    null = NullRun.of(run, conditions, normals)
    sums = np.zeros((2, run.n_voxels, _MAPS_PER_CHECK), np.float32)
    null.add_to(sums, slice(None), np.ones(run.n_voxels, np.float32))
    return float(np.mean(sums[0] ** 2 / sums[1]))


@dataclass(frozen=True, eq=False)
class NullRun:
    """One run's null regressors, and what turns their products with residuals into t values."""

    statistics: RunStatistics
    regressors: Floats  # (n_kept, n_maps)
    reciprocal_lengths: Floats  # (n_classes, n_maps), once whitened and with the design taken out
    error: WhiteningError
    dof: int

    @classmethod
    def of(
        cls,
        run: RunStatistics,
        weights: Floats,
        normals: Floats,
        n_runs: float = 1.0,
    ) -> "NullRun":
        """Draw regressors like the run's task columns times ``weights``."""
        regressors = draw_regressors(run.regression(), weights, normals, n_runs)
        return cls.with_regressors(run, weights, regressors)

    @classmethod
    def with_regressors(cls, run: RunStatistics, weights: Floats, regressors: Floats) -> "NullRun":
        """The same for (n_kept, n_maps) regressors that are already drawn."""
        regressions = {delay: run.regression(delay) for delay in np.unique(run.delay)}
        reciprocal_lengths = np.zeros((len(run.gram), regressors.shape[1]), np.float32)
        for index in np.unique(run.classes[0]):
            regression = regressions[run.delay[index]]
            design = WhitenedDesign.of(regression, run.coefficients[index], run.shared)
            whitened = regressors.copy()
            design.whiten(whitened)
            fitted = design.basis.T @ whitened
            squares = np.einsum("tm,tm->m", whitened, whitened) - np.square(fitted).sum(axis=0)
            reciprocal_lengths[index] = squares**-0.5
        return cls(
            run,
            regressors.astype(np.float32),
            reciprocal_lengths,
            whitening_error(run, weights),
            run.regression().residual_dof,
        )

    def add_to(self, sums: Floats, voxels: slice, share: Floats) -> None:
        """Add to the weighted effects and to the weights, which are (2, n, n_maps)."""
        residuals = self.statistics.residuals
        assert residuals is not None
        products = residuals.codes[voxels].astype(np.float32) @ self.regressors
        products *= residuals.scale[voxels, None]
        classes = self.statistics.classes[0, voxels]
        amplitude = np.sqrt(share * (1 + self.error.excess[classes]))
        leverage = np.minimum(self.error.leverage[classes], LARGEST_LEVERAGE)
        factors = np.array([amplitude, share, leverage / (1 - leverage)], np.float32)
        _add_run(sums, products, self.reciprocal_lengths[classes], factors, np.float32(self.dof))


@kernel(fastmath=True)
def _add_run(
    sums: Floats, products: Floats, reciprocal_lengths: Floats, factors: Floats, dof: float
) -> None:
    """Add a run to the weighted effects and to the weights, which are (2, n_voxels, n_maps)."""
    one, half, floor = np.float32(1), np.float32(0.5), np.float32(0.01)
    for voxel in range(len(products)):
        amplitude, share, leverage = factors[:, voxel]
        effects, weights = sums[0, voxel], sums[1, voxel]
        own, scales = products[voxel], reciprocal_lengths[voxel]
        for index in range(len(own)):
            z = own[index] * scales[index]
            # The factor by which the run's precision would rise if this regressor were fitted.
            step = leverage * (z * z - one)
            gain = (one + step + half * step * step) * (dof - one) / max(dof - z * z, floor)
            effects[index] += amplitude * z * gain
            weights[index] += share * gain
