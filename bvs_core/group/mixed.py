"""The mixed-effects regression at each voxel.

Subject i's estimate is normal with mean ``x_i' beta`` and variance ``v_i + tau**2``, where v_i is
its first-level variance. ``tau**2`` is the Paule-Mandel estimate: the value at which the weighted
residual sum of squares equals its degrees of freedom. Its uncertainty is carried by Student's t,
as in the Knapp-Hartung method, with standard errors never below the first-level ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr, stdtrit

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import blocks, thread_map
from bvs_core.estimates import ContrastEstimate

FEWEST_DEGREES_OF_FREEDOM = 2
_BLOCK = 2048
_MOST_STEPS = 50
_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class MixedEffects:
    """The fit at each voxel.

    Attributes
    ----------
    effect, variance : (n_contrasts, n_voxels)
    between : (n_voxels,)
        The variance between subjects, tau squared.
    dof : (n_voxels,)
        The subjects that have the voxel, less the design's columns.
    residuals : (n_subjects, n_voxels) float32
        Each over its standard deviation; 0 where a subject lacks the voxel.
    """

    effect: Floats
    variance: Floats
    between: Floats
    dof: Ints
    residuals: Floats

    def estimate(self, index: int) -> ContrastEstimate:
        """One contrast on the largest degrees of freedom, each voxel keeping its tail area."""
        effect, variance, dof = self.effect[index], self.variance[index].copy(), self.dof.max()
        t = np.abs(effect) / np.sqrt(variance)
        fewer = (self.dof < dof) & (t > 1e-4)
        tail = np.maximum(stdtr(self.dof[fewer], -t[fewer]), 1e-100)
        variance[fewer] = (effect[fewer] / stdtrit(dof, tail)) ** 2
        return ContrastEstimate(effect, 1 / variance, np.full(len(t), float(dof)), float(dof))


def estimable(present: Bools, design: Floats) -> Bools:
    """(n_voxels,) whether the subjects that are ``present`` (n_subjects, n_voxels) suffice."""
    basis = np.linalg.qr(design)[0]
    enough = present.sum(axis=0) - design.shape[1] >= FEWEST_DEGREES_OF_FREEDOM
    partial = np.flatnonzero(enough & ~present.all(axis=0))
    for part in blocks(len(partial), _BLOCK):
        gram = _gram(present[:, partial[part]].T.astype(float), basis)
        enough[partial[part]] = np.linalg.eigvalsh(gram)[:, 0] > 1e-8
    return enough


def fit_mixed_effects(
    estimates: Floats, variances: Floats, design: Floats, vectors: Floats, n_threads: int = 1
) -> MixedEffects:
    """Fit voxels that are all :func:`estimable`. A variance of 0 marks a subject as absent.

    Parameters
    ----------
    estimates, variances : (n_subjects, n_voxels)
    design : (n_subjects, n_columns)
    vectors : (n_contrasts, n_columns)
    """
    # In an orthonormal basis, covariates' units and offsets cost no precision.
    basis, triangle = np.linalg.qr(design)
    rotated = np.linalg.solve(triangle.T, vectors.T)
    parts = thread_map(
        lambda part: _fit_block(estimates[:, part].T, variances[:, part].T, basis, rotated),
        blocks(estimates.shape[1], _BLOCK),
        n_threads,
    )
    return MixedEffects(*(np.concatenate(field).T for field in zip(*parts, strict=True)))


def subject_weights(
    estimates: Floats, variances: Floats, basis: Floats, n_threads: int = 1
) -> Floats:
    """(n_subjects, n_voxels) ``1 / (v + tau**2)`` under orthonormal columns, which may be none."""

    def weigh(voxels: slice) -> Floats:
        values, within = _filled(estimates[:, voxels].T, variances[:, voxels].T)
        return 1 / (within + _between(values, within, basis)[:, None])

    return np.concatenate(thread_map(weigh, blocks(estimates.shape[1], _BLOCK), n_threads)).T


def _filled(estimates: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Both in float64, with an estimate of 0 and an infinite variance for an absent subject."""
    present = variances > 0
    values, within = np.where(present, estimates, 0), np.where(present, variances, np.inf)
    return values.astype(float), within.astype(float)


def _between(values: Floats, within: Floats, basis: Floats) -> Floats:
    """(n_voxels,) tau squared, from (n_voxels, n_subjects) arrays."""
    dof = np.isfinite(within).sum(axis=1) - basis.shape[1]
    between, moving = np.zeros(len(values)), np.arange(len(values))
    # The reciprocal of the sum of squares is concave in tau**2, so Newton's steps never overshoot.
    for _ in range(_MOST_STEPS):
        weights = 1 / (within[moving] + between[moving, None])
        residuals = values[moving]
        if basis.size:
            residuals = residuals - _coefficients(residuals, weights, basis) @ basis.T
        squares = (weights * residuals**2).sum(axis=1)
        slope = ((weights * residuals) ** 2).sum(axis=1)
        excess = squares / dof[moving] - 1
        far = excess > _TOLERANCE
        moving = moving[far]
        between[moving] += excess[far] * squares[far] / slope[far]
        if not len(moving):
            break
    return between


def _fit_block(
    estimates: Floats, variances: Floats, basis: Floats, vectors: Floats
) -> tuple[Floats, Floats, Floats, Ints, Floats]:
    """The fields of :class:`MixedEffects`. Here voxels come first in every shape."""
    values, within = _filled(estimates, variances)
    dof = np.isfinite(within).sum(axis=1) - basis.shape[1]
    between = _between(values, within, basis)
    weights = 1 / (within + between[:, None])
    coefficients = _coefficients(values, weights, basis)
    variance = (vectors * np.linalg.solve(_gram(weights, basis), vectors[None])).sum(axis=1)
    scaled = np.sqrt(weights) * (values - coefficients @ basis.T)
    return coefficients @ vectors, variance, between, dof, scaled.astype(np.float32)


def _gram(weights: Floats, basis: Floats) -> Floats:
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    return (weights @ products).reshape(-1, basis.shape[1], basis.shape[1])


def _coefficients(values: Floats, weights: Floats, basis: Floats) -> Floats:
    return np.linalg.solve(_gram(weights, basis), ((weights * values) @ basis)[..., None])[..., 0]
