"""From regions' series and designs to the arrays that the sampler reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.design.matrix import RunDesign, orthonormal_basis, require_all_frequencies
from bvs_core.dlm.settings import MAX_REGIONS, DLMSettings
from bvs_core.dlm.sweep import Observations
from bvs_core.errors import InputError, listing

FEWEST_SPARE_VOLUMES = 10
_NEGLIGIBLE = 1e-6
# Copies shifted by these seconds span, with the response, small errors in its delay and width.
_RESPONSE_SHIFTS = (-2.0, 2.0)
# Responses to impulses, these seconds after each onset and offset, span transients and adaptation.
_ONSET_SHIFTS, _OFFSET_SHIFTS = (-2.0, 1.0, 4.0), (1.0,)


@dataclass(frozen=True, eq=False)
class Run:
    """One run's design, as each region sees it: the responses come with that region's delay.

    Bases are orthonormal, and 0 at censored volumes. Columns of zeros fill up those of lower rank.

    Attributes
    ----------
    drive : (n_regions, n_volumes)
        x: the sum of the driving conditions, with a peak of 1 over all runs if it is not delayed.
    kept : (n_volumes,) bool
        False at censored volumes.
    basis : (n_regions, n_volumes, n_columns)
        Spans the model's mean: nuisance, other conditions and any constant responses.
    response : (n_regions, n_columns)
        Turns coefficients of ``basis`` into the constant response to ``drive``.
    nuisance : (n_regions, n_volumes, n_nuisance)
        Spans drift, confounds and the conditions that do not drive the coupling.
    locked : (n_regions, n_volumes, n_locked)
        Spans all that the surrogate test keeps in place, with early and late responses too,
        and for the regression with transients.
    """

    drive: Floats
    kept: Bools
    basis: Floats
    response: Floats
    nuisance: Floats
    locked: Floats

    def of_region(self, region: int) -> "Run":
        """The run of one region alone."""
        one = slice(region, region + 1)
        return Run(
            drive=self.drive[one],
            kept=self.kept,
            basis=self.basis[one],
            response=self.response[one],
            nuisance=self.nuisance[one],
            locked=self.locked[one],
        )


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


def prepare_runs(
    designs: Sequence[RunDesign], settings: DLMSettings, delays: Sequence[float] | Floats
) -> list[Run]:
    """Check the designs and build each run's regressors and bases, for regions of these delays."""
    require_all_frequencies(designs, "dlm")
    driving = driving_conditions(designs, settings)
    chosen = [np.array([name in driving for name in design.names], bool) for design in designs]
    drives = [d.task[:, columns].sum(axis=1) for d, columns in zip(designs, chosen, strict=True)]
    peak = max(np.abs(drive).max() for drive in drives)
    if peak < _NEGLIGIBLE:
        raise InputError(
            f"The driving conditions ({listing(driving)}) evoke nothing during the runs. Check "
            "their onsets, or choose other conditions."
        )
    runs = []
    for number, (design, columns) in enumerate(zip(designs, chosen, strict=True), 1):
        by_delay = {d: _prepare_region(design, columns, peak, d, settings) for d in set(delays)}
        run = _join_regions([by_delay[delay] for delay in delays])
        if run.kept.sum() < run.locked.shape[2] + FEWEST_SPARE_VOLUMES:
            raise InputError(
                f"Run {number} has {run.kept.sum()} usable volumes, too few for a design of "
                f"{run.locked.shape[2]} columns. Use fewer confounds, or leave the run out."
            )
        runs.append(run)
    varies = any(_remainder(run.nuisance[0], run.drive[0] * run.kept).any() for run in runs)
    if not varies and (settings.constant_response or settings.surrogates):
        raise InputError(
            f"The driving conditions ({listing(driving)}) add up to a regressor that is constant, "
            "or that drift and confounds explain. Choose driving conditions that leave some "
            "time off."
        )
    return runs


def _prepare_region(
    design: RunDesign, chosen: Bools, peak: float, delay: float, settings: DLMSettings
) -> Run:
    kept, task = design.kept[:, None], design.task_with(shift=delay) if delay else design.task
    drive = task[:, chosen].sum(axis=1) / peak
    nuisance = orthonormal_basis(np.column_stack([design.nuisance, task[:, ~chosen]]) * kept)
    variants = [
        design.task_with(shift=delay + shift)[:, chosen].sum(axis=1) for shift in _RESPONSE_SHIFTS
    ]
    if not settings.follows_paper:
        variants += _transients(design, chosen, delay)
    locked = orthonormal_basis(np.column_stack([nuisance, task, *variants]) * kept)
    basis, response = nuisance, np.zeros(nuisance.shape[1])
    if settings.constant_response:
        basis = orthonormal_basis(np.column_stack([nuisance, task]) * kept)
        own = _remainder(nuisance, drive * design.kept)
        response = basis.T @ own / (own @ own) if own.any() else np.zeros(basis.shape[1])
    return Run(drive[None], design.kept, basis[None], response[None], nuisance[None], locked[None])


