"""From the files of pooled runs to their checked design. No image data is read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Condition, DesignSettings, RunDesign, build_designs, parse_contrast
from bvs_core.design.contrasts import resolve_contrasts
from bvs_core.design.estimability import HIGH_INFLATION, variance_inflation
from bvs_core.errors import InputError, listing
from bvs_interfaces.design.confounds import Confounds, RegressorSettings, read_confounds
from bvs_interfaces.design.design_file import Design
from bvs_interfaces.design.events import modulator_name, read_conditions
from bvs_interfaces.files import limits
from bvs_interfaces.space.images import open_bold
from bvs_interfaces.stage.problems import Problems

_SECONDS_PER_UNIT = {"msec": 1e-3, "usec": 1e-6}
_HEAVY_CENSORING = 0.25


@dataclass(frozen=True)
class RunFiles:
    """The files and the clock of one run. Volume i is at ``start_time + i * repetition_time``.

    With ``n_volumes``, ``bold`` is not opened and may be a table of time series.
    """

    bold: Path
    events: Path
    confounds: Path | None
    repetition_time: float
    start_time: float = 0.0
    n_volumes: int | None = None


def read_design(
    runs: Sequence[RunFiles],
    settings: DesignSettings,
    regressors: RegressorSettings,
    contrasts: Sequence[str],
    warnings: list[str],
    model: Path | str | Mapping[str, Any] | None = None,
) -> Design:
    """Build the design of pooled runs, or raise one error that lists all that is wrong.

    A BIDS Stats ``model`` takes the place of the contrasts, the confounds and the response.
    """
    if model is not None:
        from bvs_interfaces.design.stats_model.first_level import FirstLevel

        modelled = FirstLevel(model, settings, regressors, contrasts)
        settings = modelled.settings
    problems = Problems(warnings=warnings)
    clocks, conditions, confounds = [], [], []
    for run in runs:
        with problems.noting():
            clocks.append(times := _frame_times(run, warnings))
            with problems.noting():
                end = len(times) * run.repetition_time
                if model is None:
                    found = read_conditions(run.events, end, regressors.modulators, warnings)
                else:
                    found = modelled.run(run).conditions(end, warnings)
                conditions.append(_observed(found, times, run, warnings))
            confounds.append(
                read_confounds(run.confounds, run.bold, len(times), regressors, warnings)
                if model is None
                else modelled.run(run).confounds(run.bold, len(times), regressors, warnings)
            )
    problems.raise_errors()
    _require_modulators(regressors.modulators, conditions, runs[0].events)

    designs = build_designs(
        conditions,
        clocks,
        _with_one_drift_basis(settings, confounds, warnings),
        [run.columns for run in confounds],
        [run.kept for run in confounds],
    )
    names = sorted({name for design in designs for name in design.names})
    limits.within_limit(
        runs[0].events, len(names), limits.CONDITIONS, "conditions", "Use fewer epochs or types."
    )
    for run, design in zip(runs, designs, strict=True):
        with problems.noting(f"{run.events}: "):
            _check_run(design, run, warnings)
    with problems.noting(f"{runs[0].events}: "):
        if model is None:
            resolved = resolve_contrasts([parse_contrast(text) for text in contrasts], names)
        else:
            resolved = modelled.contrasts(names)
    problems.raise_errors()
    return Design(designs, resolved, per_condition=not contrasts and model is None)


def _frame_times(run: RunFiles, warnings: list[str]) -> Floats:
    if run.n_volumes is not None:
        return run.start_time + np.arange(run.n_volumes) * run.repetition_time
    header: Any = open_bold(run.bold).header
    stated = float(header.get_zooms()[3]) * _SECONDS_PER_UNIT.get(header.get_xyzt_units()[1], 1)
    if not np.isclose(stated, run.repetition_time, rtol=1e-3):
        warnings.append(
            f"{run.bold.name} has a repetition time of {stated:g} s in its header. "
            f"The sidecar's {run.repetition_time:g} s is used."
        )
    return run.start_time + np.arange(header.get_data_shape()[3]) * run.repetition_time


def _observed(
    conditions: list[Condition], times: Floats, run: RunFiles, warnings: list[str]
) -> list[Condition]:
    """Without the events that start too late for any volume to show a response."""
    observed = [c.select(c.name, c.onsets < times[-1]) for c in conditions]
    if lost := [condition.name for condition in observed if not len(condition.onsets)]:
        warnings.append(
            f"{run.events.name}: no event of {listing(lost)} starts before the last volume, so "
            "this run says nothing of it."
        )
    if len(lost) == len(conditions):
        raise InputError(f"{run.events} has no event before the last volume. Check its onsets.")
    return [condition for condition in observed if len(condition.onsets)]


def _require_modulators(
    modulators: Sequence[str], conditions: list[list[Condition]], events: Path
) -> None:
    names = sorted({condition.name for run in conditions for condition in run})
    for modulator in modulators:
        only, _, column = modulator.rpartition(":")
        if not any(name.endswith(modulator_name(only, column)) for name in names):
            raise InputError(
                f"{events}: the modulator {modulator!r} varies within no condition of any run. "
                f"Choose another. The conditions are: {listing(names)}."
            )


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
