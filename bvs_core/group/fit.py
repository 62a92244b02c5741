"""Fitting the second-level model, and selecting the voxels where a contrast is not zero."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.bvs import BVSSettings, Selection, select_estimates
from bvs_core.bvs.slab import choose_slab
from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.group import SplitDesign, draw_flips, flipped_maps
from bvs_core.compute import Progress, no_progress
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError
from bvs_core.estimates import ContrastEstimate, Estimate
from bvs_core.graph import NeighbourGraph
from bvs_core.group.f_contrast import mixed_f_estimate
from bvs_core.group.mixed import (
    FEWEST_DEGREES_OF_FREEDOM,
    MixedEffects,
    estimable,
    fit_mixed_effects,
    subject_weights,
)
from bvs_core.group.planning import plan_null_maps
from bvs_core.group.settings import GroupSettings
from bvs_core.group.sparsity import active_share, neighbour_correlation, prior_rate
from bvs_core.seeds import DEFAULT_SEED, derive_seed


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class GroupFit:
    """The posterior of each contrast. All maps but ``analysed`` hold the analysed voxels alone.

    Attributes
    ----------
    analysed : (n_voxels,) bool
        The voxels that enough subjects have.
    selections
        One for each contrast. ``decide()`` gives its active voxels.
    estimates, variances : (n_contrasts, n_analysed)
        Before selection and shrinkage. For an F contrast they are NaN; see ``f_estimate`` in its
        selection.
    between_sd : (n_analysed,)
        The standard deviation of the effect between subjects, tau, if all of them share one.
    counts : (n_analysed,)
        The subjects that have the voxel.
    correlation
        That of the residuals between neighbouring voxels.
    prior_rates
        For each contrast, the chance of activation before neighbours are counted. Only adaptive
        sparsity moves it from 0.5.
    deviations : (n_subjects,)
        Each subject's root mean square standardised residual. Near 1 is typical.
    group_sd : (n_groups, n_analysed) or None
        Each group's own tau, if groups were given.
    """

    analysed: Bools
    selections: list[Selection]
    estimates: Floats
    variances: Floats
    between_sd: Floats
    counts: Ints
    correlation: float
    prior_rates: list[float]
    deviations: Floats
    group_sd: Floats | None = None


@checked(design="subjects columns")
def fit_group(
    estimates: Floats,
    variances: Floats,
    design: Floats,
    contrasts: Mapping[str, Sequence[float] | Floats],
    graph: NeighbourGraph,
    settings: GroupSettings | None = None,
    selection: BVSSettings | None = None,
    *,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
    calibration: CalibrationSettings | None = None,
    decision: DecisionRule | None = None,
    groups: Ints | None = None,
) -> GroupFit:
    """Map contrasts of a design across subjects. Each does not depend on the others.

    Parameters
    ----------
    estimates, variances : (n_subjects, n_voxels)
        Unshrunk first-level results. A variance of 0 marks a voxel that the subject lacks.
    design : (n_subjects, n_columns)
    contrasts
        By name, (n_columns,) weights, or the (n_rows, n_columns) rows of an F contrast.
    graph
    settings, selection
        Those of the group level, and those of variable selection.
    seed, n_threads, progress
    calibration
        The most null maps for each contrast. n subjects allow ``2**(n - 1) - 1``.
    decision
        The rule that will be applied, so that the subjects can be checked against its error rate.
        The default is a false discovery rate of 0.05.
    groups : (n_subjects,) int, optional
        Each subject's group, counted from 0. Each group of at least 3 has its own variance
        between subjects. By default all subjects share one.

    Returns
    -------
    GroupFit

    Warns
    -----
    CalibrationWarning
        If a contrast has too few subjects for the rate. It is then fitted without null maps, and
        its selection has no ``calibration``.

    Examples
    --------
    >>> estimates = np.random.default_rng(0).normal(size=(12, 100))
    >>> estimates[:, :30] += 2
    >>> graph = NeighbourGraph.from_mask(np.ones((10, 10), bool))
    >>> fit = fit_group(estimates, np.full((12, 100), 0.5), np.ones((12, 1)), {"mean": [1]}, graph)
    >>> int(fit.selections[0].decide()[:30].sum())
    30
    """
    settings, selection = settings or GroupSettings(), selection or BVSSettings()
    calibration = calibration or CalibrationSettings()
    design = np.asarray(design, float)
    matrices = {name: np.asarray(weights, float) for name, weights in contrasts.items()}
    if len({np.atleast_2d(matrix).shape[1:] for matrix in matrices.values()}) > 1:
        raise InputError(f"contrasts differ in length. Give each {design.shape[1]} weights.")
    vectors = np.array([row for matrix in matrices.values() for row in np.atleast_2d(matrix)])
    _check(estimates, variances, design, vectors, graph)
    groups = None if groups is None else _checked_groups(np.asarray(groups), len(design))
    graph.check_neighbours(selection.neighbours)
    splits = {name: SplitDesign.of(design, v) for name, v in matrices.items()}
    plans = {
        name: plan_null_maps(name, split, settings, calibration, decision)
        for name, split in splits.items()
    }
    analysed, mixed, unshrunk = estimate_group(
        estimates, variances, design, matrices, settings, groups, n_threads
    )
    graph = graph.subgraph(analysed)
    estimates, variances = estimates[:, analysed], variances[:, analysed]
    spreads = _relative_variances(variances, mixed, groups)
    correlation = neighbour_correlation(mixed.residuals, graph)
    select = partial(select_estimates, seed=seed, n_threads=n_threads, progress=progress)

    selections, rates = [], []
    for (name, n_maps), estimate in zip(plans.items(), unshrunk, strict=True):
        rate = 0.5
        if n_maps:
            weights = subject_weights(estimates, variances, splits[name].reduced, n_threads)
            weights /= spreads[:, None]
            flips = draw_flips(splits[name], n_maps, derive_seed(seed, name))
            z, nulls = flipped_maps(estimates, weights, splits[name], flips, n_threads)
            found = select([estimate], graph, selection, names=[name], null_maps=[nulls], z=[z])
        elif settings.group_sparsity == "none":
            found = select([estimate], graph, selection, names=[name])
        else:
            rate = _adaptive_rate(estimate, correlation, selection)
            sparse = replace(selection, prior_rate=rate)
            found = select([estimate], graph, sparse, names=[name], prior=np.ones(graph.n_sites))
        selections += found
        rates.append(rate)
    present, starts = variances > 0, _first_rows(matrices)
    signed = np.array([[estimate.signed] for estimate in unshrunk])
    return GroupFit(
        analysed=analysed,
        selections=selections,
        estimates=np.where(signed, mixed.effect[starts[:-1]], np.nan),
        variances=np.where(signed, mixed.variance[starts[:-1]], np.nan),
        between_sd=np.sqrt(mixed.between),
        counts=present.sum(axis=0),
        correlation=correlation,
        prior_rates=rates,
        deviations=subject_deviations(mixed.residuals, present),
        group_sd=None if groups is None else np.sqrt(mixed.group_between),
    )


def estimate_group(
    estimates: Floats,
    variances: Floats,
    design: Floats,
    contrasts: Mapping[str, Floats],
    settings: GroupSettings,
    groups: Ints | None = None,
    n_threads: int = 1,
) -> tuple[Bools, MixedEffects, list[Estimate]]:
    """The voxels that can be analysed, the fit there, and each contrast's estimate."""
    analysed = covered_voxels(variances > 0, estimable(variances > 0, design), settings)
    maps, starts = (estimates[:, analysed], variances[:, analysed]), _first_rows(contrasts)
    mixed = fit_mixed_effects(*maps, design, np.vstack(list(contrasts.values())), n_threads, groups)
    return (
        analysed,
        mixed,
        [
            mixed.estimate(start)
            if rows.ndim == 1
            else mixed_f_estimate(maps, design, rows, mixed, at=slice(start, stop), groups=groups)
            for rows, (start, stop) in zip(contrasts.values(), pairwise(starts), strict=True)
        ],
    )


