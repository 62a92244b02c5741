"""How late each voxel or region responds, against the response that its design has.

A place responds with some prior odds, and then its AR(1) likelihood at each delay counts. The delay
has a normal prior, and its posterior mean is taken, so a place without a clear response keeps 0.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from bvs_core.arrays import Floats
from bvs_core.compute import Progress, no_progress
from bvs_core.design.matrix import RunDesign
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_core.noise.ar1 import fit_ar1
from bvs_core.noise.auto import NoiseModel
from bvs_core.noise.regression import Regression
from bvs_core.noise.whitening import WhitenedDesign

_VOXEL_LIMIT, _LARGEST_STEP = 3.0, 0.5  # Seconds.
_PRIOR_SDS_IN_LIMIT = 2.0
_ODDS_OF_VOXEL, _ODDS_OF_REGION = 1e-3, 1e-2
# A response that is missed by fewer seconds than this loses at most about a twentieth of its z.
_SMALLEST_OFFSET = 0.7


def voxel_delays(
    series: Floats,
    design: RunDesign,
    graph: NeighbourGraph,
    model: NoiseModel,
    *,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> Floats:
    """(n_voxels,) each voxel's delay in one run, to half a second and within 3 s either way.

    Choosing the delay that fits a voxel best, and then testing that same fit, would inflate false
    positives. So a voxel's delay is estimated from its neighbours alone: where noise is independent
    between voxels, it is then independent of the voxel's own noise.
    """
    if design.has_derivatives:
        raise InputError(
            "A delay cannot be estimated while the response's derivative absorbs it. Use either "
            "estimate_delay or hrf_derivatives."
        )
    if model.typical is not None:
        # Noise that AR(1) cannot describe would pass for a response, so most of it goes first.
        filtered = series[design.kept].astype(np.float32, order="C", copy=False)
        WhitenedDesign.of(Regression.of(design), model.typical, model.shared).whiten(filtered)
        series = filtered
    delays = _grid(_VOXEL_LIMIT)
    support = np.empty((len(delays), series.shape[1]))
    for index, delay in enumerate(delays):
        progress("estimating delays", index, len(delays))
        evidence = _log_evidence(series, _filtered(Regression.of(design, delay), model), n_threads)
        support[index] = graph.adjacency @ np.logaddexp(0, np.log(_ODDS_OF_VOXEL) + evidence)
    progress("estimating delays", len(delays), len(delays))
    places = np.interp(_posterior_mean(delays, support), delays, np.arange(len(delays)))
    return delays[np.rint(places).astype(int)]


def region_delays(series: Sequence[Floats], designs: Sequence[RunDesign], limit: float) -> Floats:
    """(n_regions,) each region's delay, to a tenth of a second and within ``limit`` either way.

    Runs share the delay and have their own amplitudes and noise.
    """
    if limit == 0:
        return np.zeros(series[0].shape[1])
    delays = _grid(limit)
    evidence = np.zeros((len(delays), series[0].shape[1]))
    for values, whole in zip(series, designs, strict=True):
        # The noise models expect values of about the size of percent signal change.
        kept, design = values[whole.kept], whole.without_derivatives()
        standardised = (values - kept.mean(axis=0)) / kept.std(axis=0)
        for row, delay in zip(evidence, delays, strict=True):
            row += _log_evidence(standardised, Regression.of(design, delay), 1)
    mean = _posterior_mean(delays, np.logaddexp(0, np.log(_ODDS_OF_REGION) + evidence))
    # Adding 0 turns a negative zero into a plain one.
    return np.clip(mean.round(1), -limit, limit) + 0.0


def map_delay(delays: Floats, expected: float) -> float:
    """One delay for a map whose clear effects have these: whole seconds from the expected one."""
    offset = float(np.median(delays)) - expected
    return expected if abs(offset) < _SMALLEST_OFFSET else expected + round(offset)


def _grid(limit: float) -> Floats:
    return np.linspace(-limit, limit, 2 * math.ceil(limit / _LARGEST_STEP) + 1)


def _posterior_mean(delays: Floats, log_likelihood: Floats) -> Floats:
    """(n,) from a (n_delays, n) log likelihood."""
    log_prior = -((_PRIOR_SDS_IN_LIMIT * delays[:, None] / delays[-1]) ** 2) / 2
    return delays @ special.softmax(log_prior + log_likelihood, axis=0)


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


def _log_evidence(series: Floats, regression: Regression, n_threads: int) -> Floats:
    """(n_voxels,) all conditions against none, under AR(1) noise and a unit-information prior."""
    run = fit_ar1(series, regression, n_threads=n_threads)
    unexplained = run.variance * regression.residual_dof / run.total[0]
    g = run.dof
    return (regression.residual_dof * np.log1p(g) - run.dof * np.log1p(g * unexplained)) / 2
