"""The variables of one table: its columns, and what transformations have made of them."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.errors import InputError, listing
from bvs_fmri.files import limits
from bvs_fmri.files.table import Table, column_key
from bvs_fmri.subjects.formula import whole_numbers
from bvs_fmri.subjects.participants import is_missing


@dataclass(frozen=True, eq=False)
class Variable:
    """(n_rows,) floats with NaN, or text with None, where there is no value.

    Events also have ``timing``: (2, n_rows) onsets and durations. ``pointed`` says that the table
    writes 1 as 1.0.
    """

    values: Any
    timing: Floats | None = None
    pointed: bool = False

    @property
    def present(self) -> Bools:
        """(n_rows,) where there is a value."""
        return ~is_missing(self.values)

    def only(self, rows: Bools) -> "Variable":
        """The variable with no value outside these rows."""
        gap: Any = None if self.values.dtype == object else np.nan
        return replace(self, values=np.where(rows, self.values, gap))


def numbers_or_text(table: Table, name: str) -> Any:
    """A column as numbers if it can be read so."""
    try:
        return table.numbers(name)
    except InputError:
        return np.array(table.text(name), dtype=object)


class Variables:
    """Columns are read when they are first used, under the name that the model gives them.

    Attributes
    ----------
    derived
        What transformations have made.
    absent_levels
        Names that were taken for levels of a factor which this table happens to lack.
    text_columns
        The table's columns of text that have been used.
    references
        The level that each constrained ``Factor`` left out.
    wording
        The text of the node, whose spelling of a level is followed.
    """

    def __init__(
        self,
        table: Table,
        read: Callable[[Table, str], Any] = numbers_or_text,
        timing: Floats | None = None,
        wording: str = "",
    ) -> None:
        self.table, self.timing, self._read, self.wording = table, timing, read, wording
        self.references: dict[str, str] = {}
        self.derived: dict[str, Variable] = {}
        self.absent_levels: set[str] = set()
        self.text_columns: list[str] = []
        self._columns = set(map(column_key, table.columns))
        self._spellings: set[str] = set()
        self._factors: dict[str, Bools] = {}

    @property
    def names(self) -> list[str]:
        """All that there are now."""
        columns = [name for name in self.table.columns if column_key(name) in self._columns]
        return list(dict.fromkeys([*map(self._current, columns), *self.derived]))

    def matching(self, patterns: Iterable[str]) -> list[str]:
        """The variables here that these names or wildcards stand for."""
        found = []
        for pattern in patterns:
            self._imply_factor(pattern)
            if self._has(pattern):
                found.append(self._current(pattern))
            elif matches := [name for name in self.names if self._fits(name, pattern)]:
                found += matches
            elif pattern.startswith(tuple(self._factors)) and set(pattern).isdisjoint("*?"):
                found.append(pattern)
        return list(dict.fromkeys(found))

    def __getitem__(self, name: str) -> Variable:
        self._imply_factor(name)
        if self._current(name) in self.derived:
            return self.derived[self._current(name)]
        if column_key(name) in self._columns:
            self._spellings.add(name)
            values = self._read(self.table, name)
            if values.dtype == object and name not in self.text_columns:
                self.text_columns.append(name)
            pointed = any(re.fullmatch(r"-?\d+[.,]0+", c or "") for c in self.table.text(name))
            return Variable(values, self.timing, pointed)
        for prefix, present in self._factors.items():
            if name.startswith(prefix):
                self.absent_levels.add(name)
                return Variable(np.where(present, 0.0, np.nan), self.timing)
        raise self.unknown(name)

    def levels(self, name: str) -> dict[str, Any]:
        """The different values of a variable in order, by what stands for each in names.

        pybids writes 1 or 1.0 according to the rest of the run's column, so a name could differ
        between runs. Here it is spelt as in the model, or else as in the table.
        """
        variable = self[name]
        pattern = rf"(?<!\w){re.escape(name)}[\W_](-?\d+(?:\.\d+)?|(?i:true|false))(?![^\W_])"
        spelt = {
            t.lower() if t.isalpha() else float(t): t for t in re.findall(pattern, self.wording)
        }
        values = np.unique(variable.values[variable.present]).tolist()
        if variable.values.dtype == object:
            respelt = {spelt.get(v.lower(), v): v for v in values}
            return respelt if len(respelt) == len(values) else {v: v for v in values}
        suffix = "" if variable.pointed else ".0"
        return {spelt.get(v, str(v).removesuffix(suffix)): v for v in values}

    def require_room(self, count: int, source: str) -> None:
        """Refuse to make so many more variables that they could fill the memory."""
        most = min(limits.VARIABLES, limits.VARIABLE_VALUES // max(len(self.table), 1))
        if len(self.derived) + count > most:
            raise InputError(
                f"{self.table.path}: with {source}, the model makes {len(self.derived) + count:,} "
                f"variables; the limit is {most:,}. Use columns with fewer levels."
            )

    def numbers(self, name: str) -> Floats:
        """The values of a variable that must not be text."""
        values = self[name].values
        if values.dtype == object:
            levels = listing(sorted({str(value) for value in values if value is not None}))
            raise InputError(
                f"{self.table.path}: {name} is not numbers ({levels}). Correct it, or turn it "
                "into indicators with a Factor transformation."
            )
        return values

    def unknown(self, name: str) -> InputError:
        """The error for a name that stands for nothing here."""
        return InputError(
            f"{self.table.path} has no variable {name!r}, which the model uses. At that step, "
            f"its variables are: {listing(self.names)}."
        )

    def remove(self, name: str) -> None:
        """Forget a variable."""
        self.derived.pop(name, None)
        self._columns.discard(column_key(name))

    def put(self, name: str, variable: Variable) -> None:
        """Add a variable, or replace one."""
        self.require_room(1, name)
        self.derived[name] = variable

    def put_levels(self, name: str, separator: str) -> dict[str, Any]:
        """Add an indicator for each level of a variable. Gives the level for each new name."""
        variable = self[name]
        self.note_levels(name + separator, present := variable.present)
        self.require_room(len(levels := self.levels(name)), name)
        made = {name + separator + label: level for label, level in levels.items()}
        for new, level in made.items():
            self.put(new, Variable(1.0 * (variable.values == level), variable.timing).only(present))
        return made

    def note_levels(self, prefix: str, present: Bools) -> None:
        """Let names that start with ``prefix`` stand for levels which no row here has."""
        self._factors[prefix] = present

    def _has(self, name: str) -> bool:
        return name in self.derived or column_key(name) in self._columns

    def _imply_factor(self, name: str) -> None:
        """Make the levels of ``trial_type`` when a model names ``trial_type.go`` with no Factor."""
        factor, dot, _ = name.partition(".")
        if not (dot and self._has(factor)) or self._has(name):
            return
        if any(other.startswith(factor + dot) for other in (*self._factors, *self.names)):
            return
        variable = self[factor]
        if whole_numbers(variable.values[variable.present]).dtype != float:
            self.put_levels(factor, dot)

    def _current(self, name: str) -> str:
        """Under any spelling, a column that was transformed in place is the transformed one."""
        changed = self._spellings.intersection(self.derived)
        spelt = [other for other in changed if column_key(other) == column_key(name)]
        return name if name in self.derived else min(spelt, default=name)

    def _fits(self, name: str, pattern: str) -> bool:
        key = column_key(name)
        return fnmatchcase(name, pattern) or (
            key in self._columns and fnmatchcase(key, column_key(pattern))
        )
