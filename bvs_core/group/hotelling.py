"""Whether any of several maps of each subject has a mean other than zero: Hotelling's test.

A subject's maps are correlated, so their covariance is estimated in each voxel. Subjects weigh
alike. A null map flips all of a subject's maps together, which is exact if they are symmetric about
zero. With Y the (n, k) estimates and s the signs, ``F = (n - k) / k * R2 / (1 - R2)``, where R2 is
the share of s that a regression on Y explains. Flips leave Y alone, so all maps take one product.
"""

from functools import partial

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.bvs import BVSSettings, select_estimates
from bvs_core.calibration import CalibrationSettings, NullMaps
from bvs_core.calibration.f_maps import encode_f
from bvs_core.calibration.group import SplitDesign, draw_flips
from bvs_core.compute import Progress, blocks, no_progress, thread_map
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import FEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.group.f_contrast import on_common_dof
from bvs_core.group.fit import GroupFit, covered_voxels, subject_deviations
from bvs_core.group.mixed import FEWEST_DEGREES_OF_FREEDOM, fit_mixed_effects
from bvs_core.group.planning import plan_null_maps
from bvs_core.group.settings import GroupSettings
from bvs_core.group.sparsity import neighbour_correlation
from bvs_core.seeds import DEFAULT_SEED, derive_seed

_BLOCK = 512
# Beyond these, what is left of a map or of the signs is rounding error.
_SMALLEST_SINGULAR_VALUE, _LARGEST_SHARE = 1e-6, 1 - 1e-9


def fit_joint_mean(
    estimates: Floats,
    variances: Floats,
    name: str,
    graph: NeighbourGraph,
    settings: GroupSettings,
    selection: BVSSettings,
    *,
    calibration: CalibrationSettings,
    decision: DecisionRule | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> GroupFit:
    """:func:`fit_group` for the mean of (n_subjects, n_maps, n_voxels) estimates, as one F map.

    A subject counts in a voxel where all its maps have a positive variance. Otherwise the variances
    bear only on the fit's description of the spread, which is pooled over the maps.
    """
    n_subjects, rank, _ = estimates.shape
    ones = np.ones((n_subjects, 1))
    split = SplitDesign.of(ones, np.ones((1, 1)))
    n_maps = plan_null_maps(name, split, settings, calibration, decision)
    present = variances.min(axis=1) > 0
    enough = present.sum(axis=0) - rank >= FEWEST_DEGREES_OF_FREEDOM
    analysed = covered_voxels(present, enough, settings)
    graph, present = graph.subgraph(analysed), present[:, analysed]
    estimates, variances = (
        np.where(present[:, None], values[..., analysed], 0) for values in (estimates, variances)
    )
    flips = draw_flips(split, n_maps, derive_seed(seed, name)) if n_maps else None
    estimate, null_maps = hotelling_maps(estimates, present, flips, n_threads)
    select = partial(select_estimates, seed=seed, n_threads=n_threads, progress=progress)
    fits = [
        fit_mixed_effects(estimates[:, row], variances[:, row], ones, np.ones((1, 1)), n_threads)
        for row in range(rank)
    ]
    deviations = [subject_deviations(fit.residuals, present) for fit in fits]
    no_single_effect = np.full((1, graph.n_sites), np.nan)
    return GroupFit(
        analysed=analysed,
        selections=select(
            [estimate], graph, selection, names=[name], null_maps=[null_maps] if null_maps else None
        ),
        estimates=no_single_effect,
        variances=no_single_effect,
        between_sd=np.sqrt(np.mean([fit.between for fit in fits], axis=0)),
        counts=present.sum(axis=0),
        correlation=float(np.mean([neighbour_correlation(fit.residuals, graph) for fit in fits])),
        prior_rates=[0.5],
        deviations=np.sqrt(np.square(deviations).mean(axis=0)),
    )


def hotelling_maps(
    estimates: Floats, present: Bools, flips: Floats | None, n_threads: int = 1
) -> tuple[FEstimate, NullMaps | None]:
    """The F of estimates that are 0 where not ``present``, and the null maps of any flips."""
    n_subjects, rank, n_voxels = estimates.shape
    signs = np.vstack([np.ones(n_subjects), *([] if flips is None else flips)])
    counts = present.sum(axis=0)
    f, means, spreads = np.empty(n_voxels), *np.empty((2, rank, n_voxels))
    codes = np.empty((len(signs) - 1, n_voxels), np.int8)

    def fill(voxels: slice) -> None:
        values, n = estimates[..., voxels].astype(float), counts[voxels]
        means[:, voxels] = values.sum(axis=0) / n
        deviations = (values - means[:, voxels]) * present[:, None, voxels]
        spreads[:, voxels] = np.square(deviations).sum(axis=0) / (n * (n - 1))
        values /= np.maximum(np.linalg.norm(values, axis=0), np.finfo(float).tiny)
        basis, sizes, _ = np.linalg.svd(values.transpose(2, 0, 1), full_matrices=False)
        basis *= (sizes > _SMALLEST_SINGULAR_VALUE)[:, None]
        share = np.minimum(np.square(signs @ basis).sum(axis=2).T / n, _LARGEST_SHARE)
        all_f = (n - rank) / rank * share / (1 - share)
        f[voxels] = all_f[0]
        for count in np.unique(n):
            codes[:, voxels][:, n == count] = encode_f(all_f[1:, n == count], rank, count - rank)

    thread_map(fill, blocks(n_voxels, _BLOCK), n_threads)
    dof = counts - rank
    estimate = on_common_dof(
        f, rank, own_dof=dof, dof=float(dof.max()), moments=(means, spreads), n_subjects=n_subjects
    )
    if flips is None:
        return estimate, None
    return estimate, NullMaps(codes, shaped_by_effects=True, one_sided=True)
