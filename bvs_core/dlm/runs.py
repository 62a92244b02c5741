"""From regions' series and designs to the arrays that the sampler reads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.design.matrix import RunDesign, orthonormal_basis
from bvs_core.dlm.settings import MAX_REGIONS, DLMSettings
from bvs_core.dlm.sweep import Observations
from bvs_core.errors import InputError, listing

FEWEST_SPARE_VOLUMES = 10
_NEGLIGIBLE = 1e-6
# Copies shifted by these seconds span, with the response, small errors in its delay and width.
_RESPONSE_SHIFTS = (-2.0, 2.0)


@dataclass(frozen=True, eq=False)
class Run:
    """One run's design, as the model sees it. Bases are orthonormal, and 0 at censored volumes.

    Attributes
    ----------
    drive : (n_volumes,)
        x: the sum of the driving conditions, with a peak of 1 over all runs.
    kept : (n_volumes,) bool
        False at censored volumes.
    basis : (n_volumes, n_columns)
        Spans the model's mean: nuisance, other conditions and any constant responses.
    response : (n_columns,)
        Turns coefficients of ``basis`` into the constant response to ``drive``.
    nuisance : (n_volumes, n_nuisance)
        Spans drift, confounds and the conditions that do not drive the coupling.
    locked : (n_volumes, n_locked)
        Spans all that the surrogate test keeps in place, with early and late responses too.
    """

    drive: Floats
    kept: Bools
    basis: Floats
    response: Floats
    nuisance: Floats
    locked: Floats


def driving_conditions(designs: Sequence[RunDesign], settings: DLMSettings) -> tuple[str, ...]:
    """The names of the conditions that drive the coupling. A name stands for its epochs too."""
    conditions = [condition for design in designs for condition in design.conditions]
    names = sorted({condition.name for condition in conditions})
    aliases = {c.name: {c.name, c.column.series} for c in conditions}
    if missing := [n for n in settings.conditions if not any(n in a for a in aliases.values())]:
        raise InputError(
            f"No run has the driving condition {listing(map(repr, missing))}. "
            f"The conditions are: {listing(names)}."
        )
    if settings.conditions:
        return tuple(name for name in names if aliases[name] & set(settings.conditions))
    # A centred modulator is no stimulus, and its units could swamp the sum.
    modulators = {c.name for c in conditions if c.column.modulator or (c.amplitudes < 0).any()}
    return tuple(name for name in names if name not in modulators)


def prepare_runs(designs: Sequence[RunDesign], settings: DLMSettings) -> list[Run]:
    """Check the designs and build each run's regressor and bases."""
    driving = driving_conditions(designs, settings)
    chosen = [np.array([name in driving for name in design.names], bool) for design in designs]
    drives = [d.task[:, columns].sum(axis=1) for d, columns in zip(designs, chosen, strict=True)]
    peak = max(np.abs(drive).max() for drive in drives)
    if peak < _NEGLIGIBLE:
        raise InputError(
            f"The driving conditions ({listing(driving)}) evoke nothing during the runs. Check "
            "their onsets, or choose other conditions."
        )
    runs = [
        _prepare_run(design, columns, drive / peak, settings.constant_response)
        for design, columns, drive in zip(designs, chosen, drives, strict=True)
    ]
    for number, run in enumerate(runs, 1):
        if run.kept.sum() < run.locked.shape[1] + FEWEST_SPARE_VOLUMES:
            raise InputError(
                f"Run {number} has {run.kept.sum()} usable volumes, too few for a design of "
                f"{run.locked.shape[1]} columns. Use fewer confounds, or leave the run out."
            )
    varies = any(_remainder(run.nuisance, run.drive * run.kept).any() for run in runs)
    if not varies and (settings.constant_response or settings.surrogates):
        raise InputError(
            f"The driving conditions ({listing(driving)}) add up to a regressor that is constant, "
            "or that drift and confounds explain. Choose driving conditions that leave some "
            "time off."
        )
    return runs


def _prepare_run(design: RunDesign, chosen: Bools, drive: Floats, constant_response: bool) -> Run:
    kept = design.kept[:, None]
    nuisance = orthonormal_basis(np.column_stack([design.nuisance, design.task[:, ~chosen]]) * kept)
    shifted = [design.task_with(shift=shift)[:, chosen].sum(axis=1) for shift in _RESPONSE_SHIFTS]
    locked = orthonormal_basis(np.column_stack([nuisance, design.task, *shifted]) * kept)
    basis, response = nuisance, np.zeros(nuisance.shape[1])
    if constant_response:
        basis = orthonormal_basis(np.column_stack([nuisance, design.task]) * kept)
        own = _remainder(nuisance, drive * design.kept)
        response = basis.T @ own / (own @ own) if own.any() else np.zeros(basis.shape[1])
    return Run(drive, design.kept, basis, response, nuisance, locked)


