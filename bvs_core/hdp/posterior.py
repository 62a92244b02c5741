"""What either engine returns."""

from dataclasses import dataclass
from typing import Any

from bvs_core.arrays import Floats


@dataclass(frozen=True, eq=False)
class VoxelPosterior:
    """One subject's inclusion probability, and mean and sd of the effect, all (n_voxels,).

    ``mcse`` is the Monte Carlo error of ``ppi``, and None under variational Bayes.
    """

    ppi: Floats
    effect: Floats
    sd: Floats
    mcse: Floats | None = None


@dataclass(frozen=True, eq=False)
class Atoms:
    """The effect sizes in use, in rising order. Under MCMC they are the last draw of one chain.

    Attributes
    ----------
    value, sd : (n_atoms,)
        Each atom's effect size and its uncertainty, in percent signal change.
    weight : (n_atoms,)
        The group's weights. They fall short of 1 by the share of atoms not in use.
    subject_weights, voxels : (n_subjects, n_atoms)
        Each subject's weights, and its expected number of voxels on each atom.
    """

    value: Floats
    sd: Floats
    weight: Floats
    subject_weights: Floats
    voxels: Floats


@dataclass(frozen=True, eq=False)
class Posterior:
    """An engine's result.

    Attributes
    ----------
    trace : (chain, iteration)
        The evidence lower bound (one row), or each chain's log likelihood ratio.
    diagnostics
        Facts about convergence, under their sidecar names.
    """

    subjects: list[VoxelPosterior]
    atoms: Atoms
    trace: Floats
    diagnostics: dict[str, Any]
    warnings: list[str]
