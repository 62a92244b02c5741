"""Whether the noise model fits a run (Lee et al., section 4.4), from a sample of its voxels."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.design.matrix import RunDesign
from bvs_core.noise.misfit import STANDARD_ERRORS, ResidualSpectrum, unit_length
from bvs_core.noise.null import null_variance
from bvs_core.noise.null_regressors import FEWEST_DIRECTIONS
from bvs_core.noise.regression import Regression, repetition_time
from bvs_core.noise.statistics import RunStatistics, by_class
from bvs_core.noise.whitening import WhitenedDesign

SMOOTH_CORRELATION = 0.5
"""Residuals of neighbours that correlate more than this are far from the model's independence."""

N_LAGS = 10
_N_PAIRS = 600
_N_PEAKS = 3


@dataclass(frozen=True, eq=False)
class PeakFit:
    """The voxel that follows one condition most closely.

    ``observed`` and ``fitted`` are (n_volumes,), less the nuisance fit and NaN where censored.
    ``innovations`` (n_kept,) are the whitened residuals, with unit variance.
    """

    condition: str
    voxel: int
    observed: Floats
    fitted: Floats
    innovations: Floats


@dataclass(frozen=True, eq=False)
class ResidualChecks:
    """What is left after the fit.

    Attributes
    ----------
    autocorrelation : (2, N_LAGS)
        The mean over voxels from lag 1 on, before whitening and after it, less what fitting the
        design's columns would give white noise.
    neighbour_correlation
        The median correlation between the residuals of two neighbours. 0 if there are none.
    peaks
        The fits at the strongest voxels.
    spectra
        Those of the residuals, before whitening and after it.
    null_variance
        The variance of t in null maps like the conditions' maps. It is near 1 if the model fits.
    """

    autocorrelation: Floats
    neighbour_correlation: float
    peaks: list[PeakFit]
    spectra: tuple[ResidualSpectrum, ResidualSpectrum]
    null_variance: float

    def largest_variance(self) -> float:
        """The largest variance of t that the spectrum or the null maps show beyond chance."""
        whitened = self.spectra[1]
        error = np.sqrt(2 / (FEWEST_DIRECTIONS * whitened.n_independent))
        in_null_maps = self.null_variance * np.exp(-STANDARD_ERRORS * error)
        return float(np.fmax(whitened.largest_variance(), in_null_maps))


def check_residuals(
    series: Floats, design: RunDesign, run: RunStatistics, edges: Ints
) -> ResidualChecks:
    """Check a run's fit at its peaks, and at some of the (n_edges, 2) pairs of neighbours."""
    score = run.cross[0] ** 2 / run.variance[:, None]
    score /= np.maximum(np.einsum("cii->ci", run.gram), np.finfo(float).tiny)[run.classes[0]]
    conditions = np.argsort(-score.max(axis=0), kind="stable")[:_N_PEAKS]
    peaks = score[:, conditions].argmax(axis=0)
    # An odd step, so that it does not fall in with the rows of an image.
    step = 2 * (len(edges) // (2 * _N_PAIRS)) + 1
    pairs = edges[::step]
    voxels = np.r_[peaks, pairs.T.ravel()]
    signal, residuals, innovations = _decompose(series, design, run, voxels)

    fits = []
    for index, (condition, voxel) in enumerate(zip(conditions, peaks, strict=True)):
        curves = np.full((2, len(design.kept)), np.nan)
        curves[:, design.kept] = signal[:, index] + residuals[:, index], signal[:, index]
        scaled = innovations[:, index] * np.sqrt(len(innovations))
        fits.append(PeakFit(run.names[condition], int(voxel), curves[0], curves[1], scaled))

    residuals = unit_length(residuals)
    sampled = slice(len(peaks) if len(pairs) else 0, None)
    regression = Regression.of(design)
    basis = regression.basis
    of_white_noise = -_lagged_sums(basis, design.kept) / np.subtract(*basis.shape)
    correlations = [
        _lagged_sums(part[:, sampled], design.kept) / part[:, sampled].shape[1] - of_white_noise
        for part in (residuals, innovations)
    ]
    first, second = np.split(residuals[:, len(peaks) :], 2, axis=1)
    between = float(np.median((first * second).sum(axis=0))) if len(pairs) else 0.0
    typical = run.coefficients[np.bincount(run.classes[0]).argmax()]
    unwhitened = WhitenedDesign.of(regression, np.zeros(3))
    whitened = WhitenedDesign.of(regression, typical, run.shared)
    before = ResidualSpectrum.of(residuals[:, sampled], unwhitened, repetition_time(design))
    after = ResidualSpectrum.of(innovations[:, sampled], whitened, repetition_time(design))
    return ResidualChecks(
        autocorrelation=np.array(correlations),
        neighbour_correlation=between,
        peaks=fits,
        spectra=(before, after),
        null_variance=null_variance(run.select(voxels[sampled])),
    )


def partial_autocorrelation(autocorrelation: Floats) -> Floats:
    """From autocorrelations at lags 1, 2, ..., by the Yule-Walker equations of each order."""
    lags = np.arange(len(autocorrelation))
    matrix = np.r_[1, autocorrelation][np.abs(lags[:, None] - lags)]
    return np.array([np.linalg.lstsq(matrix[:n, :n], autocorrelation[:n])[0][-1] for n in lags + 1])


def smoothness(neighbour_correlation: float) -> float:
    """The FWHM, in voxels, of the Gaussian kernel that would make white noise this correlated."""
    if neighbour_correlation <= 0:
        return 0.0
    return float(np.sqrt(-2 * np.log(2) / np.log(min(neighbour_correlation, 0.9999))))


def _decompose(series: Floats, design: RunDesign, run: RunStatistics, voxels: Ints) -> Floats:
    """(3, n_kept, n) the task's fit, the residuals, and the innovations with unit length."""
    kept = series[:, voxels][design.kept].astype(float)
    parts = np.empty((3, *kept.shape))
    classes = run.classes[0, voxels]
    regressions = {delay: Regression.of(design, delay) for delay in set(run.delay[classes])}
    for index, at in by_class(classes):
        regression, whitened = regressions[run.delay[index]], np.ascontiguousarray(kept[:, at])
        columns = regression.basis.copy()
        whitened_design = WhitenedDesign.of(regression, run.coefficients[index], run.shared)
        whitened_design.whiten(whitened)
        whitened_design.whiten(columns)
        weights = np.linalg.solve(columns.T @ columns, columns.T @ whitened)
        task = slice(regression.nuisance.shape[1], None)
        parts[0][:, at] = regression.basis[:, task] @ weights[task]
        parts[1][:, at] = kept[:, at] - regression.basis @ weights
        parts[2][:, at] = unit_length(whitened - columns @ weights)
    return parts


def _lagged_sums(columns: Floats, kept: Bools) -> Floats:
    """(N_LAGS,) products of volumes that far apart in time, summed over (n_kept, n) columns."""
    on_clock = np.zeros((len(kept), columns.shape[1]))
    on_clock[kept] = columns
    return np.array([np.vdot(on_clock[lag:], on_clock[:-lag]) for lag in range(1, N_LAGS + 1)])
