"""The filter that whitens a class of voxels, and a regression seen through it."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import kernel
from bvs_core.noise.regression import Regression


@dataclass(frozen=True, eq=False)
class WhitenedDesign:
    """A regression under one set of coefficients, with the fields of a whitened ``Regression``.

    The filter W has two stages: that of the class's three ``coefficients``, and then the
    autoregression that the run's voxels share, if there is one.
    """

    kept: Bools
    coefficients: Floats
    shared: Floats | None
    task: Floats
    basis: Floats
    log_det: float
    log_weight: float

    @classmethod
    def of(
        cls, regression: Regression, coefficients: Floats, shared: Floats | None = None
    ) -> "WhitenedDesign":
        """Whiten a regression's columns."""
        columns = np.hstack([regression.basis, regression.task])
        log_det_noise = whiten(columns, regression.kept, *coefficients)
        if shared is not None:
            _subtract_lags(columns, regression.kept, shared, 1)
        n_nuisance, n_columns = regression.nuisance.shape[1], regression.basis.shape[1]
        basis, triangle = np.linalg.qr(columns[:, :n_columns])
        nuisance, task = basis[:, :n_nuisance], columns[:, n_columns:]
        log_squares = 2 * np.log(np.abs(np.diag(triangle)))
        return cls(
            kept=regression.kept,
            coefficients=coefficients,
            shared=shared,
            task=task - nuisance @ (nuisance.T @ task),
            basis=basis,
            log_det=log_det_noise + log_squares.sum(),
            log_weight=-(log_det_noise + log_squares[:n_nuisance].sum()) / 2,
        )

    def whiten(self, series: Floats) -> None:
        """Multiply (n_kept, n) series by W, in place."""
        whiten(series, self.kept, *self.coefficients)
        if self.shared is not None:
            _subtract_lags(series, self.kept, self.shared, 1)

    def residuals(self, whitened: Floats) -> Floats:
        """(n_kept, n) what the design leaves of whitened series."""
        fitted = self.basis @ (self.basis.T @ whitened)
        return np.subtract(whitened, fitted, out=fitted)

    def whiten_transposed(self, series: Floats) -> None:
        """Multiply (n_kept, n) series by the transpose of W, in place."""
        if self.shared is not None:
            _subtract_lags(series, self.kept, self.shared, -1)
        _whiten_transposed(series, self.kept, *self.coefficients)


@kernel()
def whiten(series: Floats, kept: Bools, ar1: float, ar2: float, ma1: float) -> float:
    """Turn (n_kept, n) series into standardised innovations, in place. Return log |covariance|.

    The noise is ``e[t] = ar1 e[t-1] + ar2 e[t-2] + u[t] + ma1 u[t-1]``, stationary, with
    ``var(u) = 1`` and ``ar2 * ma1 = 0``. This is a Kalman filter that steps over censored volumes,
    whose state is e[t] and the known part of e[t+1].
    """
    gains, variances = _gains(kept, ar1, ar2, ma1)
    expected, carried = np.zeros(series.shape[1]), np.zeros(series.shape[1])
    row = 0
    for present in kept:
        if present:
            values, gain, scale = series[row], gains[row], variances[row] ** -0.5
            for v in range(len(values)):
                value = values[v]
                surprise = value - expected[v]
                expected[v] = ar1 * value + carried[v] + gain * surprise
                carried[v] = ar2 * value
                values[v] = surprise * scale
            row += 1
        else:
            expected, carried = ar1 * expected + carried, ar2 * expected
    return np.log(variances).sum()


@kernel()
def _whiten_transposed(series: Floats, kept: Bools, ar1: float, ar2: float, ma1: float) -> None:
    """The steps of :func:`whiten`, each transposed, from the last volume to the first."""
    gains, variances = _gains(kept, ar1, ar2, ma1)
    expected, carried = np.zeros(series.shape[1]), np.zeros(series.shape[1])
    row = len(series) - 1
    for present in kept[::-1]:
        if present:
            values, gain, scale = series[row], gains[row], variances[row] ** -0.5
            for v in range(len(values)):
                later = expected[v]
                surprise = values[v] * scale + gain * later
                values[v] = surprise + ar1 * later + ar2 * carried[v]
                expected[v] = -surprise
                carried[v] = later
            row -= 1
        else:
            expected, carried = ar1 * expected + ar2 * carried, expected


@kernel()
def _gains(kept: Bools, ar1: float, ar2: float, ma1: float) -> tuple[Floats, Floats]:
    """The Kalman gain and the variance of the innovation at each kept volume."""
    first = (1 + 2 * ar1 * ma1 + ma1**2) * (1 - ar2) / ((1 + ar2) * ((1 - ar2) ** 2 - ar1**2))
    both = ma1 + ar2 * ar1 * first / (1 - ar2)
    second = ar2**2 * first + ma1**2
    gains, variances = np.empty(kept.sum()), np.empty(kept.sum())
    row = 0
    for present in kept:
        if present:
            gains[row], variances[row] = both / first, first
            first, both, second = 0.0, 0.0, second - gains[row] * both
            row += 1
        first, both, second = (
            ar1**2 * first + 2 * ar1 * both + second + 1,
            ar2 * (ar1 * first + both) + ma1,
            ar2**2 * first + ma1**2,
        )
    return gains, variances


@kernel(fastmath={"contract"})
def _subtract_lags(series: Floats, kept: Bools, weights: Floats, direction: int) -> None:
    """Take weighted earlier volumes off each one, or later ones if ``direction`` is -1.

    The series are nearly white already, so a censored volume counts as its expectation, 0.
    """
    volumes = np.flatnonzero(kept)
    rows = np.cumsum(kept) - 1
    sources, factors = np.empty(len(weights), np.int64), np.empty(len(weights))
    # Each volume is changed only after those that draw on it.
    for volume in volumes[::-direction]:
        values, count = series[rows[volume]], 0
        for lag, weight in enumerate(weights):
            other = volume - direction * (lag + 1)
            if 0 <= other < len(kept) and kept[other]:
                sources[count], factors[count] = rows[other], weight
                count += 1
        # Four lags at a time, so that the values are read and written less often.
        for at in range(0, count - 3, 4):
            a, b = series[sources[at]], series[sources[at + 1]]
            c, d = series[sources[at + 2]], series[sources[at + 3]]
            wa, wb, wc, wd = factors[at], factors[at + 1], factors[at + 2], factors[at + 3]
            for v in range(len(values)):
                values[v] -= wa * a[v] + wb * b[v] + wc * c[v] + wd * d[v]
        for at in range(count - count % 4, count):
            source, weight = series[sources[at]], factors[at]
            for v in range(len(values)):
                values[v] -= weight * source[v]
