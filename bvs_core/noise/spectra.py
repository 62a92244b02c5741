"""The noise models in the frequency domain, and how well a run determines them."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from bvs_core.arrays import Bools, Floats
from bvs_core.noise.gls import PARAMETER_COLUMNS
from bvs_core.noise.regression import Regression
from bvs_core.noise.statistics import RunStatistics


def frequencies(n_volumes: int) -> Floats:
    """(n_volumes,) the frequencies of the cosine transform, in radians per volume."""
    return np.pi * np.arange(n_volumes) / n_volumes


def cosine_transform(columns: Floats, kept: Bools) -> Floats:
    """(n_volumes, n) the orthonormal transform of (n_kept, n) columns, with 0 where censored."""
    on_clock = np.zeros((len(kept), columns.shape[1]), columns.dtype)
    on_clock[kept] = columns
    return fft.dct(on_clock, axis=0, norm="ortho", overwrite_x=True)


def residual_share(basis: Floats, kept: Bools) -> Floats:
    """(n_volumes,) about how much of each frequency an orthonormal design leaves to residuals."""
    return np.maximum(kept.mean() - np.square(cosine_transform(basis, kept)).sum(axis=1), 0)


def noise_spectra(coefficients: Floats, shared: Floats | None, angles: Floats) -> Floats:
    """(n_classes, n_angles) the spectra of (n_classes, 3) coefficients, for unit innovations."""
    autoregressive, moving_average = _polynomials(coefficients, angles)
    return np.abs(moving_average / autoregressive) ** 2 * shared_spectrum(shared, angles)


def shared_spectrum(shared: Floats | None, angles: Floats) -> Floats:
    """(n_angles,) the spectrum of the autoregression that voxels share, or ones without one."""
    polynomial = [1.0] if shared is None else np.r_[1, -shared]
    return np.abs(np.polynomial.polynomial.polyval(np.exp(-1j * angles), polynomial)) ** -2


def task_power(regression: Regression, weights: Floats) -> Floats:
    """(n_volumes,) the power of the task columns times (n_conditions,) or several such weights."""
    regressors = (regression.task @ weights).reshape(len(regression.task), -1)
    return np.square(cosine_transform(regressors, regression.kept)).sum(axis=1)


class WhiteningError(NamedTuple):
    """What estimating the noise coefficients does to one effect's t value. Each is (n_classes,).

    Attributes
    ----------
    leverage
        Half the variance that it adds to the logarithm of the effect's squared standard error.
        With ``1 / dof`` added, this is the reciprocal of Satterthwaite's degrees of freedom.
    excess
        The share by which t's variance rises because the regressor's frequencies are weighted
        wrongly against each other (Kackar and Harville, JASA 79, 1984).
    """

    leverage: Floats
    excess: Floats


def whitening_error(run: RunStatistics, weights: Floats) -> WhiteningError:
    """For the run's task columns times ``weights``, from the coefficients' Whittle information."""
    estimated = [column for name, column in PARAMETER_COLUMNS.items() if name in run.maps]
    if not estimated:
        return WhiteningError(*np.zeros((2, len(run.gram))))
    regression = run.regression()
    angles = frequencies(len(regression.kept))
    autoregressive, moving_average = _polynomials(run.coefficients, angles)
    lag = np.exp(-1j * angles)
    ratios = lag / autoregressive, lag**2 / autoregressive, lag / moving_average
    slopes = np.stack([2 * ratios[column].real for column in estimated], axis=1)
    share = residual_share(regression.basis, regression.kept)
    slopes -= (slopes @ share / share.sum())[..., None]
    information = (slopes * share) @ slopes.mT

    power = task_power(regression, weights) / noise_spectra(run.coefficients, run.shared, angles)
    power /= np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    # The coefficients' bounded range is worth about this much information. It matters where the
    # two roots of ARMA(1,1) cancel, and in very short runs.
    information += np.eye(len(estimated))
    slopes = np.linalg.inv(np.linalg.cholesky(information)) @ slopes
    leverage = np.square(np.einsum("cpf,cf->cp", slopes, power)).sum(axis=1)
    mean_square = np.einsum("cpf,cpf,cf->c", slopes, slopes, power)
    return WhiteningError(leverage, 4 * (mean_square - leverage))


def _polynomials(coefficients: Floats, angles: Floats) -> tuple[Floats, Floats]:
    """The autoregressive and moving-average polynomials on the unit circle, (n_classes, n)."""
    lag = np.exp(-1j * angles)
    ar1, ar2, ma1 = coefficients.T[..., None]
    return 1 - ar1 * lag - ar2 * lag**2, 1 + ma1 * lag
