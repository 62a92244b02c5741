"""How well each of several responses explains each sampled voxel, over all runs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bvs_core.arrays import Floats, Ints
from bvs_core.design.matrix import orthonormal_basis
from bvs_core.design.shape import ResponseShape
from bvs_core.noise.gls import gather
from bvs_core.noise.regression import SMALLEST_VARIANCE
from bvs_core.noise.statistics import by_class
from bvs_core.noise.whitening import WhitenedDesign
from bvs_core.response.sample import AR1_GRID, RunSample


class ResponseLikelihood:
    """Runs as one whitened regression, in which a voxel's effects are the same in every run.

    Each run has its own nuisance columns and shared autoregression, and is scaled to unit variance
    voxel by voxel. A voxel has one AR(1) coefficient, whatever the response.
    """

    def __init__(self, runs: Sequence[RunSample]) -> None:
        self.runs = runs
        self.names = sorted({name for run in runs for name in run.design.names})
        self.dof = sum(run.regression.dof for run in runs)
        self._classes = np.sum([run.deviance() for run in runs], axis=0).argmin(axis=1)

    def explained(self, shapes: Sequence[ResponseShape]) -> Floats:
        """(n_shapes, n_voxels) the share of the whitened variance that the conditions explain."""
        tasks = [np.hstack([run.task(s, self.names) for s in shapes]) for run in self.runs]
        explained = np.empty((len(shapes), len(self._classes)))
        for index, members in by_class(self._classes):
            whitened = [
                _whitened(run, task, AR1_GRID[index], members)
                for run, task in zip(self.runs, tasks, strict=True)
            ]
            task, series = (np.vstack(parts) for parts in zip(*whitened, strict=True))
            bases = [orthonormal_basis(own) for own in np.hsplit(task, len(shapes))]
            fitted = np.hstack(bases).T.astype(np.float32) @ series
            ends = np.cumsum([basis.shape[1] for basis in bases])
            for row, own in zip(explained, np.split(fitted, ends[:-1]), strict=True):
                row[members] = np.square(own).sum(axis=0) / self.dof
        return np.minimum(explained, 1 - 1e-6)

    def log_ratio(self, explained: Floats) -> Floats:
        """The log likelihood against no response, from the share explained."""
        return -self.dof / 2 * np.log1p(-explained)

    def explained_by_chance(self, z: float) -> float:
        """The share that noise explains as rarely as a normal deviate is beyond +-``z``."""
        rank = min(len(self.names), self.dof - 1)
        return float(1 - special.betaincinv((self.dof - rank) / 2, rank / 2, 2 * special.ndtr(-z)))


def _whitened(
    run: RunSample, task: Floats, coefficients: Floats, voxels: Ints
) -> tuple[Floats, Floats]:
    """The task columns and the voxels' scaled series, whitened and free of the nuisance columns."""
    regression = replace(run.regression, task=task, basis=run.regression.nuisance)
    design = WhitenedDesign.of(regression, coefficients, run.noise.shared)
    series = gather(run.series, design.kept, voxels)
    design.whiten(series)
    series = design.residuals(series)
    variance = np.einsum("tv,tv->v", series, series) / regression.dof
    series /= np.sqrt(np.where(variance > SMALLEST_VARIANCE, variance, np.inf))
    # Rounding errors are all that is left of a column that the nuisance columns explain.
    left = np.linalg.norm(design.task, axis=0) > 1e-6 * np.linalg.norm(task, axis=0)
    return design.task * left, series.astype(np.float32)
