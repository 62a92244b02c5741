"""``participants.tsv``, joined to subjects by ``participant_id``."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.files.table import Table, read_table

_NOT_AVAILABLE = {"NA", "NaN", "nan", "NULL", "null"}


def read_participants(path: Path | str | None, subjects: Sequence[str], *, needed: bool) -> Table:
    """A row for each subject, in order. That of a subject who is not listed is empty.

    Where no column is ``needed``, the file is not read and the table has no columns.
    """
    if not needed:
        return Table(Path("participants.tsv"), (), [()] * len(subjects), [0] * len(subjects))
    if path is None:
        raise InputError("The group design has covariates, so it needs a participants.tsv. Add it.")
    table = read_table(path, required=("participant_id",))
    rows: dict[str, int] = {}
    for row, name in enumerate(table.text("participant_id")):
        label = re.sub("(?i)^sub-", "", name or "")
        if label in subjects and table.rows[rows.setdefault(label, row)] != table.rows[row]:
            raise InputError(f"{table.place(row)}: {name} has a second row. Keep one of them.")
    if not rows:
        raise InputError(
            f"{path} lists none of the subjects {listing(subjects)}. Write its participant_id "
            f"like the folders, such as sub-{subjects[0]}."
        )
    empty = [""] * len(table.columns)
    return Table(
        table.path,
        table.columns,
        [table.rows[rows[subject]] if subject in rows else empty for subject in subjects],
        [table.lines[rows[subject]] if subject in rows else 0 for subject in subjects],
    )


def covariate(table: Table, name: str) -> Any:
    """(n_subjects,) floats with NaN, or else text with None, where a value is missing."""
    levels = [None if cell in _NOT_AVAILABLE else cell for cell in table.text(name)]
    try:
        return table.numbers(name)
    except InputError:
        spellings: dict[str, str] = {}
        for row, level in enumerate(levels):
            if level and (first := spellings.setdefault(_plain(level), level)) != level:
                raise InputError(
                    f"{table.place(row)}: {name} is {level!r} here and {first!r} elsewhere. "
                    "Spell it one way."
                ) from None
        return np.array(levels, dtype=object)


def complete_rows(table: Table, subjects: Sequence[str], variables: Mapping[str, Any]) -> list[int]:
    """The rows in which each variable has a value. The other subjects are named."""
    complete = np.ones(len(subjects), dtype=bool)
    for name, values in variables.items():
        absent = is_missing(values)
        if absent.all():
            raise InputError(f"{table.path} gives no subject a value of {name}. Fill it in.")
        if lost := [subjects[row] for row in np.flatnonzero(absent).tolist()]:
            DesignWarning.issue(
                f"Subjects {listing(lost)} have no {name} in {table.path.name} and are left out."
            )
        complete &= ~absent
    return np.flatnonzero(complete).tolist()


def is_missing(values: Any) -> Any:
    """Where an array of floats or of text has no value."""
    return np.array([value is None or value != value for value in values], dtype=bool)


def _plain(level: str) -> str:
    """A level without the differences that are surely slips of the hand."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
