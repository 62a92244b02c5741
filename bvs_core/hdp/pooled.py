"""What the pooled model changes in a subject before the engines see it, and in their result.

**The prior odds of activation** differ between voxels. A voxel can be active for three reasons:
on the subject's own, at a rate that is learned; because the other subjects are, as far as this
subject is seen to follow them; and because its neighbours were found active against null maps.

**Atoms have a width.** A voxel's effect is normal about its atom, with the voxel's standard error
as its sd. The likelihood of the atom is then the curve convolved with that normal. It is taken to
be the curve stretched about its mean, which is exact where the curve is itself normal.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import expit, logit

from bvs_core.arrays import Floats
from bvs_core.calibration import Calibration
from bvs_core.decisions import DEFAULT_FDR
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp.curves import LikelihoodCurves
from bvs_core.hdp.places import Expectation, own_bayes_factor
from bvs_core.hdp.posterior import VoxelPosterior
from bvs_core.hdp.prior import SubjectCurves

ATOM_WIDTH = 1.0
"""In a voxel's standard errors."""

_STRETCH = math.hypot(1, ATOM_WIDTH)
# No reason makes a voxel surer than this to be active, so that its own data can overrule it.
_MOST_LIKELY = 0.97
_LARGEST_CONFORMITY = 4.0
# A subject follows the others only if that raises the tempered log likelihood by this much.
_CONVINCING = 3.0
_ROUNDS = 2


@dataclass(frozen=True)
class Tendency:
    """What is learned of one subject's activation as a whole.

    Attributes
    ----------
    sparsity
        The log odds that a voxel is active on the subject's own.
    conformity
        The factor from the other subjects' prevalence to this subject's chance of activation. It
        is 0 for a subject who does not have what they share.
    """

    sparsity: float
    conformity: float

    @classmethod
    def of(cls, z: Floats, expected: Expectation | None, most: float, temper: float) -> "Tendency":
        """By the likelihood of the voxels' z, each on its own. ``most`` bounds the sparsity."""
        own = own_bayes_factor(z).astype(float)
        # No subject is taken to have less than one active voxel of their own.
        least = min(-math.log(len(z)), most)

        def loss(sparsity: float, conformity: float) -> float:
            likelihood = 1 + expit(sparsity) * (own - 1)
            if expected is not None:
                likelihood += _following(conformity, expected) * (
                    expected.bayes_factor - likelihood
                )
            return -float(np.log(likelihood).sum())

        sparsity, conformity = (least + most) / 2, 0.0
        for _ in range(_ROUNDS):
            if expected is not None:
                conformity = _minimum(partial(loss, sparsity), 0, _LARGEST_CONFORMITY)
            sparsity = _minimum(partial(loss, conformity=conformity), least, most)
        gain = temper * (loss(sparsity, 0.0) - loss(sparsity, conformity))
        return cls(sparsity, conformity if gain > _CONVINCING else 0.0)


def _minimum(function: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import minimize_scalar

    return float(minimize_scalar(function, bounds=(low, high), options={"xatol": 0.02}).x)


def prior_log_odds(
    tendency: Tendency,
    expected: Expectation | None,
    rates: Calibration | None,
    graph: NeighbourGraph,
) -> Floats:
    """(n_voxels,) of activation, before the Markov random field adds to them."""
    log_inactive = np.full(graph.n_sites, -np.logaddexp(0, tendency.sparsity))
    if expected is not None:
        log_inactive += np.log1p(-_following(tendency.conformity, expected))
    if rates is not None:
        found = (rates.q <= DEFAULT_FDR).astype(float)
        share = graph.adjacency @ found / np.maximum(graph.adjacency.sum(axis=1), 1e-9)
        log_inactive += np.log1p(-_MOST_LIKELY * share)
    ceiling = max(logit(_MOST_LIKELY), tendency.sparsity)
    return np.minimum(np.log(-np.expm1(log_inactive)) - log_inactive, ceiling)


def _following(conformity: float, expected: Expectation) -> Floats:
    return np.minimum(conformity * expected.prevalence, _MOST_LIKELY)


def with_wide_atoms(subject: SubjectCurves, log_odds: Floats, temper: float) -> SubjectCurves:
    """The subject whose curves are likelihoods of atoms, under these prior log odds."""
    curves, centre = subject.curves, subject.curves.estimate
    stretch = np.float32(_STRETCH)
    wide = replace(
        curves, start=centre + stretch * (curves.start - centre), step=stretch * curves.step
    )
    # The engines divide by the stretched curve at zero, where the voxel's own belongs.
    correction = curves.log_ratio((centre - centre / stretch)[:, None])[:, 0] - math.log(_STRETCH)
    field = (log_odds + correction).astype(np.float32)
    return replace(subject, curves=wide, log_odds=field, temper=temper)


def effects_about_atoms(atoms: VoxelPosterior, curves: LikelihoodCurves) -> VoxelPosterior:
    """Turn the posterior of each voxel's atom into that of its effect."""
    own = 1 - 1 / _STRETCH**2
    ppi, atom, estimate = (a.astype(float) for a in (atoms.ppi, atoms.effect, curves.estimate))
    effect = (1 - own) * atom + own * estimate * ppi
    square = (1 - own) ** 2 * (atom**2 + atoms.sd.astype(float) ** 2)
    square += 2 * own * (1 - own) * atom * estimate
    square += ppi * own * (own * estimate**2 + curves.standard_error**2)
    sd = np.sqrt(np.maximum(square - effect**2, 0))
    return replace(atoms, effect=effect.astype(np.float32), sd=sd.astype(np.float32))
