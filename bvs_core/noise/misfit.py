"""The spectrum of whitened residuals, which is flat where the noise model fits.

The spectrum gathers the autocorrelations at all lags. Its height at a frequency is the variance
that t would have for a regressor of that frequency. Slow noise shows here even when it leaves
little correlation at any one lag.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, ndimage

from bvs_core.arrays import Floats
from bvs_core.noise.regression import SMALLEST_VARIANCE
from bvs_core.noise.spectra import cosine_transform, frequencies, residual_share
from bvs_core.noise.whitening import WhitenedDesign

TASK_BAND = (0.01, 0.1)
"""Hertz. The haemodynamic response passes little that is faster, and drift takes what is slower."""

_RESOLUTION = 0.008  # Hertz: the standard deviation of the kernel that smooths the spectrum
STANDARD_ERRORS = 2


@dataclass(frozen=True, eq=False)
class ResidualSpectrum:
    """The mean over some voxels, relative to what the design leaves of white noise.

    Attributes
    ----------
    hertz, power, error : (n_volumes,)
        The frequencies, the smoothed power, and the standard error of its logarithm.
    n_independent
        The number of independent voxels that would make the mean as steady as it is.
    """

    hertz: Floats
    power: Floats
    error: Floats
    n_independent: float

    @classmethod
    def of(
        cls, innovations: Floats, design: WhitenedDesign, repetition_time: float
    ) -> "ResidualSpectrum":
        """From (n_kept, n) whitened residuals, and the design as a typical voxel whitens it."""
        hertz = frequencies(len(design.kept)) / (2 * np.pi * repetition_time)
        left = residual_share(design.basis, design.kept)
        raw = np.square(cosine_transform(unit_length(innovations), design.kept)).sum(axis=1)
        raw = raw * left.sum() / raw.sum() if raw.any() else left
        width = max(_RESOLUTION / hertz[1], 2)
        # A little white noise is mixed in, for frequencies of which the design leaves nothing.
        support = ndimage.gaussian_filter1d(left, width) + 1e-3
        power = (ndimage.gaussian_filter1d(raw, width) + 1e-3) / support

        # One voxel's power at one frequency has a relative variance of 2.
        scatter = np.sum((raw / power - left) ** 2) / np.sum(left**2)
        n_independent = min(2 / max(scatter, 1e-12), innovations.shape[1])
        n_frequencies = 2 * np.sqrt(np.pi) * width * support
        return cls(hertz, power, np.sqrt(2 / (n_independent * n_frequencies)), n_independent)

    def largest_variance(self) -> float:
        """The largest variance of t in the task band, less two standard errors, and at least 1."""
        return float(np.exp(self._beyond_chance(np.log(self.power))))

    def smallest_variance(self) -> float:
        """The smallest variance of t in the task band, plus two standard errors, and at most 1."""
        return float(np.exp(-self._beyond_chance(-np.log(self.power))))

    def _beyond_chance(self, log_ratio: Floats) -> float:
        band = (self.hertz >= TASK_BAND[0]) & (self.hertz <= TASK_BAND[1])
        return float((log_ratio - STANDARD_ERRORS * self.error)[band].max(initial=0))


def unit_length(columns: Floats) -> Floats:
    """The columns over their lengths. What rounding leaves of a constant voxel becomes 0."""
    lengths = np.linalg.norm(columns, axis=0)
    return columns / np.where(lengths**2 > SMALLEST_VARIANCE, lengths, np.inf)


def autoregression(spectrum: Floats, n_lags: int) -> Floats:
    """(n_lags,) the Yule-Walker coefficients of a spectrum like ``ResidualSpectrum.power``."""
    weights = np.r_[spectrum[0] / 2, spectrum[1:], spectrum[-1] / 2]
    angles = np.linspace(0, np.pi, len(weights))
    autocovariance = np.cos(np.outer(np.arange(n_lags + 1), angles)) @ weights
    return linalg.solve_toeplitz(autocovariance[:-1], autocovariance[1:])
