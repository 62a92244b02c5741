"""The variational updates within one subject, given the group's atoms and weights.

Each voxel has one factor over "inactive" and the atoms, and the subject's weights have a Dirichlet
factor. An atom's factor is uniform, so it can keep out of the gap around zero. Expectations under
it use the two-point Gauss rule at mean - sd and mean + sd, which is exact for cubics.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, gammaln

from bvs_core.arrays import Floats
from bvs_core.compute import kernel
from bvs_core.hdp.posterior import VoxelPosterior
from bvs_core.hdp.prior import MarkovField, Prior, SubjectCurves

# Sweeps are cheap beside reading the curves, so several follow each reading.
_SWEEPS = 3
# Log likelihoods have this floor. Log weights move far less, so no floored term can matter.
_LOG_FLOOR = -80.0
_LARGEST_LOG_MOVE = 30.0


@dataclass(frozen=True, eq=False)
class SubjectFactors:
    """One subject's factors, and what the group's updates need of them.

    Attributes
    ----------
    ppi : (n_voxels,)
        Each voxel's probability of being active.
    log_weights : (n_atoms,)
        The log weights that the voxels' factors were made with.
    counts : (n_atoms,)
        Expected voxels on each atom.
    slopes : (2, n_atoms)
        Slope of those voxels' log likelihood at each atom's two Gauss points.
    stiffness : (n_atoms,)
        Sum of those voxels' precisions.
    bound
        The subject's terms of the evidence lower bound, apart from :func:`weights_bound`.
    """

    ppi: Floats
    log_weights: Floats
    counts: Floats
    slopes: Floats
    stiffness: Floats
    bound: float


def weights_bound(counts: Floats, pseudo_counts: Floats, concentration: float) -> float:
    """The bound's terms in subjects' weights, at their optimum for (n_subjects, n_atoms) counts."""
    by_atom = gammaln(pseudo_counts + counts) - gammaln(pseudo_counts)
    by_subject = gammaln(concentration) - gammaln(concentration + counts.sum(axis=1))
    return float(by_atom.sum() + by_subject.sum())


def update_subject(
    subject: SubjectCurves,
    prior: Prior,
    points: Floats,
    *,
    pseudo_counts: Floats,
    ppi: Floats,
    counts: Floats,
) -> SubjectFactors:
    """Coordinate ascent from the last ``ppi`` and ``counts``. ``points`` is (2, n_atoms)."""

    def expected_log_weights(counts: Floats) -> Floats:
        return digamma(pseudo_counts + counts) - digamma(prior.subject_concentration + counts.sum())

    log_ratio, slope = subject.curves.log_ratio_and_slope(points.ravel())
    first = expected_log_weights(counts)
    likelihood, log_top = _scaled_likelihood(log_ratio, first)
    ppi, field = ppi.copy(), subject.field(prior)
    for _ in range(_SWEEPS):
        move = np.clip(expected_log_weights(counts) - first, -_LARGEST_LOG_MOVE, _LARGEST_LOG_MOVE)
        factor = np.exp(move)
        total = likelihood @ factor.astype(np.float32)
        log_evidence = log_top + np.log(total)
        _sweep(ppi, log_evidence, field)
        share = ppi / total
        errors = subject.curves.standard_error
        counts, stiffness, slopes = _sums(likelihood, share, factor, slope, errors)

    log_weights = first + move
    bound = _field_bound(ppi, log_evidence, field) + _entropy(ppi) - float(counts @ log_weights)
    return SubjectFactors(ppi, log_weights, counts, slopes, stiffness, bound)


def voxel_posterior(
    subject: SubjectCurves, points: Floats, factors: SubjectFactors
) -> VoxelPosterior:
    """The moments of each voxel's effect."""
    log_ratio = subject.curves.log_ratio(points.ravel())
    likelihood = _scaled_likelihood(log_ratio, factors.log_weights)[0].astype(float)
    membership = likelihood * (factors.ppi / likelihood.sum(axis=1))[:, None]
    effect = membership @ points.mean(axis=0)
    sd = np.sqrt(np.maximum(membership @ (points**2).mean(axis=0) - effect**2, 0))
    return VoxelPosterior(factors.ppi, effect.astype(np.float32), sd.astype(np.float32))


def _scaled_likelihood(log_ratio: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    """Weight times likelihood (n_voxels, n_atoms) over its row's largest, and the log of that."""
    scores, log_top = _centred_scores(log_ratio, log_weights)
    return np.exp(scores, out=scores), log_top


def _entropy(ppi: Floats) -> float:
    both = np.maximum(np.r_[ppi, 1 - ppi], np.float32(1e-30))
    return -float((both * np.log(both)).sum(dtype=float))


@kernel(fastmath=True)
def _centred_scores(log_ratio: Floats, log_weights: Floats) -> tuple[Floats, Floats]:
    n_voxels, n_atoms = len(log_ratio), len(log_weights)
    scores = np.empty((n_voxels, n_atoms), dtype=np.float32)
    log_top, row = np.empty(n_voxels), np.empty(n_atoms)
    for voxel in range(n_voxels):
        top = -1e300
        for k in range(n_atoms):
            row[k] = 0.5 * (log_ratio[voxel, k] + log_ratio[voxel, n_atoms + k]) + log_weights[k]
            top = max(top, row[k])
        for k in range(n_atoms):
            scores[voxel, k] = max(row[k] - top, _LOG_FLOOR)
        log_top[voxel] = top
    return scores, log_top


@kernel(fastmath=True)
def _sweep(ppi: Floats, log_evidence: Floats, field: MarkovField) -> None:
    """Update each voxel once. Even ones go first, so that no update waits for the one before."""
    starts, neighbours, weights, prior_odds, coupling = field
    for parity in range(2):
        for voxel in range(parity, len(ppi), 2):
            around = 0.0
            for edge in range(np.uint64(starts[voxel]), np.uint64(starts[voxel + 1])):
                around += weights[edge] * ppi[np.uint64(neighbours[edge])]
            log_odds = max(prior_odds[voxel] + coupling * around + log_evidence[voxel], -40.0)
            ppi[voxel] = 1 / (1 + np.exp(-min(log_odds, 40.0)))


@kernel(fastmath=True)
def _sums(
    likelihood: Floats, share: Floats, factor: Floats, slope: Floats, errors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Counts, stiffness and slopes of :class:`SubjectFactors`."""
    n_atoms = len(factor)
    counts, stiffness, slopes = np.zeros(n_atoms), np.zeros(n_atoms), np.zeros((2, n_atoms))
    for voxel in range(len(share)):
        precision = 1.0 / np.float64(errors[voxel]) ** 2
        for k in range(n_atoms):
            membership = np.float64(share[voxel]) * likelihood[voxel, k]
            counts[k] += membership
            stiffness[k] += membership * precision
            slopes[0, k] += membership * slope[voxel, k]
            slopes[1, k] += membership * slope[voxel, n_atoms + k]
    return counts * factor, stiffness * factor, slopes * factor


@kernel(fastmath=True)
def _field_bound(ppi: Floats, log_evidence: Floats, field: MarkovField) -> float:
    """Expected log evidence and log prior of the indicators, less the prior's fixed constant."""
    starts, neighbours, weights, prior_odds, coupling = field
    bound = 0.0
    for voxel in range(len(ppi)):
        around = 0.0
        for edge in range(np.uint64(starts[voxel]), np.uint64(starts[voxel + 1])):
            around += weights[edge] * ppi[np.uint64(neighbours[edge])]
        bound += ppi[voxel] * (log_evidence[voxel] + prior_odds[voxel] + coupling * around / 2)
    return bound
