"""The spiked hierarchical Dirichlet process with its Markov random field (equations 2.5 and 2.6).

Both levels are truncated to the same K atoms, in the form that tends to the process as K grows::

    atom_k             ~ Normal(0, slab_variance), with |atom_k| >= min_effect
    group weights      ~ Dirichlet(group_concentration / K, ...)
    subject's weights  ~ Dirichlet(subject_concentration * group weights)
    effect of a voxel  = 0 if inactive, else an atom drawn with its subject's weights
    P(active | others) = logistic(sparsity + coupling * weighted count of active neighbours)

In the pooled model each voxel has log odds of its own in place of the sparsity (see ``pooled``).
Without the gap around zero, an atom could settle there, and "active" would mean nothing.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import expit, log_ndtr

from bvs_core.arrays import Floats, Ints
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph, typical_degree
from bvs_core.hdp.curves import LikelihoodCurves
from bvs_core.hdp.settings import FitSettings

PAPER_COUPLING = 0.3
# Estimates this many standard errors from zero are clear enough to place the first atoms by.
_CLEAR = 3.0


class MarkovField(NamedTuple):
    """One subject's prior on which voxels are active, in a form that kernels take.

    The neighbours of voxel v, and their weights, lie from ``starts[v]`` up to ``starts[v + 1]``.
    """

    starts: Ints
    neighbours: Ints
    weights: Floats
    log_odds: Floats
    coupling: float


@dataclass(frozen=True, eq=False)
class SubjectCurves:
    """A subject's curves, and its graph as compressed rows: what the engines work on.

    ``log_odds`` (n_voxels,) take the place of the prior's sparsity, and ``temper`` scales its
    coupling.
    """

    curves: LikelihoodCurves
    row_starts: Ints
    neighbours: Ints
    weights: Floats
    degree: float
    log_odds: Floats | None = None
    temper: float = 1.0

    @classmethod
    def of(cls, curves: LikelihoodCurves, graph: NeighbourGraph) -> "SubjectCurves":
        """Join curves to the graph of their voxels."""
        if graph.n_sites != len(curves):
            raise InputError(f"A graph of {graph.n_sites} sites came with {len(curves)} curves.")
        rows = graph.adjacency
        starts, columns = rows.indptr.astype(np.int32), rows.indices.astype(np.int32)
        return cls(curves, starts, columns, rows.data.astype(np.float32), typical_degree(graph))

    def field(self, prior: "Prior") -> MarkovField:
        """The prior's Markov random field on this subject's graph."""
        graph = self.row_starts, self.neighbours, self.weights
        log_odds = self.log_odds
        if log_odds is None:
            log_odds = np.full(len(self.curves), prior.sparsity, np.float32)
        return MarkovField(*graph, log_odds=log_odds, coupling=prior.coupling * self.temper)


@dataclass(frozen=True)
class Prior:
    """The prior, with every automatic setting given its value.

    Attributes
    ----------
    n_atoms : int
        K, the most effect sizes that the subjects can share.
    subject_concentration, group_concentration : float
        eta_1 and eta_2, of the subjects' and the group's weights.
    slab_variance, min_effect : float
        tau, the variance of an atom, and the smallest size of one.
    sparsity, coupling : float
        d, the log odds of activation with no active neighbour, and e, what each neighbour adds.
        Where each subject's sparsity is learned, this is their median.
    """

    n_atoms: int
    subject_concentration: float
    group_concentration: float
    slab_variance: float
    min_effect: float
    sparsity: float
    coupling: float

    @classmethod
    def of(cls, subjects: Sequence[SubjectCurves], settings: FitSettings) -> "Prior":
        """Fill in the settings that follow the data's scale, and check the field's strength."""
        error = typical_error(subjects)
        min_effect = error if settings.min_effect is None else settings.min_effect
        clear = _clear_estimates(subjects)
        clear_size = np.sqrt(np.mean(clear**2)) if len(clear) else 0
        spread = max(10 * error, 3 * min_effect, clear_size)
        reach = max(subject.degree for subject in subjects)
        coupling = settings.coupling
        if coupling is None:
            coupling = PAPER_COUPLING * 6 / max(reach, 6)
        _check_phase(settings.sparsity, coupling, reach)
        return cls(
            n_atoms=settings.atoms,
            subject_concentration=settings.subject_concentration,
            group_concentration=settings.group_concentration,
            slab_variance=settings.slab_variance or float(spread) ** 2,
            min_effect=min_effect,
            sparsity=settings.sparsity,
            coupling=coupling,
        )

    @property
    def log_slab_constant(self) -> float:
        """An atom's log prior density is this less ``atom**2 / (2 * slab_variance)``."""
        outside = math.log(2) + log_ndtr(-self.min_effect / math.sqrt(self.slab_variance))
        return float(-math.log(2 * math.pi * self.slab_variance) / 2 - outside)


def typical_error(subjects: Sequence[SubjectCurves]) -> float:
    """The median subject's median standard error."""
    return float(np.median([np.median(subject.curves.standard_error) for subject in subjects]))


def starting_atoms(subjects: Sequence[SubjectCurves], prior: Prior, offset: float = 0.5) -> Floats:
    """(n_atoms,) rising values that cover the clear effects, and small ones of either sign.

    Their density is the cube root of the estimates', as in an optimal quantiser, so that rare large
    effects get atoms too. ``offset`` in (0, 1) shifts them all.
    """
    unit = typical_error(subjects)
    small = np.outer([-1, 1], prior.min_effect + unit * np.linspace(0.1, 3, 30)).ravel()
    values = np.r_[_clear_estimates(subjects), small]
    values = np.arcsinh(values[np.abs(values) > prior.min_effect] / (_CLEAR * unit))
    counts, edges = np.histogram(values, bins=400)
    mass = np.r_[0, np.cumsum(np.cbrt(counts))]
    places = np.interp((np.arange(prior.n_atoms) + offset) / prior.n_atoms * mass[-1], mass, edges)
    atoms = _CLEAR * unit * np.sinh(places)
    return np.copysign(np.maximum(np.abs(atoms), prior.min_effect + 0.1 * unit), atoms)


def _clear_estimates(subjects: Sequence[SubjectCurves]) -> Floats:
    curves = [subject.curves for subject in subjects]
    clear = [c.estimate[np.abs(c.estimate) > _CLEAR * c.standard_error] for c in curves]
    return np.concatenate(clear).astype(float)


def _check_phase(sparsity: float, coupling: float, reach: float) -> None:
    """Refuse a field that, in the mean-field approximation, keeps itself switched on."""
    share = 1.0
    for _ in range(500):
        share = expit(sparsity + coupling * reach * share)
    if coupling * reach > 4 and share > 0.5:
        raise InputError(
            f"With sparsity {sparsity:g}, coupling {coupling:g} and neighbours that weigh "
            f"{reach:.3g} in all, the prior is past its phase transition: it would keep whole "
            f"regions active without any signal. Use a coupling below {4 / reach:.2g}."
        )
