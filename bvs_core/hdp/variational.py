"""Variational Bayes for the group: the atoms, their weights, and the loop over subjects.

Subjects' factors have closed-form updates (see ``mean_field``). The curves are not conjugate to
the atoms, which take Newton steps. The group's weights are a point estimate, on the softmax scale.
Bolder moves come first: momentum, and merging or dropping atoms. A move is kept only if
the evidence lower bound (ELBO) does not fall; otherwise a more cautious one is tried.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma

from bvs_core.arrays import Floats
from bvs_core.compute import Progress, thread_map
from bvs_core.hdp.mean_field import SubjectFactors, update_subject, voxel_posterior, weights_bound
from bvs_core.hdp.posterior import Atoms, Posterior, VoxelPosterior
from bvs_core.hdp.prior import Prior, SubjectCurves, starting_atoms, typical_error
from bvs_core.hdp.settings import FitSettings

TOLERANCE = 0.005
MAX_ITERATIONS = 300
# A uniform distribution reaches this many standard deviations to each side of its mean.
_HALF_WIDTH = math.sqrt(3)
_FEWEST_VOXELS = 0.01
# Neighbouring atoms closer than this many of their voxels' standard errors may be merged.
_MERGING_DISTANCE = 1.0
# One quiet iteration proves little, so changes are summed over several.
_WINDOW = 5


@dataclass(frozen=True, eq=False)
class GroupFactors:
    """The atoms in use. The others keep their prior, hold no voxel and share the spare weight.

    Attributes
    ----------
    mean, sd, weight : (n_atoms,)
        The moments of each atom's uniform factor, and the group's weight on it.
    counts : (n_subjects, n_atoms)
        With ``weight``, these give each subject's Dirichlet factor.
    """

    mean: Floats
    sd: Floats
    weight: Floats
    counts: Floats

    @property
    def points(self) -> Floats:
        """(2, n_atoms) the Gauss points of each atom's factor."""
        return np.array([self.mean - self.sd, self.mean + self.sd])

    def select(self, atoms: np.ndarray) -> "GroupFactors":
        """Some of the atoms."""
        counts = self.counts[:, atoms]
        return GroupFactors(self.mean[atoms], self.sd[atoms], self.weight[atoms], counts)


@dataclass(frozen=True, eq=False)
class VariationalState:
    """All factors, and their ELBO less the log of the field's normalising constant."""

    group: GroupFactors
    subjects: list[SubjectFactors]
    elbo: float


def fit_variational(
    subjects: Sequence[SubjectCurves],
    prior: Prior,
    settings: FitSettings,
    *,
    n_threads: int,
    progress: Progress,
) -> Posterior:
    """Raise the ELBO until no probability changes by more than the tolerance in five steps."""
    tolerance = settings.tolerance or TOLERANCE
    max_iterations = settings.max_iterations or MAX_ITERATIONS
    trace, changes = [], []
    for state, latest in ascend(subjects, prior, n_threads):
        trace.append(state.elbo)
        changes.append(latest)
        change = sum(changes[-_WINDOW:])
        progress("variational Bayes", len(trace), max_iterations)
        if change <= tolerance or len(trace) >= max_iterations:
            break
    progress("variational Bayes", len(trace), len(trace))

    warnings = []
    if change > tolerance:
        warnings.append(
            f"Variational Bayes hit the cap of {max_iterations} iterations while probabilities "
            f"still changed by {change:.3g}. Raise HDPSettings.max_iterations."
        )
    diagnostics = {
        "Iterations": len(trace),
        "ELBO": state.elbo,
        "Tolerance": tolerance,
        "LastChange": change,
        "HitCap": change > tolerance,
    }

    def posterior_of(i: int) -> VoxelPosterior:
        return voxel_posterior(subjects[i], state.group.points, state.subjects[i])

    voxels = thread_map(posterior_of, range(len(subjects)), n_threads)
    return Posterior(voxels, _atoms(state.group, prior), np.array([trace]), diagnostics, warnings)