def _transients(design: RunDesign, chosen: Bools, delay: float) -> list[Floats]:
    """(n_volumes,) responses to impulses near the driving conditions' onsets and offsets.

    What the design misses of a response that regions share would pass for coupling. With the same
    timing for all subjects it does so in each alike, and a group's test adds that up.
    """
    driving = [c for c, drives in zip(design.conditions, chosen, strict=True) if drives]
    response, columns = design.response, []
    for share, shifts in ((0.0, _ONSET_SHIFTS), (1.0, _OFFSET_SHIFTS)):
        impulses = [
            replace(c, onsets=c.onsets + share * c.durations, durations=np.zeros_like(c.durations))
            for c in driving
        ]
        for shift in shifts:
            times = design.frame_times - delay - shift
            columns.append(
                sum((c.convolve(times, response) for c in impulses), np.zeros_like(times))
            )
    return columns


def _join_regions(regions: Sequence[Run]) -> Run:
    def joined(field: str) -> Floats:
        arrays = [getattr(region, field)[0] for region in regions]
        width = max(array.shape[-1] for array in arrays)
        padded = np.zeros((len(arrays), *arrays[0].shape[:-1], width))
        for row, array in zip(padded, arrays, strict=True):
            row[..., : array.shape[-1]] = array
        return padded

    fields = ("drive", "basis", "response", "nuisance", "locked")
    return Run(kept=regions[0].kept, **{field: joined(field) for field in fields})


def _remainder(basis: Floats, column: Floats) -> Floats:
    """What the basis leaves of a column, or zeros if that is rounding error."""
    left = column - basis @ (basis.T @ column)
    rounding_error = _NEGLIGIBLE * max(float(np.linalg.norm(column)), 1.0)
    return left if np.linalg.norm(left) > rounding_error else np.zeros_like(left)


def region_names(
    series: Sequence[Floats], designs: Sequence[RunDesign], regions: Sequence[str] | None
) -> tuple[str, ...]:
    """The regions' names, by default numbered, once the series are known to be tables."""
    if not designs or len(series) != len(designs) or np.ndim(series[0]) != 2:
        raise InputError("Give one (n_volumes, n_regions) array and one design for each run.")
    names = tuple(regions or (f"region{k + 1}" for k in range(np.shape(series[0])[1])))
    if not 1 <= len(names) <= MAX_REGIONS:
        raise InputError(
            f"The model takes 1 to {MAX_REGIONS} regions, not {len(names)}. Choose fewer."
        )
    return names


def checked_series(
    series: Sequence[Floats], runs: Sequence[Run], names: Sequence[str]
) -> list[Floats]:
    """The series as float64 (n_volumes, n_regions), with 0 at censored volumes."""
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


def residuals(values: Floats, bases: Floats) -> Floats:
    """What each region's orthonormal basis leaves of (n_volumes, n_regions) series."""
    fitted = bases @ (bases.mT @ values.T[:, :, None])
    return values - fitted[:, :, 0].T


def bridged(values: Floats, kept: Bools) -> Floats:
    """(n_volumes, n_regions) series, with straight lines across their censored volumes."""
    if kept.all():
        return values
    volumes = np.arange(len(values))
    return np.column_stack([np.interp(volumes, volumes[kept], y[kept]) for y in values.T])


def without_nuisance(values: Floats, run: Run) -> Floats:
    """The series less the nuisance, which is fitted beside the response so that rest is at 0."""
    adjusted = []
    for y, nuisance, drive in zip(values.T, run.nuisance, run.drive, strict=True):
        columns = np.column_stack([nuisance, drive * run.kept])
        adjusted.append(y - nuisance @ np.linalg.lstsq(columns, y, rcond=1e-8)[0][:-1])
    return np.where(run.kept[:, None], np.column_stack(adjusted), np.nan)


def region_scales(series: Sequence[Floats], runs: Sequence[Run]) -> Floats:
    """(n_regions,) standard deviations about the model's mean, pooled over runs."""
    left = [residuals(values, run.basis) for values, run in zip(series, runs, strict=True)]
    squares = sum((values**2).sum(axis=0) for values in left)
    return np.sqrt(squares / sum(run.kept.sum() - run.basis.shape[2] for run in runs))


def stack_runs(series: Sequence[Floats], runs: Sequence[Run]) -> Observations:
    """Put the runs end to end."""
    bounds = np.cumsum([0, *(len(run.kept) for run in runs)])
    ranks = np.array([run.basis.shape[2] for run in runs])
    basis = np.zeros((series[0].shape[1], max(ranks.max(), 1), bounds[-1]))
    for run, start, stop in zip(runs, bounds, bounds[1:], strict=False):
        basis[:, : run.basis.shape[2], start:stop] = run.basis.mT
    return Observations(
        series=np.ascontiguousarray(np.concatenate(series).T),
        drive=np.hstack([run.drive * run.kept for run in runs]),
        gate=np.hstack([np.pad(run.drive[:, :-1], ((0, 0), (1, 0))) for run in runs]),
        kept=np.concatenate([run.kept for run in runs]).astype(float),
        bounds=bounds,
        basis=basis,
        ranks=ranks,
    )
