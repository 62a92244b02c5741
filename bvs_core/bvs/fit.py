"""Fitting the spatial variable selection model (Lee et al., equation 6)."""

import warnings
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.bvs.evidence import SingleEvidence, integrated_evidence
from bvs_core.bvs.f_selection import fit_f_contrast
from bvs_core.bvs.joint import JointEvidence
from bvs_core.bvs.model import SpatialModel
from bvs_core.bvs.result import Selection
from bvs_core.bvs.settings import BVSSettings
from bvs_core.bvs.signed import SignedSlab
from bvs_core.bvs.slab import Slab, choose_slab
from bvs_core.calibration import Calibration, CalibrationSettings, NullMaps
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.calibration.temper import MAPS_FOR_TEMPER
from bvs_core.compute import Progress, no_progress
from bvs_core.design.contrasts import Contrast
from bvs_core.errors import InputError, listing
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.noise.pooling import PooledStatistics
from bvs_core.seeds import DEFAULT_SEED, derive_seed


@checked()
def fit_bvs(
    statistics: PooledStatistics,
    contrasts: Sequence[Contrast],
    graph: NeighbourGraph,
    settings: BVSSettings | None = None,
    *,
    prior: Floats | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
    calibration: CalibrationSettings | None = None,
) -> list[Selection]:
    """The posterior and error rates of each contrast, which do not depend on the other contrasts.

    A contrast gets one indicator, with the rest of the task space always in the model. Under joint
    selection, a contrast of one condition is sampled together with the other conditions, though its
    error rates are still those of its own estimate. The rows of an F contrast share one indicator.

    Parameters
    ----------
    statistics
        One subject's pooled runs.
    contrasts
    graph
        The neighbours of the same voxels.
    settings
    prior : (n_voxels,), optional
        The probability that a voxel is of a tissue that can be active. 0 excludes it.
    seed
        With a contrast's name, it determines the null maps and the chains.
    n_threads, progress
        The result does not depend on the number of threads.
    calibration
        The number of null maps. If it is not given and the statistics hold no residuals, there is
        a warning and no calibration.

    Returns
    -------
    list of Selection
        One for each contrast.

    Examples
    --------
    >>> from bvs_core.design import Condition, build_design, parse_contrast
    >>> from bvs_core.noise import pool_runs, prewhiten
    >>> design = build_design([Condition.of("task", [20, 100, 180], 30)], np.arange(120) * 2.0)
    >>> series = np.random.default_rng(0).normal(size=(120, 100))
    >>> series[:, :30] += 2 * design.task
    >>> graph = NeighbourGraph.from_mask(np.ones((10, 10), bool))
    >>> statistics = pool_runs([prewhiten(series, design)])
    >>> (task,) = fit_bvs(statistics, [parse_contrast("task=task")], graph)
    >>> bool((task.decide()[:30] == 1).all()), bool(task.calibration.cluster_p_fwe[0] < 0.01)
    (True, True)
    """
    n_maps = _count_null_maps(statistics, calibration)
    settings = (settings or BVSSettings()).resolved(calibrated=n_maps > 0)
    vectors = {i: c.vector(statistics.names) for i, c in enumerate(contrasts) if not c.is_f}
    estimates = dict(zip(vectors, statistics.contrasts(list(vectors.values())), strict=True))
    model = SpatialModel(graph, statistics.n_voxels, settings, prior, seed, n_threads, progress)
    jointly: dict[tuple[str, ...], list[Selection]] = {}

    def fit(model: SpatialModel, index: int) -> Selection:
        contrast = contrasts[index]
        if contrast.is_f:
            return fit_f_contrast(model, statistics, contrast, n_maps)
        estimate, (linked, vector) = estimates[index], statistics.restrict(vectors[index])
        rates = None
        if n_maps:
            rates = model.calibrate_estimate(
                estimate, _null_maps(model, linked, vector, contrast.name, n_maps)
            )
        if settings.joint and np.count_nonzero(vector) == 1 < len(vector):
            if linked.names not in jointly:
                jointly[linked.names] = _select_jointly(model, linked, n_maps)
            column = np.flatnonzero(vector)[0]
            selection = _scaled(jointly[linked.names][column], contrast.name, vector[column])
        else:
            slab = _single_slab(estimate, linked.n_volumes, settings)
            if linked.runs[0].n_nodes > 1:
                evidence = integrated_evidence(linked, vector, slab)
            else:
                evidence = SingleEvidence(*slab.weigh(estimate))
            selection = model.run_single(evidence, contrast.name, slab, _temper(rates, settings))
        return replace(selection, calibration=rates)

    if settings.joint:  # Its contrasts share their chains, so they take turns.
        return [fit(model, index) for index in range(len(contrasts))]
    return model.side_by_side(fit, len(contrasts))