def ascend(
    subjects: Sequence[SubjectCurves], prior: Prior, n_threads: int = 1
) -> Iterator[tuple[VariationalState, float]]:
    """Yield ever better states, each with the largest change in a probability."""
    ppis = [np.zeros(len(subject.curves), dtype=np.float32) for subject in subjects]
    state = _update_subjects(subjects, prior, _starting_factors(subjects, prior), ppis, n_threads)
    yield state, 1.0
    stepped, streak, merging_distance = state.group, 0, _MERGING_DISTANCE
    while True:
        ppis = [factors.ppi for factors in state.subjects]
        before, stepped = stepped, _move_atoms(state, prior)
        # The bold move is a merge if two atoms are close, and else momentum after steps that held.
        bold = merged = _merge_closest(stepped, state, merging_distance)
        if merged is stepped and streak and len(before.mean) == len(stepped.mean):
            bold = _extrapolated(before, stepped, streak / (streak + 3), prior)
        cautious = [stepped, _move_atoms(state, prior, stride=0.25)]
        moves = cautious if bold is stepped else [bold, *cautious]
        for group in moves:
            trial = _update_subjects(subjects, prior, _tidied(group, prior), ppis, n_threads)
            if trial.elbo >= state.elbo:
                break
        else:
            # Every move lowered the bound, so only the subjects' factors are updated.
            group = state.group
            trial = _update_subjects(subjects, prior, group, ppis, n_threads)
        streak = streak + 1 if group is bold else 0
        if merged is not stepped and group is not merged:
            merging_distance /= 2
        change = max(np.abs(f.ppi - old).max() for f, old in zip(trial.subjects, ppis, strict=True))
        state = trial
        yield state, float(change)


def _extrapolated(
    before: GroupFactors, now: GroupFactors, momentum: float, prior: Prior
) -> GroupFactors:
    """Nesterov's extrapolation. Overlapping atoms and their counts otherwise creep along."""
    size = np.abs(now.mean) + momentum * (np.abs(now.mean) - np.abs(before.mean))
    size = np.maximum(size, prior.min_effect + _HALF_WIDTH * now.sd)
    counts = now.counts * ((now.counts + 1) / (before.counts + 1)) ** momentum
    return replace(now, mean=np.copysign(size, now.mean), counts=counts)


def _starting_factors(subjects: Sequence[SubjectCurves], prior: Prior) -> GroupFactors:
    mean = starting_atoms(subjects, prior)
    sd = np.full(prior.n_atoms, 0.02 * typical_error(subjects))
    # Every atom starts with one voxel, because a subject never takes up an atom that has none.
    counts = np.ones((len(subjects), prior.n_atoms))
    return GroupFactors(mean, sd, np.full(prior.n_atoms, 1 / prior.n_atoms), counts)


def _update_subjects(
    subjects: Sequence[SubjectCurves],
    prior: Prior,
    group: GroupFactors,
    ppis: Sequence[Floats],
    n_threads: int,
) -> VariationalState:
    pseudo, counts = prior.subject_concentration * group.weight, group.counts

    def update(i: int) -> SubjectFactors:
        return update_subject(
            subjects[i], prior, group.points, pseudo_counts=pseudo, ppi=ppis[i], counts=counts[i]
        )

    factors = thread_map(update, range(len(subjects)), n_threads)
    group = replace(group, counts=np.array([subject.counts for subject in factors]))
    elbo = math.fsum(subject.bound for subject in factors)
    return VariationalState(
        group, factors, elbo + _atoms_bound(group, prior) + _weights_bound(group, prior)
    )


def _atoms_bound(group: GroupFactors, prior: Prior) -> float:
    """Minus the divergence of the atoms' factors from their prior."""
    log_prior = prior.log_slab_constant - (group.mean**2 + group.sd**2) / (2 * prior.slab_variance)
    return float((log_prior + np.log(2 * _HALF_WIDTH * group.sd)).sum())


def _weights_bound(group: GroupFactors, prior: Prior) -> float:
    """The terms in the weights of both levels, less the constant of the group's Dirichlet."""
    n_spare = prior.n_atoms - len(group.weight)
    spare = n_spare * math.log((1 - group.weight.sum()) / n_spare) if n_spare else 0.0
    log_prior = prior.group_concentration / prior.n_atoms * (np.log(group.weight).sum() + spare)
    concentration = prior.subject_concentration
    by_subject = weights_bound(group.counts, concentration * group.weight, concentration)
    return float(log_prior + by_subject)


