"""Variable selection for an F contrast: one indicator for the whole block of its effects.

A block has no sign, so a voxel is inactive or active. In the signed model's place stands its
two-state form, with the same coupling and the same slab in k dimensions: effects d, in standard
errors, have the density ``|d|**2 / (k g) * N(d; 0, g I)``, mixed over the same scales g. For one
row that is the mean of the two one-sided slabs. The unsigned model keeps its g-prior.

The effect of a block is the root mean square of its rows' posterior means, and its standard
deviation is the root of their mean posterior variance.
"""

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.bvs.evidence import SingleEvidence
from bvs_core.bvs.settings import BVSSettings
from bvs_core.bvs.signed import SCALES, SHARES, SignedSlab
from bvs_core.bvs.slab import Slab, bin_squares, likeliest_scale
from bvs_core.estimates import FEstimate


def weigh_block(
    estimate: FEstimate, n_observations: int, settings: BVSSettings
) -> tuple[Slab | SignedSlab, SingleEvidence]:
    """The slab of an F estimate, and its evidence."""
    if settings.signed:
        return SignedSlab(), moment_evidence(estimate)
    if settings.slab == "paper":
        slab = Slab(settings.slab_scale or float(n_observations), on_estimate=True)
    else:
        slab = Slab(settings.slab_scale or _learn_scale(estimate))
    return slab, g_prior_evidence(estimate, slab)


def g_prior_evidence(estimate: FEstimate, slab: Slab) -> SingleEvidence:
    """The block's evidence under a g-prior, with the noise variance integrated out."""
    n = estimate.dof + estimate.rank
    left = estimate.rss + (1 - slab.shrinkage) * estimate.explained
    gain = n * np.log1p(slab.shrinkage * estimate.explained / left)
    return SingleEvidence(
        log_bayes_factor=(gain - estimate.rank * np.log1p(slab.scale)) / 2,
        mean=slab.shrinkage * estimate.size,
        variance=slab.narrowing * left / max(n - 2, 1) * estimate.spread,
    )


def moment_evidence(estimate: FEstimate) -> SingleEvidence:
    """The block's evidence under the mixture of moment priors."""
    log_factors, means, squares = np.stack([_component(estimate, g) for g in SCALES], axis=1)
    log_factors += np.log(SHARES)[:, None]
    log_factor = np.logaddexp.reduce(log_factors)
    weights = np.exp(log_factors - log_factor)
    mean, square = (weights * means).sum(axis=0), (weights * squares).sum(axis=0)
    return SingleEvidence(log_factor, mean, np.maximum(square - mean**2, 0))


def _component(estimate: FEstimate, scale: float) -> Floats:
    """(3, n_voxels) one scale's log Bayes factor, and the effect's mean and mean square.

    Each is an expectation of ``|d|**2`` times a power of d, under the g-prior's posterior.
    """
    slab, k = Slab(scale), estimate.rank
    plain, shrinkage, n = g_prior_evidence(estimate, slab), slab.shrinkage, estimate.dof + k
    left = estimate.rss + (1 - shrinkage) * estimate.explained
    # The squared length of the g-prior's posterior mean, in its posterior standard deviations.
    length = shrinkage * estimate.explained * n / left
    log_factor = plain.log_bayes_factor + np.log1p(length / k) - np.log1p(scale)
    square = plain.mean**2 * (length + k + 4) + plain.variance * (length * (n - 2) / n + k + 2)
    return np.array([log_factor, plain.mean * (1 + 2 / (length + k)), square / (length + k)])


def _learn_scale(estimate: FEstimate) -> float:
    squares, counts = bin_squares(estimate.rank * estimate.f)
    ones = np.ones(len(squares))
    binned = FEstimate(squares, estimate.dof * ones, ones, ones, estimate.rank, estimate.dof)
    return likeliest_scale(lambda slab: g_prior_evidence(binned, slab).log_bayes_factor, counts)
