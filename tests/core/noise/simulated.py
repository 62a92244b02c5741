"""Designs, noise and dense whitening for the tests of the noise models."""

import numpy as np
from scipy import linalg, signal

from bvs_core.design import Condition, build_design


def make_design(names="ab", length=90, censored=(), seed=0, n_confounds=2, settings=None):
    rng = np.random.default_rng(seed)
    conditions = [Condition.of(n, rng.uniform(0, 2 * length - 20, length // 15), 8) for n in names]
    confounds = {f"c{i}": rng.normal(size=length).cumsum() for i in range(n_confounds)}
    kept = ~np.isin(np.arange(length), censored)
    return build_design(
        conditions, 2.0 * np.arange(length), settings, confounds=confounds, kept=kept
    )


def make_series(design, n_voxels, coefficients=(0.4, 0, 0), seed=1, scale=1.0):
    ar1, ar2, ma1 = coefficients
    shocks = np.random.default_rng(seed).normal(size=(len(design.kept) + 100, n_voxels))
    noise = signal.lfilter([1, ma1], [1, -ar1, -ar2], shocks, axis=0)[100:]
    series = 100 + design.task.sum(axis=1, keepdims=True) + scale * noise
    series[~design.kept] = np.nan
    return series.astype(np.float32)


def covariance(coefficients, kept):
    ar1, ar2, ma1 = coefficients
    impulse = signal.lfilter([1, ma1], [1, -ar1, -ar2], np.eye(1, 6000)[0])
    lags = [impulse[: len(impulse) - lag] @ impulse[lag:] for lag in range(len(kept))]
    return linalg.toeplitz(lags)[np.ix_(kept, kept)]


def dense_whitened(design, y, coefficients, shift=0.0, shared=None):
    root = np.linalg.cholesky(covariance(coefficients, design.kept))
    if shared is not None:
        column = np.r_[1, -shared, np.zeros(len(y))][: len(y)]
        root = root @ np.linalg.inv(np.tril(linalg.toeplitz(column))[design.kept][:, design.kept])
    parts = design.task_with(shift=shift), design.nuisance, y.astype(float)
    return *(np.linalg.solve(root, part[design.kept]) for part in parts), np.log(
        np.diag(root)
    ).sum()


def t_values(pooled, vector):
    estimate = pooled.contrast(vector)
    return estimate.effect / np.sqrt(estimate.variance)
