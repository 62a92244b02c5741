"""The noise models in the frequency domain, and how well a run determines them."""

import numpy as np
from scipy import fft

from bvs_core.arrays import Bools, Floats
from bvs_core.noise.gls import PARAMETER_COLUMNS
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
    spectra = np.abs(moving_average / autoregressive) ** 2
    if shared is not None:
        spectra /= (
            np.abs(np.polynomial.polynomial.polyval(np.exp(-1j * angles), [1, *-shared])) ** 2
        )
    return spectra


def leverage(run: RunStatistics, weights: Floats) -> Floats:
    """(n_classes,) how much the estimated autocorrelation adds to the error of a variance.

    The variance is that of the effect along the run's task columns times ``weights``. The result
    is half the variance of its logarithm, from the Whittle information of the estimated
    coefficients. With ``1 / dof`` added for the innovations' variance, it is the reciprocal of
    Satterthwaite's degrees of freedom.
    """
    estimated = [column for name, column in PARAMETER_COLUMNS.items() if name in run.maps]
    if not estimated or not weights.any():
        return np.zeros(len(run.gram))
    regression = run.regression()
    angles = frequencies(len(regression.kept))
    autoregressive, moving_average = _polynomials(run.coefficients, angles)
    lag = np.exp(-1j * angles)
    ratios = lag / autoregressive, lag**2 / autoregressive, lag / moving_average
    slopes = np.stack([2 * ratios[column].real for column in estimated], axis=1)
    share = residual_share(regression.basis, regression.kept)
    slopes -= (slopes @ share / share.sum())[..., None]
    information = (slopes * share) @ slopes.mT

    regressor = cosine_transform(regression.task @ weights[:, None], regression.kept)[:, 0]
    power = regressor**2 / noise_spectra(run.coefficients, run.shared, angles)
    power /= np.maximum(power.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    gradient = np.einsum("cpf,cf->cp", slopes, power)
    # The coefficients' bounded range is worth about this much information. It matters where the
    # two roots of ARMA(1,1) cancel, and in very short runs.
    information += np.eye(len(estimated))
    return (gradient * np.linalg.solve(information, gradient[..., None])[..., 0]).sum(axis=1)


def _polynomials(coefficients: Floats, angles: Floats) -> tuple[Floats, Floats]:
    """The autoregressive and moving-average polynomials on the unit circle, (n_classes, n)."""
    lag = np.exp(-1j * angles)
    ar1, ar2, ma1 = coefficients.T[..., None]
    return 1 - ar1 * lag - ar2 * lag**2, 1 + ma1 * lag
