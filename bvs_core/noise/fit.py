"""From one run's time series to its sufficient statistics (Lee et al., equation 1)."""

from dataclasses import replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.compute import Progress, no_progress
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.noise.ar1 import fit_ar1
from bvs_core.noise.arma import fit_arma
from bvs_core.noise.auto import SHARED_GRIDS, NoiseModel, choose_model, fit_shared
from bvs_core.noise.regression import Regression, repetition_time
from bvs_core.noise.settings import NoiseSettings
from bvs_core.noise.statistics import RunStatistics, join_voxels
from bvs_core.response.delays import voxel_delays


@checked()
def prewhiten(
    series: Floats,
    design: RunDesign,
    settings: NoiseSettings | None = None,
    *,
    graph: NeighbourGraph | None = None,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> RunStatistics:
    """Estimate each voxel's noise, whiten, and project the nuisance columns out.

    Parameters
    ----------
    series : (n_volumes, n_voxels)
        In percent signal change. Volumes that the design does not keep may hold anything.
    design
        The run's regressors, and the volumes to fit.
    settings
        The noise model, and whether delays are estimated. By default the model is chosen.
    graph
        The voxels' neighbours. Needed only to estimate delays.
    n_threads
        The result does not depend on it.
    progress
        Called as the work proceeds.

    Returns
    -------
    RunStatistics
        What :func:`pool_runs` takes, with the residuals that null maps are made from.

    Examples
    --------
    >>> from bvs_core.design import Condition, build_design
    >>> design = build_design([Condition.of("task", [20, 100, 180], 30)], np.arange(120) * 2.0)
    >>> noise = np.random.default_rng(0).normal(size=(120, 500))
    >>> run = prewhiten(design.task + noise, design)
    >>> run.names, run.noise_model, bool(abs(run.maps["ar1"].mean()) < 0.02)
    (('task',), 'ar1', True)
    """
    settings = settings or NoiseSettings()
    _check(series, design)
    regression = Regression.of(design)
    model = choose_model(series, regression, repetition_time(design), settings.noise_model)
    if not settings.estimate_delay:
        return _fit(series, regression, model, n_threads, progress)

    if graph is None or graph.n_sites != series.shape[1]:
        raise InputError("Estimating delays needs the neighbour graph of the same voxels.")
    delays = voxel_delays(series, design, graph, model, n_threads=n_threads, progress=progress)
    parts = [
        _fit(series[:, delays == delay], Regression.of(design, delay), model, n_threads)
        for delay in np.unique(delays)
    ]
    run = join_voxels(parts).select(np.argsort(np.argsort(delays, kind="stable")))
    return replace(run, maps={**run.maps, "delay": delays.astype(np.float32)})


def _fit(
    series: Floats,
    regression: Regression,
    model: NoiseModel,
    n_threads: int,
    progress: Progress = no_progress,
) -> RunStatistics:
    if model.name in SHARED_GRIDS:
        run = fit_shared(series, regression, model, n_threads, progress)
    elif model.name in ("ar2", "ma1", "arma11"):
        run = fit_arma(series, regression, model.name, n_threads=n_threads, progress=progress)
    else:
        run = fit_ar1(
            series,
            regression,
            keep_residuals=True,
            white=model.name == "white",
            integrate=model.name == "ar1-bayes",
            n_threads=n_threads,
            progress=progress,
        )
    return replace(run, noise_model=model.name)


def _check(series: Floats, design: RunDesign) -> None:
    if series.ndim != 2 or len(series) != len(design.kept) or not series.shape[1]:
        raise InputError(
            f"The design has {len(design.kept)} volumes, so the series must have the shape "
            f"({len(design.kept)}, n_voxels), not {series.shape}."
        )
    broken = [t for t in np.flatnonzero(design.kept) if not np.isfinite(series[t]).all()]
    if broken:
        raise InputError(
            f"Volume {broken[0]} holds values that are not finite. Mask those voxels out, or "
            "censor the volume."
        )
