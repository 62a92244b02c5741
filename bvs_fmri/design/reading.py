"""From the files of pooled runs to their checked design. No image data is read."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Condition, DesignSettings, RunDesign, build_designs
from bvs_core.design.estimability import HIGH_INFLATION, variance_inflation
from bvs_core.design.matrix import cosine_drift
from bvs_core.errors import DesignWarning, InputError, InputWarning, listing, prefixing
from bvs_fmri.design.confounds import Confounds
from bvs_fmri.design.design_file import Design, task_columns
from bvs_fmri.design.events import warn_of_respelling
from bvs_fmri.design.options import from_options
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles, Specification
from bvs_fmri.files import limits
from bvs_fmri.files.names import name_of
from bvs_fmri.problems import Problems
from bvs_fmri.space import open_run

if TYPE_CHECKING:
    from bvs_fmri.design.stats_model.model import ModelSource

_HEAVY_CENSORING = 0.25


def specify(
    settings: DesignSettings,
    regressors: RegressorSettings,
    contrasts: Sequence[str] = (),
    model: "ModelSource | None" = None,
) -> Specification:
    """Turn options or a BIDS Stats Model into a specification.

    ``contrasts`` are each ``NAME=EXPR``. A model takes the place of contrasts, confounds,
    modulators and epochs. It overrides the response, and may set the drift model.
    """
    if model is None:
        return from_options(settings, regressors, contrasts)
    columns = (regressors.confounds, regressors.modulators, regressors.condition_column)
    if contrasts or any(columns) or settings.epochs:
        raise InputError(
            "A model takes the place of contrasts, confounds, modulators, epochs and the "
            "condition column. Give one or the other."
        )
    # Importing the model's schema is slow, and most jobs have no model.
    from bvs_fmri.design.stats_model.first_level import from_model

    return from_model(model, settings, regressors)


def read_design(runs: Sequence[RunFiles], specification: Specification) -> Design:
    """Build the design of pooled runs, or raise one error that lists all that is wrong.

    The runs are in the order in which they were acquired.
    """
    problems = Problems()
    clocks, conditions, confounds, lacking = [], [], [], []
    for run in runs:
        with problems.noting():
            clocks.append(times := _frame_times(run))
            reader = specification.open_run(run)
            with problems.noting():
                found = reader.conditions(len(times) * run.repetition_time)
                conditions.append(_observed(found, times, run))
                lacking.append(reader.lacking(conditions[-1]))
            confounds.append(reader.confounds(len(times)))
    problems.raise_errors()

    warn_of_respelling(conditions)
    settings, confounds = _with_one_drift_basis(specification.settings, confounds, clocks)
    with problems.noting(f"{runs[0].events}: "):
        designs = build_designs(
            conditions,
            clocks,
            settings,
            [c.columns for c in confounds],
            [c.kept for c in confounds],
        )
    problems.raise_errors()
    columns = task_columns(designs)
    limits.within_limit(
        runs[0].events, len(columns), limits.CONDITIONS, "conditions", "Use fewer epochs or types."
    )
    for run, design in zip(runs, designs, strict=True):
        with problems.noting(f"{run.events}: "):
            _check_run(design, run)
    with problems.noting(f"{runs[0].events}: "), prefixing(f"{runs[0].events.name}: "):
        contrasts = specification.contrasts_of(columns)
    problems.raise_errors()

    mapped, unmodelled = specification.mapped_conditions, set.intersection(*lacking)
    if names := sorted(unmodelled - mapped):
        DesignWarning.issue(
            f"{runs[0].events.name}: no run has {listing(names)}, or only without variation, so it "
            "is not modelled for this subject. If that is unexpected, correct its name or the "
            "events."
        )
    present = {name for column in columns for name in (column.name, column.series)}
    return Design(designs, contrasts, frozenset(unmodelled | (mapped - present)))


def _frame_times(run: RunFiles) -> Floats:
    if run.n_volumes is not None:
        return run.start_time + np.arange(run.n_volumes) * run.repetition_time
    header = open_run(run.bold)
    stated = header.repetition_time
    if stated is not None and not np.isclose(stated, run.repetition_time, rtol=1e-3):
        InputWarning.issue(
            f"{name_of(run.bold)} has a repetition time of {stated:g} s in its header. "
            f"The {run.timed_by}'s {run.repetition_time:g} s is used."
        )
    if header.start_time and not np.isclose(header.start_time, run.start_time, atol=1e-3):
        InputWarning.issue(
            f"The series in {name_of(run.bold)} starts at {header.start_time:g} s by its header, "
            f"and at {run.start_time:g} s by its sidecar, which is used. If volumes were cut from "
            "its start, give the time of the first one as StartTime."
        )
    return run.start_time + np.arange(header.n_volumes) * run.repetition_time


def _observed(conditions: list[Condition], times: Floats, run: RunFiles) -> list[Condition]:
    """Without the events that start too late for any volume to show a response."""
    observed = [c.select(c.column, c.onsets < times[-1]) for c in conditions]
    if lost := [condition.name for condition in observed if not len(condition.onsets)]:
        DesignWarning.issue(
            f"{run.events.name}: no event of {listing(lost)} starts before the last volume, so "
            "this run says nothing of it."
        )
    if len(lost) == len(conditions):
        raise InputError(f"{run.events} has no event before the last volume. Check its onsets.")
    return [condition for condition in observed if len(condition.onsets)]


def _with_one_drift_basis(
    settings: DesignSettings, confounds: list[Confounds], clocks: list[Floats]
) -> tuple[DesignSettings, list[Confounds]]:
    """A run's cosine confounds take the place of our drift basis. A run without them keeps it."""
    if not settings.high_pass:
        if any("comp_cor" in name for c in confounds if not c.has_drift for name in c.columns):
            DesignWarning.issue(
                "CompCor confounds were computed after high-pass filtering, but no drift is "
                "modelled."
            )
        return settings, confounds
    if not any(run.has_drift for run in confounds):
        return settings, confounds
    DesignWarning.issue(
        "The chosen cosine confounds model drift, in place of the high-pass filter."
    )
    with_drift = [
        run
        if run.has_drift
        else Confounds(run.columns | dict(cosine_drift(times, settings.high_pass)), run.kept)
        for run, times in zip(confounds, clocks, strict=True)
    ]
    return replace(settings, high_pass=0), with_drift


def _check_run(design: RunDesign, run: RunFiles) -> None:
    inflation = variance_inflation(design)
    if high := [n for n, v in zip(design.names, inflation, strict=True) if v > HIGH_INFLATION]:
        DesignWarning.issue(
            f"{run.events.name}: high collinearity. The other regressors inflate the variance of "
            f"{listing(high)} up to {inflation.max():.0f} times, so these effects are imprecise."
        )
    if (censored := 1 - design.kept.mean()) > _HEAVY_CENSORING:
        DesignWarning.issue(f"{name_of(run.bold)}: {censored:.0%} of the volumes are left out.")
