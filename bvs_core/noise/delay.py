"""A first pass that estimates how late each voxel's response is.

Choosing the delay that fits a voxel best, and then testing that same fit, would inflate false
positives. So a voxel's delay is estimated from its neighbours alone: where noise is independent
between voxels, it is then independent of the voxel's own noise.
"""

from dataclasses import replace

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import Progress, no_progress
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.noise.ar1 import fit_ar1
from bvs_core.noise.auto import NoiseModel
from bvs_core.noise.regression import Regression
from bvs_core.noise.whitening import WhitenedDesign

DELAYS = np.arange(-3, 3.25, 0.5)
"""Seconds."""

_PRIOR_SD = 1.5
# A neighbour is taken to respond with these prior odds, so that noise alone moves few delays.
_LOG_ODDS_OF_RESPONSE = np.log(1e-3)


def estimate_delays(
    series: Floats,
    design: RunDesign,
    graph: NeighbourGraph,
    model: NoiseModel,
    *,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> Floats:
    """(n_voxels,) the posterior mean delay given the neighbours, rounded to one of ``DELAYS``."""
    if any(f"{name}_derivative" in design.nuisance_names for name in design.names):
        raise InputError(
            "A delay cannot be estimated while the response's derivative absorbs it. Use either "
            "estimate_delay or hrf_derivatives."
        )
    if model.typical is not None:
        # Noise that AR(1) cannot describe would pass for a response, so most of it goes first.
        filtered = series[design.kept].astype(np.float32, order="C", copy=False)
        WhitenedDesign.of(Regression.of(design), model.typical, model.shared).whiten(filtered)
        series = filtered
    log_posterior = np.empty((len(DELAYS), series.shape[1]))
    for index, delay in enumerate(DELAYS):
        progress("estimating delays", index, len(DELAYS))
        evidence = log_evidence_of_response(
            series, _filtered(Regression.of(design, delay), model), n_threads
        )
        own = np.logaddexp(0, _LOG_ODDS_OF_RESPONSE + evidence)
        log_posterior[index] = graph.adjacency @ own - (delay / _PRIOR_SD) ** 2 / 2
    progress("estimating delays", len(DELAYS), len(DELAYS))
    weight = np.exp(log_posterior - log_posterior.max(axis=0))
    mean = DELAYS @ weight / weight.sum(axis=0)
    return DELAYS[np.rint(np.interp(mean, DELAYS, np.arange(len(DELAYS)))).astype(int)]


def _filtered(regression: Regression, model: NoiseModel) -> Regression:
    """The regression of the kept volumes, after the typical voxel's filter if the model has one."""
    if model.typical is None:
        return regression
    design = WhitenedDesign.of(regression, model.typical, model.shared)
    return replace(
        regression,
        kept=np.ones(len(design.basis), bool),
        nuisance=design.basis[:, : regression.nuisance.shape[1]],
        task=design.task,
        basis=design.basis,
    )


def log_evidence_of_response(series: Floats, regression: Regression, n_threads: int) -> Floats:
    """(n_voxels,) all conditions against none, under AR(1) noise and a unit-information prior."""
    run = fit_ar1(series, regression, n_threads=n_threads)
    unexplained = run.variance * regression.residual_dof / run.total[0]
    g = run.dof
    return (regression.residual_dof * np.log1p(g) - run.dof * np.log1p(g * unexplained)) / 2