@checked(estimates="estimates", names="estimates")
def select_estimates(
    estimates: Sequence[ContrastEstimate],
    graph: NeighbourGraph,
    settings: BVSSettings | None = None,
    *,
    names: Sequence[str] | None = None,
    prior: Floats | None = None,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
    progress: Progress = no_progress,
    null_maps: Sequence[NullMaps] | None = None,
    z: Sequence[Floats] | None = None,
) -> list[Selection]:
    """:func:`fit_bvs` for the estimates of any linear model, such as one across subjects.

    Each is selected on its own. The paper's slab takes g from the degrees of freedom.

    Parameters
    ----------
    estimates
    graph, settings, prior, seed, n_threads, progress
        As for :func:`fit_bvs`.
    names
        One for each estimate. With the seed, it determines the estimate's chains.
    null_maps
        One set for each estimate. Without them, nothing is calibrated.
    z
        For each estimate, the (n_voxels,) map to compare with its null maps, if they hold another
        statistic than the estimate's own z.

    Returns
    -------
    list of Selection
        One for each estimate.
    """
    settings = (settings or BVSSettings()).resolved(calibrated=null_maps is not None)
    names = names or [f"contrast {number + 1}" for number in range(len(estimates))]
    if null_maps is not None and len(null_maps) != len(estimates):
        raise InputError(f"Give one set of null maps for each of the {len(estimates)} estimates.")
    if z is not None and (null_maps is None or len(z) != len(estimates)):
        raise InputError("z needs null maps, and one map for each estimate.")
    for name, estimate in zip(names, estimates, strict=True):
        shapes = {np.shape(each) for each in (estimate.effect, estimate.precision, estimate.rss)}
        if shapes != {(graph.n_sites,)}:
            raise InputError(
                f"The graph has {graph.n_sites} voxels, but the estimates of {name} have the shape "
                f"{listing(shapes)}. Make them from one mask."
            )
        sizes = np.array([estimate.precision, estimate.rss])
        if not (np.isfinite([estimate.effect, *sizes]).all() and (sizes > 0).all()):
            raise InputError(f"{name}: effects must be finite, and variances finite and positive.")
    model = SpatialModel(graph, graph.n_sites, settings, prior, seed, n_threads, progress)

    def fit(model: SpatialModel, index: int) -> Selection:
        estimate, rates = estimates[index], None
        if null_maps is not None and z is not None:
            rates = model.calibrate(z[index], null_maps[index])
        elif null_maps is not None:
            rates = model.calibrate_estimate(estimate, null_maps[index])
        slab = _single_slab(estimate, round(estimate.dof) + 1, settings)
        evidence = SingleEvidence(*slab.weigh(estimate))
        selection = model.run_single(evidence, names[index], slab, _temper(rates, settings))
        return replace(selection, calibration=rates)

    return model.side_by_side(fit, len(estimates))


def _count_null_maps(statistics: PooledStatistics, calibration: CalibrationSettings | None) -> int:
    if calibration is None and not statistics.has_residuals:
        warnings.warn(
            "These statistics hold no residuals, so the maps are not calibrated and their error "
            "rates may be far too high. Prewhiten the runs again with this release.",
            stacklevel=4,
        )
        return 0
    return (calibration or CalibrationSettings()).null_maps


def _null_maps(
    model: SpatialModel, statistics: PooledStatistics, vector: Floats, name: str, n_maps: int
) -> NullMaps:
    seed = derive_seed(model.seed, name)
    return subject_null_maps(statistics, vector, n_maps, seed=seed, n_threads=model.n_threads)


def _temper(rates: Calibration | None, settings: BVSSettings) -> float:
    return (settings.temper or 1.0) if rates is None else rates.temper


def _select_jointly(
    model: SpatialModel, statistics: PooledStatistics, n_maps: int
) -> list[Selection]:
    """The posterior of every condition. They share one temper, the mean of their own."""
    names, vectors = statistics.names, list(np.eye(len(statistics.names)))
    temper = model.temper(
        _null_maps(model, statistics, vector, name, min(n_maps, MAPS_FOR_TEMPER))
        for name, vector in zip(names, vectors, strict=True)
        if n_maps
    )
    slab = choose_slab(statistics.contrasts(vectors), statistics.n_volumes, model.settings)
    inflated = statistics.with_inflated_noise()
    evidence = JointEvidence(inflated, slab, model.lattice.order, model.n_threads, temper)
    return model.run(evidence, names, slab, temper)


def _single_slab(
    estimate: ContrastEstimate, n_observations: int, settings: BVSSettings
) -> Slab | SignedSlab:
    return SignedSlab() if settings.signed else choose_slab([estimate], n_observations, settings)


def _scaled(selection: Selection, name: str, weight: float) -> Selection:
    factor = np.float32(weight)
    effect, sd = selection.effect * factor, selection.sd * abs(factor)
    return replace(selection, name=name, effect=effect, sd=sd)
