"""An F contrast across subjects: the Wald statistic of the mixed-effects fit."""

import numpy as np
from scipy.special import betaincinv, fdtrc

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import blocks
from bvs_core.design.contrasts import row_space
from bvs_core.estimates import FEstimate
from bvs_core.group.mixed import MixedEffects

_BLOCK = 2048


def mixed_f_estimate(
    maps: tuple[Floats, Floats],
    design: Floats,
    rows: Floats,
    mixed: MixedEffects,
    *,
    at: slice,
    groups: Ints | None,
) -> FEstimate:
    """The F of (n_rows, n_columns) rows, which are the contrasts ``at`` of a fit to ``maps``.

    Those are the (n_subjects, n_voxels) estimates and variances. Where groups have their own
    variances, the degrees of freedom are the harmonic mean of the rows'.
    """
    estimates, variances = maps
    basis, triangle = np.linalg.qr(design)
    rotated = row_space(np.linalg.solve(triangle.T, rows.T).T)
    members = np.zeros(len(design), int) if groups is None else groups
    wald = np.empty(estimates.shape[1])
    for voxels in blocks(len(wald), _BLOCK):
        present = variances[:, voxels] > 0
        total = variances[:, voxels] + mixed.group_between[members, voxels]
        weights = np.divide(1, total, out=np.zeros(total.shape), where=present).T
        inverse = np.linalg.inv((basis.T * weights[:, None]) @ basis)
        cross = (weights * np.where(present, estimates[:, voxels], 0).T) @ basis
        effects = rotated @ inverse @ cross[..., None]
        weighted = np.linalg.solve(rotated @ inverse @ rotated.T, effects)
        wald[voxels] = (effects * weighted).sum(axis=(1, 2))
    return on_common_dof(
        wald / len(rotated),
        len(rotated),
        own_dof=1 / np.mean(1 / mixed.contrast_dof[at], axis=0),
        dof=float(mixed.dof.max()),
        moments=(mixed.effect[at], mixed.variance[at]),
        n_subjects=len(design),
    )


def on_common_dof(
    f: Floats,
    rank: int,
    *,
    own_dof: Floats,
    dof: float,
    moments: tuple[Floats, Floats],
    n_subjects: int,
) -> FEstimate:
    """F values on one number of degrees of freedom, each voxel keeping its tail area.

    ``moments`` are the (n_rows, n_voxels) estimates of the rows and their variances.
    """
    f, fewer = np.maximum(f, 0), own_dof < dof - 1e-9
    tail = np.maximum(fdtrc(rank, own_dof[fewer], f[fewer]), 1e-100)
    f[fewer] = (1 / betaincinv(dof / 2, rank / 2, tail) - 1) * dof / rank
    size, spread = np.sqrt(np.mean(moments[0] ** 2, axis=0)), moments[1].mean(axis=0)
    return FEstimate(
        rank * f, np.full(len(f), dof), size, spread, rank, dof, n_observations=n_subjects
    )
