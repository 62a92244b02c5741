"""BIDS events files, read as conditions and their parametric modulators."""

import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from bvs_core.design import Column, Condition
from bvs_core.design.contrasts import file_label
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.trials import Trials, checked_conditions
from bvs_fmri.files import limits
from bvs_fmri.files.codes import warn_of_codes
from bvs_fmri.files.table import Table, TableSource, column_key, read_table

SOLE_CONDITION = "task"
"""The name of the condition in a file without ``trial_type``."""

_NOT_CONDITIONS = (
    "onset",
    "duration",
    "trial_type",
    "response_time",
    "stim_file",
    "sample",
    "hed",
    "modulation",
)
_CONDITION_WORDS = ("cond", "type", "categ")
_WEIGHTS = re.compile(r".*modulat(ion|or).*|pmod.*|(amplitude|weight)s?")
_NUMERAL = re.compile(r"(?:(?<![^\W_])-)?\d+(?:[.,]\d+)?")
_LOOK_ALIKE = "look alike, and are taken as two conditions. If they are one, spell it one way."
_MOST_LEVELS = 20
_LARGEST_PLACEHOLDER = 10_000


def is_placeholder(path: Path) -> bool:
    """Whether an events file lists no event, as converters leave it for a resting run."""
    try:
        if path.stat().st_size > _LARGEST_PLACEHOLDER:
            return False
        if not path.read_bytes().strip():
            return True
        # A row that has a duration and no onset is a fault in the file, which must be reported.
        table = read_table(path, ["onset"])
        return not any(any(table.text(name)) for name in ("onset", "duration") if table.has(name))
    except (InputError, OSError):
        # The fault is reported when the file is read as events.
        return False


def read_events(path: TableSource) -> Table:
    """The rows of an events file. One that repeats another in every cell is left out."""
    table = read_table(path, ("onset", "duration"), limits.EVENTS)
    first: dict[tuple[str, ...], int] = {}
    repeats = [
        row
        for row, onset in enumerate(table.text("onset"))
        if onset is not None and first.setdefault(tuple(table.rows[row]), row) != row
    ]
    if repeats:
        DesignWarning.issue(
            f"{table.path.name}: {len(repeats)} rows repeat an earlier row exactly, first on line "
            f"{table.lines[repeats[0]]}. Each event is modelled once, since counting it twice "
            "would halve its effect. Remove the repeats, or correct their onsets."
        )
    return table.select(sorted(set(range(len(table))).difference(repeats)))


def read_conditions(
    path: TableSource, run_end: float, settings: RegressorSettings, amplitudes: str | None = None
) -> list[Condition]:
    """One condition per trial type, and ``<condition>_x_<column>`` for each modulator.

    The column ``amplitudes``, if there is one, scales each event as it is.
    """
    table = read_events(path)
    column = settings.condition_column or "trial_type"
    named = settings.condition_column or table.has(column)
    types = table.text(column) if named else [SOLE_CONDITION] * len(table)
    names = sorted({name for name in types if name is not None})
    choice = "" if settings.condition_column or len(names) > 1 else _other_columns(table, settings)
    if not names:
        raise InputError(
            f"{path} has no event with a {column}. {choice or 'Add some, or leave out the run.'}"
        )
    if choice:
        found = f"only the trial_type {names[0]!r}" if named else "no trial_type"
        DesignWarning.issue(
            f"{table.path.name} has {found}, so all events are one condition, and its effect is "
            f"their average. {choice}"
        )
    limits.within_limit(path, len(names), limits.CONDITIONS, "conditions", "Group the trials.")
    warn_of_lookalikes(names, table)

    table = table.select([row for row, name in enumerate(types) if name is not None])
    labels = np.array([name for name in types if name is not None], dtype=object)
    timing = np.array([table.numbers("onset"), table.numbers("duration")])
    heights = None
    if amplitudes and table.has(amplitudes):
        heights = table.numbers(amplitudes, complete=True)
    _warn_of_weights(table, [amplitudes or column, column, *settings.modulators])
    trials = [Trials.of(Column(name), labels == name, timing, heights) for name in names]
    modulated = {}
    for modulator in settings.modulators:
        only, _, variable = modulator.rpartition(":")
        values = table.numbers(variable)
        for name in (name for name in names if only in ("", name)):
            valid = (labels == name) & np.isfinite(values)
            if valid.any() and np.ptp(values[valid]) > 0:
                warn_of_codes(table.name, variable, values[valid])
                centred = values - values[valid].mean()
                modulated[name, variable] = Trials.of(
                    Column(name, variable), valid, timing, centred
                )
    if taken := [t.column.name for t in modulated.values() if t.column.name in names]:
        raise InputError(f"{path}: {listing(taken)} names a modulator and a {column}. Rename it.")
    return checked_conditions(table, [*trials, *modulated.values()], run_end)


