"""BIDS events files, read as conditions and their parametric modulators."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Column, Condition
from bvs_core.design.contrasts import file_label
from bvs_core.errors import InputError
from bvs_interfaces.files import limits
from bvs_interfaces.files.table import Table, read_table

SOLE_CONDITION = "task"
"""The name of the condition in a file without ``trial_type``."""


def read_events(path: Path | str) -> Table:
    """The rows of an events file."""
    table = read_table(path, required=("onset", "duration"))
    limits.within_limit(path, len(table), limits.EVENTS, "events", "Merge events into blocks.")
    return table


def event_times(table: Table, run_end: float, warnings: list[str]) -> tuple[Floats, Floats]:
    """The onsets and durations of rows that are all modelled, checked against the run's length."""
    onsets = table.numbers("onset", complete=True)
    durations = table.numbers("duration", complete=True)
    if (durations < 0).any():
        place = table.place(int(np.argmax(durations < 0)))
        raise InputError(f"{place}: the duration is negative. Correct it.")
    late = onsets > run_end
    outside = late | (onsets + durations < 0)
    if 2 * outside.sum() > len(onsets):
        raise InputError(
            f"{table.path}: {outside.sum()} of {len(onsets)} events fall outside the run, which "
            f"lasts {run_end:g} s (onsets reach {onsets.max():g}). Give times in seconds, not "
            "milliseconds, from the start of the first volume."
        )
    if 2 * np.count_nonzero(durations > run_end) > len(onsets):
        raise InputError(
            f"{table.path}: most events last longer than the run's {run_end:g} s. "
            "Give durations in seconds, not milliseconds."
        )
    if late.any():
        warnings.append(
            f"{table.path.name}: {late.sum()} events start after the run has ended, at "
            f"{run_end:g} s, and are not modelled."
        )
    return onsets, durations


def read_conditions(
    path: Path | str, run_end: float, modulators: Sequence[str], warnings: list[str]
) -> list[Condition]:
    """One condition per ``trial_type``, and ``<condition>_x_<column>`` for each modulator."""
    table = read_events(path)
    types = table.text("trial_type") if table.has("trial_type") else [SOLE_CONDITION] * len(table)
    table = table.select([row for row, name in enumerate(types) if name is not None])
    names = np.array([name for name in types if name is not None])
    if not len(names):
        raise InputError(f"{path} has no event with a trial_type. Add some, or leave out the run.")
    limits.within_limit(
        path, len(set(names)), limits.CONDITIONS, "conditions", "Group trials in trial_type."
    )
    onsets, durations = event_times(table, run_end, warnings)
    trials = {str(name): names == name for name in np.unique(names)}
    _warn_of_lookalikes(list(trials), table, warnings)
    conditions = [Condition.of(name, onsets[own], durations[own]) for name, own in trials.items()]
    for modulator in modulators:
        only, _, column = modulator.rpartition(":")
        values = table.numbers(column)
        for name, own in trials.items():
            valid = own & np.isfinite(values)
            if only in ("", name) and valid.any() and np.ptp(values[valid]) > 0:
                modulated, centred = Column(name, column), values[valid] - values[valid].mean()
                conditions.append(Condition.of(modulated, onsets[valid], durations[valid], centred))
    return conditions


def _warn_of_lookalikes(names: list[str], table: Table, warnings: list[str]) -> None:
    """A typing slip would otherwise split a condition without anyone noticing."""
    first: dict[str, str] = {}
    for name in names:
        if (other := first.setdefault(file_label(name).lower(), name)) != name:
            warnings.append(
                f"{table.path.name}: {other!r} and {name!r} look alike, and are modelled as two "
                "conditions."
            )