def _remainder(basis: Floats, column: Floats) -> Floats:
    """What the basis leaves of a column, or zeros if that is rounding error."""
    left = column - basis @ (basis.T @ column)
    rounding_error = _NEGLIGIBLE * max(float(np.linalg.norm(column)), 1.0)
    return left if np.linalg.norm(left) > rounding_error else np.zeros_like(left)


def checked_series(
    series: Sequence[Floats], runs: Sequence[Run], names: Sequence[str]
) -> list[Floats]:
    """The series as float64 (n_volumes, n_regions), with 0 at censored volumes."""
    if not 1 <= len(names) <= MAX_REGIONS:
        raise InputError(
            f"The model takes 1 to {MAX_REGIONS} regions, not {len(names)}. Choose fewer."
        )
    checked = []
    for number, (values, run) in enumerate(zip(series, runs, strict=True), 1):
        if np.shape(values) != (len(run.kept), len(names)):
            raise InputError(
                f"Run {number} has series of shape {np.shape(values)}, but its design has "
                f"{len(run.kept)} volumes and there are {len(names)} regions."
            )
        values = np.where(run.kept[:, None], np.asarray(values, dtype=float), 0)
        broken = ~np.isfinite(values).all(axis=0)
        if not broken.any():
            left = np.linalg.norm(residuals(values, run.locked), axis=0)
            broken = left <= 1e-10 * np.linalg.norm(values, axis=0)
        if broken.any():
            raise InputError(
                f"In run {number}, the series of {listing(np.array(names)[broken])} has missing "
                "values, is constant, or is itself a confound. Leave that region out."
            )
        checked.append(values)
    _refuse_duplicates(checked, runs, names)
    return checked


def _refuse_duplicates(series: Sequence[Floats], runs: Sequence[Run], names: Sequence[str]) -> None:
    left = np.concatenate([residuals(y, run.locked) for y, run in zip(series, runs, strict=True)])
    left /= np.linalg.norm(left, axis=0)
    correlations = np.triu(np.abs(left.T @ left), 1)
    if len(duplicates := np.argwhere(correlations > 1 - 1e-9)):
        first, second = duplicates[0]
        raise InputError(
            f"The regions {names[first]!r} and {names[second]!r} have the same series, so their "
            "edges cannot be told apart. Leave one out."
        )


def residuals(values: Floats, basis: Floats) -> Floats:
    """What an orthonormal basis leaves of (n_volumes, n_regions) series."""
    return values - basis @ (basis.T @ values)


def without_nuisance(values: Floats, run: Run) -> Floats:
    """The series less the nuisance, which is fitted beside the response so that rest is at 0."""
    columns = np.column_stack([run.nuisance, run.drive * run.kept])
    fitted = run.nuisance @ np.linalg.lstsq(columns, values, rcond=1e-8)[0][:-1]
    return np.where(run.kept[:, None], values - fitted, np.nan)


def region_scales(series: Sequence[Floats], runs: Sequence[Run]) -> Floats:
    """(n_regions,) standard deviations about the model's mean, pooled over runs."""
    left = [residuals(values, run.basis) for values, run in zip(series, runs, strict=True)]
    squares = sum((values**2).sum(axis=0) for values in left)
    return np.sqrt(squares / sum(run.kept.sum() - run.basis.shape[1] for run in runs))


def stack_runs(series: Sequence[Floats], runs: Sequence[Run]) -> Observations:
    """Put the runs end to end."""
    bounds = np.cumsum([0, *(len(run.kept) for run in runs)])
    ranks = np.array([run.basis.shape[1] for run in runs])
    basis = np.zeros((max(ranks.max(), 1), bounds[-1]))
    for run, start, stop in zip(runs, bounds, bounds[1:], strict=False):
        basis[: run.basis.shape[1], start:stop] = run.basis.T
    return Observations(
        series=np.ascontiguousarray(np.concatenate(series).T),
        drive=np.concatenate([run.drive * run.kept for run in runs]),
        gate=np.concatenate([np.r_[0.0, run.drive[:-1]] for run in runs]),
        kept=np.concatenate([run.kept for run in runs]).astype(float),
        bounds=bounds,
        basis=basis,
        ranks=ranks,
    )
