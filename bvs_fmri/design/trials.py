"""The checks of modelled events' times, which are the same for options and for models."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.design import Column, Condition
from bvs_core.design.conditions import IMPULSE_AREA
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.files.codes import warn_of_codes
from bvs_fmri.files.table import Table

_OVERLAP = 1.5
"""An event that lasts this many times as long as the wait for the next one is implausible."""

_SLACK = 60.0
"""Seconds by which the events may stop before the run's end, or go on after it."""


@dataclass(frozen=True, eq=False)
class Trials:
    """The events of one column, with the rows of the table that they came from."""

    column: Column
    rows: Ints
    onsets: Floats
    durations: Floats
    amplitudes: Floats

    @classmethod
    def of(
        cls, column: Column, chosen: Bools, timing: Floats, amplitudes: Floats | None = None
    ) -> "Trials":
        """The ``chosen`` rows of (2, n_rows) onsets and durations, and of (n_rows,) amplitudes."""
        rows = np.flatnonzero(chosen)
        heights = np.ones(len(rows)) if amplitudes is None else amplitudes[rows]
        return cls(column, rows, timing[0, rows], timing[1, rows], heights)


def checked_conditions(table: Table, trials: Sequence[Trials], run_end: float) -> list[Condition]:
    """The conditions of a run. Impossible times are refused, and implausible ones are warned of."""
    for each in trials:
        for faulty, fault in (
            (np.isnan(each.onsets), "onset is 'n/a', where a number is needed"),
            (each.durations < 0, "the duration is negative"),
        ):
            if faulty.any():
                raise InputError(f"{table.place(each.rows[faulty][0])}: {fault}. Correct it.")
    conditions = [
        Condition.of(t.column, t.onsets, np.nan_to_num(t.durations), t.amplitudes) for t in trials
    ]
    # A row that several columns share, as a condition and its modulator do, is one event.
    listed = [np.array([t.rows, t.onsets, np.nan_to_num(t.durations)]) for t in trials]
    _, onsets, durations = np.unique(np.hstack(listed), axis=1)
    _require_seconds(table, onsets, durations, run_end)

    plain = [condition for condition in conditions if not condition.column.modulator]
    for condition in plain:
        warn_of_codes(table.name, f"the amplitude of {condition.name}", condition.amplitudes)
    if durations.max() > run_end:
        warn_of_codes(table.name, "duration", durations, short=False)
    found = []
    if late := np.count_nonzero(onsets > run_end):
        found.append(
            f"{late} events start after the run has ended, at {run_end:g} s, and are not modelled."
        )
    if names := [t.column.name for t in trials if np.isnan(t.durations).any()]:
        found.append(
            f"events of {listing(names)} have no duration, and are modelled as impulses with the "
            f"area of a {IMPULSE_AREA:g} s stimulus. If they lasted longer, their effects are "
            "misjudged: give their durations."
        )
    if overlong := [c for c in plain if _is_overlong(c, run_end)]:
        seen = listing(f"{c.name} ({np.median(c.durations):g} s)" for c in overlong)
        found.append(
            f"most events of {seen} overlap the next of their kind, or go on long after the run's "
            f"{run_end:g} s. If those durations are milliseconds or end times, the regressors are "
            "wrong and the effects are lost. Give durations in seconds."
        )
    if names := [c.name for c in plain if (np.diff(c.onsets) == 0).any()]:
        found.append(
            f"several rows of {listing(names)} share an onset, so their responses are added. If "
            "they describe one event, that shrinks its effect: keep one row for each event."
        )
    found += _early_end(table, durations.max(), run_end)
    DesignWarning.issue(*(f"{table.path.name}: {text}" for text in found))
    return conditions


def _require_seconds(table: Table, onsets: Floats, durations: Floats, run_end: float) -> None:
    outside = np.count_nonzero((onsets > run_end) | (onsets + durations < 0))
    if outside > len(onsets) / 2:
        raise InputError(
            f"{table.path}: {outside} of {len(onsets)} events fall outside the run, which "
            f"lasts {run_end:g} s (onsets reach {onsets.max():g}). Give times in seconds, not "
            "milliseconds, from the start of the first volume."
        )
    if np.count_nonzero(durations > run_end) > len(onsets) / 2:
        raise InputError(
            f"{table.path}: most events last longer than the run's {run_end:g} s. "
            "Give durations in seconds, not milliseconds."
        )


def _is_overlong(condition: Condition, run_end: float) -> bool:
    starts, first = np.unique(condition.onsets, return_index=True)
    durations = condition.durations[first]
    overlaps = durations > _OVERLAP * np.diff(starts, append=np.inf)
    overruns = (starts < run_end) & (starts + durations > run_end + _SLACK)
    return bool(np.count_nonzero(overlaps | overruns) >= len(starts) / 2)


def _early_end(table: Table, longest: float, run_end: float) -> list[str]:
    """Onsets in volumes or minutes are too small, so they crowd into the start of the run."""
    onsets = table.numbers("onset")
    last = np.nanmax(onsets, initial=0) + longest
    if len(onsets) < 4 or last > min(0.55 * run_end, run_end - _SLACK):
        return []
    return [
        f"all events are over after {last:g} s of the run's {run_end:g} s. If the onsets count "
        "volumes or minutes, or rows are missing, the effects are lost. Give every onset in "
        "seconds."
    ]
