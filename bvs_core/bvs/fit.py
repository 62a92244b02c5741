"""Fitting the spatial variable selection model (Lee et al., equation 6)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.bvs.evidence import SingleEvidence, integrated_evidence
from bvs_core.bvs.f_selection import weigh_block
from bvs_core.bvs.joint import JointEvidence
from bvs_core.bvs.model import SpatialModel
from bvs_core.bvs.result import Selection
from bvs_core.bvs.settings import BVSSettings
from bvs_core.bvs.signed import SignedSlab
from bvs_core.bvs.slab import Slab, choose_slab
from bvs_core.calibration import Calibration, CalibrationSettings, NullMaps
from bvs_core.calibration.subject import estimate_contrasts, subject_null_maps
from bvs_core.calibration.temper import MAPS_FOR_TEMPER
from bvs_core.compute import Progress, no_progress
from bvs_core.design.contrasts import Contrast
from bvs_core.errors import CalibrationWarning, InputError, listing
from bvs_core.estimates import ContrastEstimate, Estimate, FEstimate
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
    estimates = estimate_contrasts(statistics, contrasts)
    model = SpatialModel(graph, statistics.n_voxels, settings, prior, seed, n_threads, progress)
    jointly: dict[tuple[str, ...], list[Selection]] = {}

    def fit(model: SpatialModel, index: int) -> Selection:
        estimate, name, rates = estimates[index], contrasts[index].name, None
        if null_maps := estimate.null_maps(n_maps, derive_seed(seed, name), n_threads):
            rates = model.calibrate_estimate(estimate, null_maps)
        del null_maps
        if not estimate.signed:
            return _select(model, estimate, name, rates)
        linked, vector = statistics.restrict(contrasts[index].vector(statistics.names))
        if settings.joint and np.count_nonzero(vector) == 1 < len(vector):
            if linked.names not in jointly:
                jointly[linked.names] = _select_jointly(model, linked, n_maps)
            column = np.flatnonzero(vector)[0]
            return _finished(
                _scaled(jointly[linked.names][column], name, vector[column]), estimate, rates
            )
        integrate = (
            partial(integrated_evidence, linked, vector) if linked.runs[0].n_nodes > 1 else None
        )
        return _select(model, estimate, name, rates, integrate)

    if settings.joint:  # Its contrasts share their chains, so they take turns.
        return [fit(model, index) for index in range(len(contrasts))]
    return model.side_by_side(fit, len(contrasts))


@checked(estimates="estimates", names="estimates")
def select_estimates(
    estimates: Sequence[Estimate],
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
        sizes = [estimate.precision, estimate.rss] if isinstance(estimate, ContrastEstimate) else []
        if (shapes := set(map(np.shape, [estimate.effect, *sizes]))) != {(graph.n_sites,)}:
            raise InputError(
                f"The graph has {graph.n_sites} voxels, but the estimates of {name} have the shape "
                f"{listing(shapes)}. Make them from one mask."
            )
        if not (np.isfinite([estimate.effect, *sizes]).all() and np.all(np.array(sizes) > 0)):
            raise InputError(f"{name}: effects must be finite, and variances finite and positive.")
    model = SpatialModel(graph, graph.n_sites, settings, prior, seed, n_threads, progress)

    def fit(model: SpatialModel, index: int) -> Selection:
        estimate, rates = estimates[index], None
        if null_maps is not None and z is not None:
            rates = model.calibrate(z[index], null_maps[index])
        elif null_maps is not None:
            rates = model.calibrate_estimate(estimate, null_maps[index])
        return _select(model, estimate, names[index], rates)

    return model.side_by_side(fit, len(estimates))


def _select(
    model: SpatialModel,
    estimate: Estimate,
    name: str,
    rates: Calibration | None,
    integrate: Callable[[Slab | SignedSlab], SingleEvidence] | None = None,
) -> Selection:
    """Sample one contrast of any rank. ``integrate`` weighs it with the noise integrated out."""
    settings, n = model.settings, estimate.n_observations or round(estimate.dof) + 1
    if isinstance(estimate, FEstimate):
        model, (slab, evidence) = model.with_two_states(), weigh_block(estimate, n, settings)
    else:
        slab = SignedSlab() if settings.signed else choose_slab([estimate], n, settings)
        evidence = integrate(slab) if integrate else SingleEvidence(*slab.weigh(estimate))
    temper = rates.temper if rates else settings.temper or 1.0
    return _finished(model.run_single(evidence, name, slab, temper), estimate, rates)


def _finished(selection: Selection, estimate: Estimate, rates: Calibration | None) -> Selection:
    # Its source of null maps would keep all residuals in memory.
    estimate = replace(estimate, null_source=None)
    block = estimate if isinstance(estimate, FEstimate) else None
    return replace(selection, calibration=rates, f_estimate=block, estimate=estimate)


def _count_null_maps(statistics: PooledStatistics, calibration: CalibrationSettings | None) -> int:
    if calibration is None and not statistics.has_residuals:
        CalibrationWarning.issue(
            "These statistics hold no residuals, so the maps are not calibrated and their error "
            "rates may be far too high. Prewhiten the runs again with this release."
        )
        return 0
    return (calibration or CalibrationSettings()).null_maps


def _select_jointly(
    model: SpatialModel, statistics: PooledStatistics, n_maps: int
) -> list[Selection]:
    """The posterior of every condition. They share one temper, the mean of their own."""
    names, vectors = statistics.names, list(np.eye(len(statistics.names)))
    temper = model.temper(
        subject_null_maps(
            statistics,
            vector,
            min(n_maps, MAPS_FOR_TEMPER),
            seed=derive_seed(model.seed, name),
            n_threads=model.n_threads,
        )
        for name, vector in zip(names, vectors, strict=True)
        if n_maps
    )
    slab = choose_slab(statistics.contrasts(vectors), statistics.n_volumes, model.settings)
    inflated = statistics.with_inflated_noise()
    evidence = JointEvidence(inflated, slab, model.lattice.order, model.n_threads, temper)
    return model.run(evidence, names, slab, temper)


def _scaled(selection: Selection, name: str, weight: float) -> Selection:
    factor = np.float32(weight)
    effect, sd = selection.effect * factor, selection.sd * abs(factor)
    return replace(selection, name=name, effect=effect, sd=sd)
