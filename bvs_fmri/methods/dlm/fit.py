"""Connectivity in one subject: from regions' series and their designs to tables."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import RunDesign
from bvs_core.dlm import DLMSettings, fit_dlm
from bvs_core.errors import FitWarning, InputError, InputWarning, listing
from bvs_core.graph import NeighbourGraph
from bvs_fmri.files.names import run_entities
from bvs_fmri.inference import Inference
from bvs_fmri.methods.dlm import results, sections
from bvs_fmri.methods.dlm.region_series import RegionSeries
from bvs_fmri.methods.dlm.text import describe_coupling
from bvs_fmri.outputs import Outputs
from bvs_fmri.response.fit import ResponseFit
from bvs_fmri.space.screening import describe_screening, sample_of, screened


def connect(
    series: RegionSeries,
    designs: Sequence[RunDesign],
    settings: DLMSettings,
    units: str,
    inference: Inference,
) -> Outputs:
    """Estimate how the task changes the coupling between regions, and test it on surrogates."""
    asked, designs = designs, _censored(designs, series.runs, series.paths)
    try:
        if settings.follows_paper:
            response = ResponseFit.as_named(designs)
        else:
            regions = NeighbourGraph.from_edges(np.empty((0, 2), int), len(series.names))
            response = ResponseFit.of(_standardised(series.runs, designs), designs, regions)
        fit = fit_dlm(
            series.runs,
            response.designs,
            settings,
            regions=series.names,
            seed=inference.seed("dlm"),
            n_threads=inference.n_threads,
            progress=inference.progress,
        )
    except InputError as error:
        raise InputError(f"{listing(path.name for path in series.paths)}: {error}") from error
    FitWarning.issue(*fit.warnings)
    if fit.delays is not None:
        # Results give them against the named response.
        fit = replace(fit, delays=(fit.delays + response.used.shape.delay).round(2))
    outputs, times = (
        Outputs("dlm", *describe_coupling(settings)),
        [run.frame_times for run in designs],
    )
    metadata = {
        "Regions": fit.regions,
        "DrivingConditions": fit.conditions,
        "RepetitionTimes": sorted({round(float(run[1] - run[0]), 3) for run in times}),
        "CouplingModel": "paper" if settings.follows_paper else "regression",
        **response.used.as_metadata(),
        "RegionDelays": fit.delays,
        "ModelSettings": settings.as_dict(),
        "RandomSeed": inference.random_seed,
        "Diagnostics": {
            **fit.convergence.as_metadata(),
            "MaxCouplingRhat": fit.edges.rhat.max(),
            "MinEffectiveSize": fit.edges.ess.min(),
        },
        "NoiseVariance": fit.noise_variance,
        "StateVarianceRatio": fit.state_variance,
    }
    edges = results.add_edges(outputs, fit.regions, fit.edges, metadata)
    results.add_matrix(outputs, "effect", fit.regions, fit.edges.effect, metadata)
    results.add_matrix(outputs, "ppi", fit.regions, fit.edges.ppi, metadata)
    for run in zip(times, fit.paths, run_entities(series.paths), strict=True):
        results.add_paths(outputs, fit.regions, *run, {"Units": units, **metadata})
    pairs = results.add_pairs(outputs, fit.regions, fit.pairs, metadata) if fit.pairs else None
    outputs.reports.append(partial(sections.subject_sections, fit, settings, times, edges, pairs))
    response.add_to(outputs, "regions")
    outputs.methods = describe_screening(asked, designs) + outputs.methods
    return outputs


def _standardised(series: Sequence[Floats], designs: Sequence[RunDesign]) -> Iterator[Floats]:
    """Tables come in any units, and noise models expect about those of percent signal change."""
    for values, design in zip(series, designs, strict=True):
        if len(kept := values[design.kept]):
            values = (values - kept.mean(axis=0)) / np.where(sd := kept.std(axis=0), sd, 1)
        yield values


def _censored(
    designs: Sequence[RunDesign], series: Sequence[Floats], paths: Sequence[Path]
) -> list[RunDesign]:
    """The designs, without the volumes that are unsound, or at which some region has no value."""
    censored = []
    for design, values, path in zip(designs, series, paths, strict=True):
        if len(values) != len(design.kept):
            raise InputError(
                f"{path} has {len(values)} rows and its design has {len(design.kept)} volumes. "
                "Give one row per volume, with n/a at censored ones."
            )
        missing = np.isnan(values).any(axis=1) & design.kept
        if missing.any():
            InputWarning.issue(
                f"{path.name}: {missing.sum()} rows have missing values and are left out."
            )
        rows = np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, values)
        design = replace(design, kept=design.kept & ~missing)
        censored.append(screened(sample_of(rows), design, path.name, "dlm"))
    return censored
