"""From the files of pooled runs to their checked design. No image data is read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Condition, DesignSettings, RunDesign, build_designs
from bvs_core.design.estimability import HIGH_INFLATION, variance_inflation
from bvs_core.errors import InputError, listing
from bvs_interfaces.design.confounds import Confounds
from bvs_interfaces.design.design_file import Design, task_columns
from bvs_interfaces.design.options import from_options
from bvs_interfaces.design.settings import RegressorSettings
from bvs_interfaces.design.specification import RunFiles, Specification
from bvs_interfaces.files import limits
from bvs_interfaces.space import open_run
from bvs_interfaces.stage.problems import Problems

if TYPE_CHECKING:
    from bvs_interfaces.design.stats_model.model import ModelSource

_HEAVY_CENSORING = 0.25


def specify(
    settings: DesignSettings,
    regressors: RegressorSettings,
    contrasts: Sequence[str] = (),
    model: "ModelSource | None" = None,
) -> Specification:
    """Turn options or a BIDS Stats Model into a specification.

    Parameters
    ----------
    settings, regressors
        The design's options. A model overrides the response and may set the drift model.
    contrasts
        Each as ``NAME=EXPR``.
    model
        A model, its file or its content, in place of contrasts, confounds, modulators and epochs.

    Returns
    -------
    Specification
        For :func:`read_design`.
    """
    if model is None:
        return from_options(settings, regressors, contrasts)
    if contrasts or regressors.confounds or regressors.modulators or settings.epochs:
        raise InputError(
            "A model takes the place of contrasts, confounds, modulators and epochs. "
            "Give one or the other."
        )
    # Importing the model's schema is slow, and most jobs have no model.
    from bvs_interfaces.design.stats_model.first_level import from_model

    return from_model(model, settings, regressors)


def read_design(
    runs: Sequence[RunFiles], specification: Specification, warnings: list[str]
) -> Design:
    """Build the design of pooled runs, or raise one error that lists all that is wrong.

    Parameters
    ----------
    runs
        In the order in which they were acquired.
    specification
        From :func:`specify`.
    warnings
        What the user must know is added to this list.

    Returns
    -------
    Design
        Each run's design, and the contrasts to map.
    """
    problems = Problems()
    clocks, conditions, confounds, lacking = [], [], [], []
    for run in runs:
        with problems.noting():
            clocks.append(times := _frame_times(run, warnings))
            reader = specification.open_run(run)
            with problems.noting():
                found = reader.conditions(len(times) * run.repetition_time, warnings)
                conditions.append(_observed(found, times, run, warnings))
                lacking.append(reader.lacking(conditions[-1]))
            confounds.append(reader.confounds(len(times), warnings))
    problems.raise_errors()
    for name, message in lacking[0].items():
        if all(name in names for names in lacking):
            problems.errors.append(f"{runs[0].events}: {message}")
    problems.raise_errors()

    designs = build_designs(
        conditions,
        clocks,
        _with_one_drift_basis(specification.settings, confounds, warnings),
        [run.columns for run in confounds],
        [run.kept for run in confounds],
    )
    columns = task_columns(designs)
    limits.within_limit(
        runs[0].events, len(columns), limits.CONDITIONS, "conditions", "Use fewer epochs or types."
    )
    for run, design in zip(runs, designs, strict=True):
        with problems.noting(f"{run.events}: "):
            _check_run(design, run, warnings)
    with problems.noting(f"{runs[0].events}: "):
        contrasts = specification.contrasts_of(columns)
    problems.raise_errors()
    return Design(designs, contrasts)


def _frame_times(run: RunFiles, warnings: list[str]) -> Floats:
    if run.n_volumes is not None:
        return run.start_time + np.arange(run.n_volumes) * run.repetition_time
    header = open_run(run.bold)
    stated = header.repetition_time
    if stated is not None and not np.isclose(stated, run.repetition_time, rtol=1e-3):
        warnings.append(
            f"{run.bold.name} has a repetition time of {stated:g} s in its header. "
            f"The sidecar's {run.repetition_time:g} s is used."
        )
    return run.start_time + np.arange(header.n_volumes) * run.repetition_time


def _observed(
    conditions: list[Condition], times: Floats, run: RunFiles, warnings: list[str]
) -> list[Condition]:
    """Without the events that start too late for any volume to show a response."""
    observed = [c.select(c.column, c.onsets < times[-1]) for c in conditions]
    if lost := [condition.name for condition in observed if not len(condition.onsets)]:
        warnings.append(
            f"{run.events.name}: no event of {listing(lost)} starts before the last volume, so "
            "this run says nothing of it."
        )
    if len(lost) == len(conditions):
        raise InputError(f"{run.events} has no event before the last volume. Check its onsets.")
    return [condition for condition in observed if len(condition.onsets)]


def _with_one_drift_basis(
    settings: DesignSettings, confounds: list[Confounds], warnings: list[str]
) -> DesignSettings:
    if any(run.has_drift for run in confounds) and settings.high_pass:
        warnings.append(
            "The chosen cosine confounds model drift, in place of the high-pass filter."
        )
        return replace(settings, high_pass=0)
    uses_compcor = any("comp_cor" in name for run in confounds for name in run.columns)
    if uses_compcor and not settings.high_pass and not confounds[0].has_drift:
        warnings.append(
            "CompCor confounds were computed after high-pass filtering, but no drift is modelled."
        )
    return settings


def _check_run(design: RunDesign, run: RunFiles, warnings: list[str]) -> None:
    inflation = variance_inflation(design)
    if high := [n for n, v in zip(design.names, inflation, strict=True) if v > HIGH_INFLATION]:
        warnings.append(
            f"{run.events.name}: high collinearity. The other regressors inflate the variance of "
            f"{listing(high)} up to {inflation.max():.0f} times, so these effects are imprecise."
        )
    if (censored := 1 - design.kept.mean()) > _HEAVY_CENSORING:
        warnings.append(f"{run.bold.name}: {censored:.0%} of the volumes are left out.")