def _first_rows(contrasts: Mapping[str, Floats]) -> Ints:
    return np.cumsum([0, *(len(np.atleast_2d(rows)) for rows in contrasts.values())])


def covered_voxels(present: Bools, is_estimable: Bools, settings: GroupSettings) -> Bools:
    """(n_voxels,) the estimable voxels that enough subjects have. There must be some."""
    analysed = (present.mean(axis=0) >= settings.group_coverage) & is_estimable
    if not analysed.any():
        raise InputError(
            "No voxel is in the masks of enough subjects. Check that they are in one space, or "
            "lower the coverage that is asked for."
        )
    return analysed


def subject_deviations(residuals: Floats, present: Bools) -> Floats:
    """(n_subjects,) the root mean square of each subject's residuals, where it has any."""
    squares = np.square(residuals).sum(axis=1, dtype=float)
    return np.sqrt(squares / np.maximum(present.sum(axis=1), 1))


def _relative_variances(variances: Floats, mixed: MixedEffects, groups: Ints | None) -> Floats:
    """(n_subjects,) a subject's variance with its group's tau, over that with the shared one.

    The null maps' statistic is studentised by this mean over the whole map. Under the model
    without the contrast, a single voxel's ratio would count a small group's effect as noise.
    """
    ratios = np.ones(len(variances))
    if groups is not None:
        for subject, (own, group) in enumerate(zip(variances, groups, strict=True)):
            if (has := own > 0).any():
                separate = own[has] + mixed.group_between[group, has]
                ratios[subject] = np.mean(separate / (own[has] + mixed.between[has]))
    return ratios


