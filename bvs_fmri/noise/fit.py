"""From BOLD runs to a fitted first level. Each run is read once, and two are held at most."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Lock

import numpy as np

from bvs_core.arrays import Bools, Ints
from bvs_core.compute import Progress, no_progress, thread_map
from bvs_core.design import RunDesign
from bvs_core.errors import InputError
from bvs_core.noise import NoiseSettings, RunStatistics, pool_runs, prewhiten
from bvs_core.noise.checks import ResidualChecks, check_residuals
from bvs_fmri.design.outputs import add_matrix
from bvs_fmri.files.names import run_entities
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.noise.results import noise_maps
from bvs_fmri.noise.sections import noise_section, warn_of_misfit
from bvs_fmri.noise.text import describe_whitening
from bvs_fmri.outputs import Outputs
from bvs_fmri.progress import timed
from bvs_fmri.response.fit import ResponseFit
from bvs_fmri.response.held_runs import HeldRuns
from bvs_fmri.space import ImageSource, Space
from bvs_fmri.space.runs import RUNS_AT_ONCE, MaskedRun, RunReader
from bvs_fmri.space.screening import describe_screening


@dataclass(frozen=True, eq=False)
class _FittedRun:
    statistics: RunStatistics
    checks: ResidualChecks
    valid: Bools


def fit_first_level(
    images: Sequence[ImageSource],
    designs: Sequence[RunDesign],
    space: Space,
    settings: NoiseSettings,
    *,
    smoothing: float | None = None,
    n_threads: int = 1,
    progress: Progress = no_progress,
    scratch: Path | None = None,
) -> tuple[FirstLevel, Outputs]:
    """Learn the response, estimate each run's noise, and pool the runs at the sites that all have.

    ``scratch`` is a folder for temporary files.
    """
    reader, graph = RunReader(space, smoothing, n_threads), space.graph()
    with timed("reading and whitening"), HeldRuns(reader, images, scratch) as held:
        screened = held.read(designs, progress)
        response = ResponseFit.of(held.preview(), screened, graph)
        runs = _fit_all(images, response.designs, held, reader, graph.edges, settings, progress)
    valid, checks = np.all([run.valid for run in runs], axis=0), [run.checks for run in runs]
    if not valid.any():
        raise InputError(f"No {space.noun} of {space.source} varies in every run. Check it.")
    if not valid.all():
        # One run at a time, so that the residuals of all runs are never held twice.
        for index, run in enumerate(runs):
            runs[index] = replace(run, statistics=run.statistics.select(valid))
    pooled = pool_runs([run.statistics for run in runs])
    models = ", ".join(dict.fromkeys(str(run.noise_model) for run in pooled.runs))
    correlation = float(np.mean([each.neighbour_correlation for each in checks]))
    fitted = FirstLevel(
        space.restrict(valid),
        pooled,
        reader.units,
        models,
        correlation,
        response.used,
        response.designs,
    )
    warn_of_misfit(checks, pooled.runs)
    outputs = Outputs(
        "noise",
        describe_whitening(settings, smoothing, space.noun),
        files=noise_maps(fitted, images, settings),
        reports=[partial(noise_section, fitted, checks, screened[0], space)],
    )
    response.add_to(outputs, space.noun.plural)
    changes = describe_screening(designs, screened)
    outputs.methods = changes + outputs.methods
    if changes or response.used.shape != designs[0].shape:
        for entities, design in zip(run_entities(images), response.designs, strict=True):
            named, metadata = {**entities, "desc": "fitted"}, response.used.as_metadata()
            add_matrix(outputs, "regressors", named, design, "It is as fitted.", metadata)
    return fitted, outputs


def _fit_all(
    images: Sequence[ImageSource],
    designs: Sequence[RunDesign],
    held: HeldRuns,
    reader: RunReader,
    edges: Ints,
    settings: NoiseSettings,
    progress: Progress,
) -> list[_FittedRun]:
    """With several threads, a run is read while the one before it is fitted."""
    fitted: dict[int, _FittedRun] = {}
    unread, reading = iter(range(len(images))), Lock()

    def fit_next(_: object) -> None:
        # Runs are read in their order, and so are the reader's warnings.
        with reading:
            index = next(unread)
            progress("whitening runs", len(fitted), len(images))
            run = held.take(index)
        try:
            fitted[index] = _fit(run, designs[index], reader, edges, settings)
        except InputError as error:
            raise InputError(f"{images[index]}: {error}") from error

    thread_map(fit_next, images, reader.n_threads, most_at_once=RUNS_AT_ONCE)
    progress("whitening runs", len(images), len(images))
    return [fitted[index] for index in range(len(images))]


def _fit(
    run: MaskedRun, design: RunDesign, reader: RunReader, edges: Ints, settings: NoiseSettings
) -> _FittedRun:
    graph = reader.space.wide_graph() if settings.estimate_delay else None
    statistics = prewhiten(run.data, design, settings, graph=graph, n_threads=reader.n_threads)
    if not run.valid.all():
        edges = edges[run.valid[edges].all(axis=1)]
    return _FittedRun(statistics, check_residuals(run.data, design, statistics, edges), run.valid)
