"""F maps of null regressors, from the residuals that the runs kept.

Each component of the contrast gets a null regressor with its own spectrum, as a t contrast does.
A map's regressors are made orthogonal, since the real components are uncorrelated. They are also
studentised together: an error in a voxel's noise estimate scales all real components at once, which
gives F heavier tails than a sum of independent squared t values has.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError
from bvs_core.noise.f_contrast import PooledRows
from bvs_core.noise.null import LARGEST_LEVERAGE, NullRun, require_residuals
from bvs_core.noise.null_regressors import balanced_normals, draw_regressors
from bvs_core.noise.shares import RunShares
from bvs_core.noise.statistics import RunStatistics
from bvs_core.noise.whitening import WhitenedDesign
from bvs_core.seeds import derive_seed

# A run with less than this share of a component's precision says nothing of it.
_SMALLEST_SHARE = 1e-9


class NullF:
    """The null F maps of one contrast, which are computed for a stretch of voxels at a time."""

    def __init__(self, contrast: PooledRows, n_maps: int, seed: int) -> None:
        pooled = contrast.statistics
        require_residuals(pooled)
        self.n_maps, self.rank = n_maps, len(contrast.components)
        divisions = [
            RunShares.of(pooled.runs, pooled.columns, pooled.weights, vector)
            for vector in contrast.components
        ]
        self._inflations = np.array([each.null_inflation for each in divisions], np.float32)
        shares = np.array([each.shares for each in divisions], np.float32)
        typical = shares.mean(axis=2)
        # Several regressors to a map are drawn from more directions than one is, or the null maps
        # would resemble each other. Their blurred spectra make the tails a little too heavy.
        n_runs = 1 / np.sum(typical**2, axis=1) / np.sqrt(self.rank)
        self._runs = []
        for index, run in enumerate(pooled.runs):
            chosen = np.flatnonzero(typical[:, index] > _SMALLEST_SHARE)
            regression, mixes = run.regression(), [divisions[i].mixes[index] for i in chosen]
            if 2 * len(chosen) > regression.residual_dof:
                raise InputError(
                    f"The F contrast {contrast.name!r} has {len(chosen)} rows, and a run has only "
                    f"{regression.residual_dof} residual degrees of freedom. Null maps need twice "
                    "as many as there are rows. Use fewer rows or confounds, or leave out the run."
                )
            if mixes:
                normals = balanced_normals(
                    [regression] * len(mixes), n_maps, derive_seed(seed, index)
                )
                drawn = [
                    draw_regressors(regression, mix, own, n_runs[component])
                    for component, mix, own in zip(chosen, mixes, normals, strict=True)
                ]
                pairs = zip(mixes, _made_orthogonal(run, np.array(drawn)), strict=True)
                nulls = [NullRun.with_regressors(run, mix, regressors) for mix, regressors in pairs]
                self._runs.append(_RunOfComponents(nulls, chosen.tolist(), shares[chosen, index]))

    def f(self, voxels: slice) -> Floats:
        """(n, n_maps) float32 F values of a stretch of voxels, which has a start and a stop."""
        shape = (2, self.rank, voxels.stop - voxels.start, self.n_maps)
        effects, weights = np.zeros(shape, np.float32)
        for run in self._runs:
            run.add_to(effects, weights, voxels)
        return (effects**2 / (weights * self._inflations[:, None, None])).mean(axis=0)


@dataclass(frozen=True, eq=False)
class _RunOfComponents:
    """One run's null regressors for some ``components``, with its (n, n_voxels) shares of them."""

    nulls: list[NullRun]
    components: list[int]
    shares: Floats

    def add_to(self, effects: Floats, weights: Floats, voxels: slice) -> None:
        """Add to the weighted effects and to the weights, which are (rank, n, n_maps)."""
        run, dof = self.nulls[0].statistics, self.nulls[0].dof
        assert run.residuals is not None
        classes = run.classes[0, voxels]
        residuals = run.residuals.codes[voxels].astype(np.float32)
        residuals *= run.residuals.scale[voxels, None]
        z = np.array([residuals @ n.regressors * n.reciprocal_lengths[classes] for n in self.nulls])
        squares = z * z

        leverage = np.array([null.error.leverage[classes] for null in self.nulls], np.float32)
        leverage *= LARGEST_LEVERAGE / np.maximum(leverage.sum(axis=0), LARGEST_LEVERAGE)
        # The errors of the components' variances are taken as fully correlated, which errs towards
        # heavier tails.
        roots = np.sqrt(leverage / (1 - leverage.sum(axis=0)))
        pull = np.einsum("cv,cvm->vm", roots, squares - 1)
        variance_gain = (dof - len(z)) / np.maximum(dof - squares.sum(axis=0), 0.01)
        for index, component in enumerate(self.components):
            # The factor by which the run's precision would rise if all regressors were fitted.
            step = roots[index, :, None] * pull
            gain = (1 + step + step * step / 2) * variance_gain
            share = self.shares[index, voxels]
            amplitude = np.sqrt(share * (1 + self.nulls[index].error.excess[classes]))
            effects[component] += amplitude.astype(np.float32)[:, None] * z[index] * gain
            weights[component] += share[:, None] * gain


def _made_orthogonal(run: RunStatistics, drawn: Floats) -> Floats:
    """Mix (n, n_kept, n_maps) regressors, so that each map's are orthogonal in a typical voxel."""
    commonest = np.bincount(run.classes[0]).argmax()
    regression = run.regression(run.delay[commonest])
    design = WhitenedDesign.of(regression, run.coefficients[commonest], run.shared)
    whitened = drawn.copy()
    for regressors in whitened:
        design.whiten(regressors)
        regressors -= design.basis @ (design.basis.T @ regressors)
    triangle = np.linalg.qr(whitened.T, mode="r")
    return np.ascontiguousarray((drawn.T @ np.linalg.inv(triangle)).T)
