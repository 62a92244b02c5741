"""The mixed-effects regression at each voxel.

Subject i's estimate is normal with mean ``x_i' beta`` and variance ``v_i + tau**2``, where v_i is
its first-level variance. ``tau**2`` is the Paule-Mandel estimate: the value at which the weighted
residual sum of squares equals its degrees of freedom. Its uncertainty is carried by Student's t,
as in the Knapp-Hartung method, with standard errors never below the first-level ones.

Groups of subjects may each have their own ``tau**2``. A group's weighted residual sum of squares
then equals its share of the degrees of freedom, and a contrast has Satterthwaite's degrees of
freedom. For two groups' means and negligible first-level variances, this is Welch's test.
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
_MOST_ROUNDS, _ROUND_TOLERANCE = 20, 1e-3


@dataclass(frozen=True, eq=False)
class MixedEffects:
    """The fit at each voxel.

    Attributes
    ----------
    effect, variance : (n_contrasts, n_voxels)
    between : (n_voxels,)
        The variance between subjects, tau squared, if all of them share one.
    dof : (n_voxels,)
        The subjects that have the voxel, less the design's columns.
    residuals : (n_subjects, n_voxels) float32
        Each over its standard deviation; 0 where a subject lacks the voxel.
    group_between : (n_groups, n_voxels)
        Each group's tau squared. Without groups, the one row is ``between``.
    contrast_dof : (n_contrasts, n_voxels)
        The degrees of freedom of each contrast's t. Without groups, each row is ``dof``.
    """

    effect: Floats
    variance: Floats
    between: Floats
    dof: Ints
    residuals: Floats
    group_between: Floats
    contrast_dof: Floats

    def estimate(self, index: int) -> ContrastEstimate:
        """One contrast on the largest degrees of freedom, each voxel keeping its tail area."""
        effect, variance, dof = self.effect[index], self.variance[index].copy(), self.dof.max()
        t = np.abs(effect) / np.sqrt(variance)
        fewer = (self.contrast_dof[index] < dof) & (t > 1e-4)
        tail = np.maximum(stdtr(self.contrast_dof[index, fewer], -t[fewer]), 1e-100)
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
    estimates: Floats,
    variances: Floats,
    design: Floats,
    vectors: Floats,
    n_threads: int = 1,
    groups: Ints | None = None,
) -> MixedEffects:
    """Fit voxels that are all :func:`estimable`. A variance of 0 marks a subject as absent.

    Parameters
    ----------
    estimates, variances : (n_subjects, n_voxels)
    design : (n_subjects, n_columns)
    vectors : (n_contrasts, n_columns)
    groups : (n_subjects,) int, optional
        Each subject's group, counted from 0.
    """
    # In an orthonormal basis, covariates' units and offsets cost no precision.
    basis, triangle = np.linalg.qr(design)
    rotated = np.linalg.solve(triangle.T, vectors.T)
    parts = thread_map(
        lambda part: _fit_block(estimates[:, part].T, variances[:, part].T, basis, rotated, groups),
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


def effects_without_each(
    estimates: Floats, variances: Floats, design: Floats, vector: Floats
) -> Floats:
    """(n_subjects, n_voxels) a contrast's estimate when each subject in turn is left out.

    ``variances`` include tau squared, which is held fixed. Where a subject cannot be spared, the
    result is NaN.
    """
    basis, triangle = np.linalg.qr(design)
    rotated = np.linalg.solve(triangle.T, vector)
    values, total = _filled(estimates.T, variances.T)
    weights = 1 / total
    coefficients = _coefficients(values, weights, basis)
    shares = (
        weights
        * (np.linalg.solve(_gram(weights, basis), rotated[None, :, None]).mT @ basis.T)[:, 0]
    )
    spare = 1 - _leverage(weights, basis)
    change = shares * (values - coefficients @ basis.T) / np.where(spare > 1e-6, spare, np.nan)
    return coefficients @ rotated - change.T


def _filled(estimates: Floats, variances: Floats) -> tuple[Floats, Floats]:
    """Both in float64, with an estimate of 0 and an infinite variance for an absent subject."""
    present = variances > 0
    values, within = np.where(present, estimates, 0), np.where(present, variances, np.inf)
    return values.astype(float), within.astype(float)


def _between(values: Floats, within: Floats, basis: Floats, dof: Floats | None = None) -> Floats:
    """(n_voxels,) tau squared, from (n_voxels, n_subjects) arrays."""
    if dof is None:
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


def _between_by_group(
    values: Floats, within: Floats, basis: Floats, groups: Ints, shared: Floats
) -> Floats:
    """(n_voxels, n_groups) tau squared, by turns with the regression, from the shared value."""
    between = np.tile(shared[:, None], groups.max() + 1)
    moving = np.arange(len(values))
    for _ in range(_MOST_ROUNDS):
        weights = 1 / (within[moving] + between[moving][:, groups])
        residuals = values[moving] - _coefficients(values[moving], weights, basis) @ basis.T
        spare = (weights > 0) - _leverage(weights, basis)
        for group in range(between.shape[1]):
            dof = spare[:, groups == group].sum(axis=1)
            # Where most of a group lacks the voxel, the rest cannot show its spread.
            known = dof > FEWEST_DEGREES_OF_FREEDOM - 1e-6
            own = residuals[known][:, groups == group], within[moving[known]][:, groups == group]
            between[moving[known], group] = _between(*own, np.empty((0, 0)), dof[known])
        updated = 1 / (within[moving] + between[moving][:, groups])
        moving = moving[(np.abs(updated - weights) > _ROUND_TOLERANCE * weights).any(axis=1)]
        if not len(moving):
            break
    return between


def _fit_block(
    estimates: Floats, variances: Floats, basis: Floats, vectors: Floats, groups: Ints | None
) -> tuple[Floats, Floats, Floats, Ints, Floats, Floats, Floats]:
    """The fields of :class:`MixedEffects`. Here voxels come first in every shape."""
    values, within = _filled(estimates, variances)
    dof = np.isfinite(within).sum(axis=1) - basis.shape[1]
    between = _between(values, within, basis)
    if groups is None:
        by_group = between[:, None]
        weights = 1 / (within + by_group)
    else:
        by_group = _between_by_group(values, within, basis, groups, between)
        weights = 1 / (within + by_group[:, groups])
    coefficients = _coefficients(values, weights, basis)
    solved = np.linalg.solve(_gram(weights, basis), vectors[None])
    variance = (vectors * solved).sum(axis=1)
    scaled = (np.sqrt(weights) * (values - coefficients @ basis.T)).astype(np.float32)
    if groups is None:
        contrast_dof = np.tile(dof[:, None].astype(float), vectors.shape[1])
    else:
        contrast_dof = _satterthwaite(weights, basis, solved, groups)
    return coefficients @ vectors, variance, between, dof, scaled, by_group, contrast_dof


def _satterthwaite(weights: Floats, basis: Floats, solved: Floats, groups: Ints) -> Floats:
    """(n_voxels, n_contrasts) degrees of freedom, from each group's share of the variance."""
    members = np.eye(groups.max() + 1)[groups]
    shares = members.T @ (weights[:, :, None] * (basis @ solved) ** 2)
    dof = np.maximum(((weights > 0) - _leverage(weights, basis)) @ members, 1)
    return shares.sum(axis=1) ** 2 / (shares**2 / dof[:, :, None]).sum(axis=1)


def _leverage(weights: Floats, basis: Floats) -> Floats:
    """(n_voxels, n_subjects) the diagonal of the hat matrix."""
    return weights * ((basis @ np.linalg.inv(_gram(weights, basis))) * basis).sum(axis=2)


def _gram(weights: Floats, basis: Floats) -> Floats:
    products = (basis[:, :, None] * basis[:, None, :]).reshape(len(basis), -1)
    return (weights @ products).reshape(-1, basis.shape[1], basis.shape[1])


def _coefficients(values: Floats, weights: Floats, basis: Floats) -> Floats:
    return np.linalg.solve(_gram(weights, basis), ((weights * values) @ basis)[..., None])[..., 0]
