"""``participants.tsv``, joined to subjects by ``participant_id``."""

import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.errors import InputError, listing
from bvs_interfaces.files.table import Table, read_table

_NOT_AVAILABLE = {"NA", "NaN", "nan", "NULL", "null"}


def read_participants(path: Path | str, subjects: Sequence[str]) -> Table:
    """A row for each subject, in order. That of a subject who is not listed is empty."""
    table = read_table(path, required=("participant_id",))
    rows: dict[str, int] = {}
    for row, name in enumerate(table.text("participant_id")):
        label = (name[4:] if name.lower().startswith("sub-") else name) if name else ""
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


def is_missing(values: Any) -> Any:
    """Where an array of floats or of text has no value."""
    return np.array([value is None or value != value for value in values], dtype=bool)


def _plain(level: str) -> str:
    """A level without the differences that are surely slips of the hand."""
    return "".join(unicodedata.normalize("NFKC", level).casefold().split()).rstrip(".")
