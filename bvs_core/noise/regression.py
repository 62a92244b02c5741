"""A run's design in the form that the noise models fit."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.design.matrix import RunDesign, orthonormal_basis
from bvs_core.errors import InputError

FEWEST_RESIDUAL_DOF = 5
# In squared percent signal change per volume: far below float32's resolution of real data.
SMALLEST_VARIANCE = 1e-10


@dataclass(frozen=True, eq=False)
class Regression:
    """The columns of a design on its kept volumes.

    Attributes
    ----------
    kept : (n_volumes,) bool
    nuisance : (n_kept, rank)
        Orthonormal.
    task : (n_kept, n_conditions)
        Orthogonal to ``nuisance``.
    basis : (n_kept, n_columns)
        Orthonormal, spanning both, and starting with ``nuisance``.
    """

    names: tuple[str, ...]
    kept: Bools
    delay: float
    nuisance: Floats
    task: Floats
    basis: Floats

    @classmethod
    def of(cls, design: RunDesign, delay: float = 0.0) -> "Regression":
        """The regression whose responses come ``delay`` seconds later than the design's."""
        nuisance = design.nuisance_basis()
        raw = (design.task_with(shift=delay) if delay else design.task)[design.kept]
        task = raw - nuisance @ (nuisance.T @ raw)
        task[:, np.linalg.norm(task, axis=0) <= 1e-6 * np.linalg.norm(raw, axis=0)] = 0
        basis = np.hstack([nuisance, orthonormal_basis(task)])
        if len(basis) - basis.shape[1] < FEWEST_RESIDUAL_DOF:
            raise InputError(
                f"{len(basis)} usable volumes are too few for a design of {basis.shape[1]} "
                "columns. Use fewer confounds, conditions or epochs, or leave this run out."
            )
        return cls(design.names, design.kept, delay, nuisance, task, basis)

    @property
    def dof(self) -> int:
        """Degrees of freedom that the nuisance columns leave."""
        return len(self.basis) - self.nuisance.shape[1]

    @property
    def residual_dof(self) -> int:
        """Degrees of freedom that all columns leave."""
        return len(self.basis) - self.basis.shape[1]


def repetition_time(design: RunDesign) -> float:
    """The mean time in seconds from one volume to the next."""
    return float(np.ptp(design.frame_times)) / (len(design.frame_times) - 1)