def _move_atoms(state: VariationalState, prior: Prior, stride: float = 1.0) -> GroupFactors:
    """Go the share ``stride`` of a Newton step for each atom's mean and width."""
    group = state.group
    below, above = np.sum([subject.slopes for subject in state.subjects], axis=0)
    stiffness = np.sum([subject.stiffness for subject in state.subjects], axis=0)
    curvature = np.maximum((below - above) / (2 * group.sd), stiffness / 4)
    curvature += 1 / prior.slab_variance
    side = np.sign(group.mean)
    pull = side * ((below + above) / 2 - group.mean / prior.slab_variance)
    free_size = np.abs(group.mean) + pull / curvature
    sd = 1 / np.sqrt(curvature)

    # For an atom that touches the gap around zero, size = min_effect + sqrt(3) * sd, and the best
    # sd solves a quadratic.
    pressed = free_size - _HALF_WIDTH * sd < prior.min_effect
    linear = _HALF_WIDTH * (free_size - prior.min_effect)
    root = np.sqrt(linear**2 + 16 / curvature)
    sd = np.where(pressed, 2 / (curvature * (root - linear)), sd)
    sd = group.sd * (sd / group.sd) ** stride
    size = np.abs(group.mean) + stride * pull / curvature
    size = np.maximum(size, prior.min_effect + _HALF_WIDTH * sd)
    return replace(group, mean=side * size, sd=sd)


def _merge_closest(group: GroupFactors, state: VariationalState, within: float) -> GroupFactors:
    """Join the closest two atoms of one sign, if they are closer than ``within``."""
    order = np.argsort(group.mean)
    left, right = order[:-1], order[1:]
    sizes = group.counts.sum(axis=0) + 1e-300
    stiffness = np.sum([subject.stiffness for subject in state.subjects], axis=0)
    precision = (stiffness[left] + stiffness[right]) / (sizes[left] + sizes[right])
    distance = (group.mean[right] - group.mean[left]) * np.sqrt(precision)
    distance[group.mean[left] * group.mean[right] < 0] = np.inf
    if distance.min(initial=np.inf) >= within:
        return group
    pair = [left[distance.argmin()], right[distance.argmin()]]
    mean, sd = group.mean.copy(), group.sd.copy()
    weight, counts = group.weight.copy(), group.counts.copy()
    mean[pair[0]] = np.average(mean[pair], weights=stiffness[pair] + 1e-300)
    sd[pair[0]] = sd[pair].min()
    # A little weight is left for the atom that falls out of use.
    weight[pair[0]] = weight[pair].sum() * 0.99
    counts[:, pair[0]] = counts[:, pair].sum(axis=1)
    return GroupFactors(mean, sd, weight, counts).select(np.arange(len(mean)) != pair[1])


def _tidied(group: GroupFactors, prior: Prior) -> GroupFactors:
    """Drop empty atoms, and set the group's weights by the tables that subjects open for each.

    A table is a draw from the group's level in the Chinese restaurant franchise.
    """
    sizes = group.counts.sum(axis=0)
    group = group.select(sizes >= min(_FEWEST_VOXELS, sizes.max()))
    weight = group.weight
    for _ in range(5):
        pseudo = prior.subject_concentration * weight
        tables = (pseudo * (digamma(pseudo + group.counts) - digamma(pseudo))).sum(axis=0)
        weight = tables + prior.group_concentration / prior.n_atoms
        weight /= tables.sum() + prior.group_concentration
    return replace(group, weight=weight)


def _atoms(group: GroupFactors, prior: Prior) -> Atoms:
    group = group.select(np.argsort(group.mean))
    concentration = prior.subject_concentration
    totals = concentration + group.counts.sum(axis=1, keepdims=True)
    subject_weights = (concentration * group.weight + group.counts) / totals
    return Atoms(group.mean, group.sd, group.weight, subject_weights, group.counts)