def _checked_groups(groups: Ints, n_subjects: int) -> Ints:
    is_valid = groups.shape == (n_subjects,) and groups.dtype.kind == "i" and groups.min() >= 0
    if not is_valid or np.bincount(groups).min() <= FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            "Give each subject's group as a whole number, counted from 0, with at least "
            f"{FEWEST_DEGREES_OF_FREEDOM + 1} subjects in each group."
        )
    return groups


def _adaptive_rate(estimate: Estimate, correlation: float, selection: BVSSettings) -> float:
    assert isinstance(estimate, ContrastEstimate), "The plan has refused an F contrast."
    slab = choose_slab([estimate], round(estimate.dof) + 1, selection)
    return prior_rate(active_share(slab.weigh(estimate)[0]), correlation)


def _check(
    estimates: Floats, variances: Floats, design: Floats, vectors: Floats, graph: NeighbourGraph
) -> None:
    n_subjects, n_columns = design.shape
    if not estimates.shape == variances.shape == (n_subjects, graph.n_sites):
        raise InputError(
            f"Estimates and variances need the shape ({n_subjects}, {graph.n_sites}): a row for "
            "each row of the design, and a column for each voxel of the graph."
        )
    finite = np.isfinite(variances).all() and np.isfinite(estimates).all(where=variances > 0)
    if not (finite and (variances >= 0).all() and np.isfinite(design).all()):
        raise InputError("Estimates and the design must be finite, and variances 0 or more.")
    if vectors.shape[1:] != (n_columns,) or not vectors.any(axis=1).all():
        raise InputError(f"Give contrasts of {n_columns} weights each, not all zero.")
    lengths = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    if np.linalg.matrix_rank(design / lengths, tol=1e-8) < n_columns:
        raise InputError("The design's columns are collinear. Drop one of them.")
    if n_subjects - n_columns < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"A design of {n_columns} column(s) needs at least "
            f"{n_columns + FEWEST_DEGREES_OF_FREEDOM} subjects, not {n_subjects}."
        )