def _warn_of_weights(table: Table, used: Sequence[str]) -> None:
    """Other tools scale the events by such a column, unasked."""
    keys = {column_key(text.rpartition(":")[2]) for text in used}
    for index, name in enumerate(table.columns):
        if _WEIGHTS.fullmatch(column_key(name)) and column_key(name) not in keys:
            numbers = [row[index] for row in table.rows if _NUMERAL.match(row[index])]
            if not all(re.fullmatch(r"1([.,]0*)?", cell) for cell in numbers):
                DesignWarning.issue(
                    f"{table.name}: the column {name} is not used, so every event has the weight "
                    "1. To model it, name it in RegressorSettings.modulators."
                )


def _other_columns(table: Table, settings: RegressorSettings) -> str:
    """A remedy that names the columns which could hold the conditions; empty if none could."""
    modulators = [column_key(text.rpartition(":")[2]) for text in settings.modulators]
    is_typed = table.has("trial_type") and any(table.text("trial_type"))
    found = []
    for name in table.columns:
        key = column_key(name)
        if key in (*_NOT_CONDITIONS, *modulators) or table.columns.count(name) > 1:
            continue
        levels = sorted(set(filter(None, table.text(name))))
        is_text = any(level[0].isalpha() for level in levels)
        if any(word in key for word in _CONDITION_WORDS):
            could_be = len(levels) > (1 if is_typed else 0)
        else:
            # Trial numbers and measurements hardly repeat, while the codes of conditions do.
            most = _MOST_LEVELS if is_text else min(_MOST_LEVELS, len(table) // 2)
            could_be = not is_typed and 1 < len(levels) <= most
        if could_be:
            found.append(f"{name} ({listing(levels)})")
    remedy = "If the conditions are in one of them, choose it with"
    if not found:
        return ""
    return f"It also has {listing(found)}. {remedy} RegressorSettings.condition_column."


def warn_of_lookalikes(names: list[str], table: Table) -> None:
    """A typing slip would otherwise split a condition without anyone noticing."""
    for first, second in _lookalikes(names):
        DesignWarning.issue(f"{table.name}: {first!r} and {second!r} {_LOOK_ALIKE}")


def warn_of_respelling(runs: Sequence[Sequence[Condition]]) -> None:
    """The same for a condition that is spelt one way in each run."""
    names = [{c.name for c in conditions if not c.column.modulator} for conditions in runs]
    for first, second in _lookalikes(sorted(set().union(*names))):
        if not any({first, second} <= own for own in names):
            DesignWarning.issue(f"{first!r} and {second!r}, of different runs, {_LOOK_ALIKE}")


def _lookalikes(names: Collection[str]) -> Iterator[tuple[str, str]]:
    first: dict[object, str] = {}
    for name in names:
        numbers = [float(text.replace(",", ".")) for text in _NUMERAL.findall(name)]
        # A sign at the end is no slip, as in CS+ and CS-.
        sign = name[-1] if name[-1] in "+-" else ""
        key = file_label(_NUMERAL.sub("0", name)).lower(), sign, *numbers
        if (other := first.setdefault(key, name)) != name:
            yield other, name
