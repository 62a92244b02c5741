"""Whether a run's design can tell its conditions apart."""

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError, listing

HIGH_INFLATION = 10.0
FEWEST_DEGREES_OF_FREEDOM = 10
_COLLINEAR = 1e-8


def variance_inflation(design: RunDesign) -> Floats:
    """(n_conditions,) how much the other columns multiply the variance of each effect.

    Raises :class:`InputError` if an effect cannot be estimated at all.
    """
    n_kept, n_columns = int(design.kept.sum()), len(design.names)
    basis = design.nuisance_basis() if n_kept else np.empty((0, 0))
    n_columns += basis.shape[1]
    if n_kept - n_columns < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{n_kept} usable volumes are too few for {n_columns} regressors. Use fewer "
            "confounds, censor less, or leave out the run."
        )
    task = design.task[design.kept]
    spread = np.linalg.norm(task - task.mean(axis=0), axis=0)
    task = task / np.maximum(spread, _COLLINEAR * np.linalg.norm(task, axis=0) + 1e-300)
    residual = task - basis @ (basis.T @ task)
    eigenvalues, vectors = np.linalg.eigh(residual.T @ residual)
    if eigenvalues[0] < _COLLINEAR:
        raise InputError(
            f"these columns of the design are collinear: "
            f"{listing(_involved(design, task, vectors[:, 0]))}. Merge or drop one of them."
        )
    return (vectors**2 / eigenvalues).sum(axis=1)


def _involved(design: RunDesign, task: Floats, combination: Floats) -> list[str]:
    """The columns that take part in a combination of task columns that nuisance explains."""
    nuisance = design.nuisance[design.kept]
    nuisance = nuisance / np.maximum(np.linalg.norm(nuisance, axis=0), 1e-300)
    explained = np.linalg.lstsq(nuisance, task @ combination, rcond=None)[0]
    weights = np.abs(np.concatenate([combination, explained]))
    names = design.names + design.nuisance_names
    return [name for name, weight in zip(names, weights, strict=True) if weight > 1e-3]
