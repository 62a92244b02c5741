"""Choosing a run's noise model, and the autoregression that its voxels share, from a sample.

Each coefficient that a voxel estimates for itself makes its standard errors noisier, which costs
power. What the voxels have in common, such as breathing or a long slow tail, is therefore taken out
by one autoregression for the whole run, which many voxels determine well.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import Progress
from bvs_core.noise.ar1 import RHO_GRID
from bvs_core.noise.gls import fit_gls, gather
from bvs_core.noise.misfit import ResidualSpectrum, autoregression
from bvs_core.noise.regression import Regression
from bvs_core.noise.spectra import frequencies, shared_spectrum
from bvs_core.noise.statistics import RunStatistics, by_class
from bvs_core.noise.whitening import WhitenedDesign
from bvs_core.noise.whittle import BandPowers

_AR1_GRID = np.outer(RHO_GRID, [1, 0, 0])
# The moving-average coefficient can make up for a coarse autoregressive one, along their ridge.
_ARMA_GRID = np.array(
    [
        (ar1, 0, ma1)
        for ar1 in (0, 0.3, 0.5, 0.65, 0.78, 0.87, 0.93, 0.97)
        for ma1 in np.sin(0.05 * np.arange(-28, 20))
    ]
)
SHARED_GRIDS = {"ar1-shared": _AR1_GRID, "arma11-shared": _ARMA_GRID}
"""The coefficients that a voxel can have of its own, in each model with a shared autoregression."""

_N_SAMPLED = 1024
# AR(1) is kept if the variance of t is within this factor of 1 throughout the task band.
_TOLERANCE = 1.1
# A voxel's second coefficient must lower the mean deviance by this. Chance alone gives about 1.
_DEVIANCE_PER_COEFFICIENT = 3.0
_SHARED_SECONDS, _MOST_SHARED_LAGS = 20.0, 32
_N_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The name of a model other than ``auto``, and what a shared model has learned of the run.

    Attributes
    ----------
    shared : (n_lags,)
        The autoregression that the voxels share.
    pilot : (3,)
        The ARMA(1,1) coefficients that suit all voxels best without it.
    typical : (3,)
        The coefficients that most voxels have with it.
    """

    name: str
    shared: Floats | None = None
    pilot: Floats | None = None
    typical: Floats | None = None


def choose_model(
    series: Floats, regression: Regression, repetition_time: float, asked: str
) -> NoiseModel:
    """Resolve the model that was asked for, on a sample of (n_volumes, n_voxels) series.

    ``auto`` gives ``ar1`` if that whitens the run. Otherwise it gives ``ar1-shared``, or
    ``arma11-shared`` if the voxels differ too much for that.
    """
    if asked != "auto" and asked not in SHARED_GRIDS:
        return NoiseModel(asked)
    sample = _Sample(series, regression, repetition_time)
    if asked != "auto":
        return sample.with_shared(asked)
    left_over = sample.spectrum(_AR1_GRID, None)
    if max(left_over.largest_variance(), 1 / left_over.smallest_variance()) <= _TOLERANCE:
        return NoiseModel("ar1")
    simpler, richer = sample.with_shared("ar1-shared"), sample.with_shared("arma11-shared")
    gain = sample.deviance(simpler) - sample.deviance(richer)
    return richer if gain > _DEVIANCE_PER_COEFFICIENT else simpler


def fit_shared(
    series: Floats, regression: Regression, model: NoiseModel, n_threads: int, progress: Progress
) -> RunStatistics:
    """Statistics of (n_volumes, n_voxels) series under a shared model that has been chosen."""
    assert model.pilot is not None
    grid = SHARED_GRIDS[model.name]
    progress("whitening", 0, 2)
    points = BandPowers(regression, model.pilot).best(series, grid, model.shared, n_threads)
    progress("whitening", 1, 2)
    run = fit_gls(
        series,
        regression,
        grid,
        points,
        estimated=("ar1",) if model.name == "ar1-shared" else ("ar1", "ma1"),
        shared=model.shared,
        n_threads=n_threads,
    )
    progress("whitening", 2, 2)
    return run


class _Sample:
    """Voxels spread evenly over those that vary."""

    def __init__(self, series: Floats, regression: Regression, repetition_time: float) -> None:
        self.regression, self.repetition_time = regression, repetition_time
        kept = np.flatnonzero(regression.kept)
        first = series[kept[0]]
        varying = np.zeros(series.shape[1], bool)
        for volume in kept[1:]:
            varying |= series[volume] != first
        voxels = np.flatnonzero(varying) if varying.any() else np.array([0])
        spread = np.linspace(0, len(voxels) - 1, min(len(voxels), _N_SAMPLED)).astype(int)
        self.series = series.take(voxels[spread], axis=1)
        first_look = BandPowers(regression, np.zeros(3)).deviance(self.series, _ARMA_GRID)
        self.pilot = _ARMA_GRID[first_look.sum(axis=0).argmin()]
        self.bands = BandPowers(regression, self.pilot)

    def spectrum(self, grid: Floats, shared: Floats | None) -> ResidualSpectrum:
        """The spectrum of the residuals, with each voxel whitened by its best row of the grid."""
        innovations = np.empty((len(self.regression.basis), self.series.shape[1]))
        points = self.bands.best(self.series, grid, shared)
        for point, voxels in by_class(points):
            design = WhitenedDesign.of(self.regression, grid[point], shared)
            values = gather(self.series, self.regression.kept, voxels)
            design.whiten(values)
            innovations[:, voxels] = design.residuals(values)
        typical = WhitenedDesign.of(self.regression, grid[np.bincount(points).argmax()], shared)
        return ResidualSpectrum.of(innovations, typical, self.repetition_time)

    def with_shared(self, name: str) -> NoiseModel:
        """Estimate the voxels' own coefficients and the shared ones in turn."""
        angles, dof = frequencies(len(self.regression.kept)), self.regression.residual_dof
        grid, shared = SHARED_GRIDS[name], None
        for _ in range(_N_ROUNDS):
            left_over = self.spectrum(grid, shared)
            # Null maps take the shared coefficients as known, so each needs 100 observations.
            affordable = min(dof * left_over.n_independent / 100, dof / 8, _MOST_SHARED_LAGS)
            n_lags = max(1, round(min(_SHARED_SECONDS / self.repetition_time, affordable)))
            shared = autoregression(left_over.power * shared_spectrum(shared, angles), n_lags)
        points = self.bands.best(self.series, grid, shared)
        return NoiseModel(name, shared, self.pilot, grid[np.bincount(points).argmax()])

    def deviance(self, model: NoiseModel) -> float:
        """The mean over the voxels, up to a constant."""
        deviance = self.bands.deviance(self.series, SHARED_GRIDS[model.name], model.shared)
        return float(deviance.min(axis=1).mean())
