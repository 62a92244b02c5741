"""``participants.tsv``, joined to subjects by ``participant_id``."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.errors import DesignWarning, InputError, collecting, listing
from bvs_fmri.files.codes import LONG_CODE
from bvs_fmri.files.table import MISSING_MARKS, Table, column_key, label_key, read_table
from bvs_fmri.files.text import read_json

_UNKNOWN = re.compile(rf"unknown|missing|not(available|known)|tbd|#.+[!?]|\?+|{LONG_CODE.pattern}")
_CHOOSING = re.compile(r"(?:is_|to_)?(ex|in)clu(?:de|ded|sion)")
_ANSWERS = {"ex": ("1", "1.0", "y", "yes", "true", "x"), "in": ("0", "0.0", "n", "no", "false")}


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
    names = [name or "" for name in table.text("participant_id")]
    labels = [re.sub("(?i)^sub-", "", name) for name in names]
    keys = Counter(map(label_key, subjects))
    unlisted = {label_key(s): s for s in subjects if s not in labels and keys[label_key(s)] == 1}
    for row, name in enumerate(names):
        label = labels[row] if labels[row] in subjects else unlisted.get(label_key(name))
        if label and table.rows[rows.setdefault(label, row)] != table.rows[row]:
            raise InputError(f"{table.place(row)}: {name} has a second row. Keep one of them.")
    if respelt := [f"{names[row]} for sub-{s}" for s, row in rows.items() if labels[row] != s]:
        DesignWarning.issue(
            f"{table.name} spells participant_id otherwise than the data, as when zeros are lost. "
            f"It was read with {listing(respelt)}. Write it like the folders."
        )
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
    cells = table.text(name)
    with suppress(InputError):
        return table.numbers(name)
    # Beside a plus, a minus is a level.
    marks = MISSING_MARKS - ({"-", "--", "\N{EN DASH}"} if "+" in cells else set())
    levels = [None if (cell or "").lower() in marks else cell for cell in cells]
    spellings: dict[str, str] = {}
    for row, level in enumerate(levels):
        if level and (first := spellings.setdefault(_plain(level), level)) != level:
            raise InputError(
                f"{table.place(row)}: {name} is {level!r} here and {first!r} elsewhere. "
                "Spell it one way."
            )
    return np.array(levels, dtype=object)


def warn_of_levels(name: str, values: Any) -> None:
    """Name the levels of a text variable that may be no groups of their own."""
    levels = {_plain(level): level for level in sorted(set(values))}
    for plain, level in levels.items():
        shorter = [plain.removesuffix("s"), plain[0]] if plain.isalpha() and len(plain) > 3 else []
        if _UNKNOWN.fullmatch(plain):
            doubt = "If it marks a missing value, write n/a."
        elif same := [levels[other] for other in shorter if other != plain and other in levels]:
            doubt = f"If it is the same as {same[0]!r}, spell it one way."
        else:
            continue
        DesignWarning.issue(f"The level {level!r} of {name} is a group of its own. {doubt}")


def warn_of_exclusions(path: Path, subjects: Sequence[str]) -> None:
    """Name the analysed subjects whom a column such as ``exclude`` seems to rule out."""
    by_key, marked = {label_key(subject): subject for subject in subjects}, {}
    # Only a design with covariates needs the table to be there and readable.
    with suppress(InputError), collecting([]):
        table = read_table(path, required=("participant_id",))
        for column in table.columns:
            if kind := _CHOOSING.fullmatch(column_key(column)):
                rows = zip(table.text("participant_id"), table.text(column), strict=True)
                keys = {
                    label_key(s) for s, cell in rows if s and str(cell).lower() in _ANSWERS[kind[1]]
                }
                marked[column] = [by_key[key] for key in by_key if key in keys]
    for column, own in marked.items():
        if own:
            DesignWarning.issue(
                f"The column {column} of {path.name} is not used, so subjects {listing(own)} are "
                "in the group. To leave them out, list the others after --participant-label."
            )


def described_as_levels(table: Table) -> set[str]:
    """The keys of the columns that have ``Levels`` in ``participants.json``."""
    with suppress(InputError):
        about = read_json(table.path.with_suffix(".json")) if table.columns else {}
        return {column_key(k) for k, v in about.items() if isinstance(v, dict) and v.get("Levels")}
    return set()


def complete_rows(table: Table, subjects: Sequence[str], variables: Mapping[str, Any]) -> list[int]:
    """The rows in which each variable has a value. The other subjects are named."""
    complete = np.ones(len(subjects), dtype=bool)
    for name, values in variables.items():
        absent = is_missing(values)
        if absent.all():
            raise InputError(f"{table.path} gives no subject a value of {name}. Fill it in.")
        if lost := [subjects[row] for row in np.flatnonzero(absent).tolist()]:
            unlisted = [s for s, line in zip(subjects, table.lines, strict=True) if not line]
            DesignWarning.issue(
                f"Subjects {listing(lost)} have no {name} in {table.path.name} and are left out."
                + (f" No row has the participant_id {listing(unlisted)}." if unlisted else "")
            )
        complete &= ~absent
    return np.flatnonzero(complete).tolist()


def is_missing(values: Any) -> Any:
    """Where an array of floats or of text has no value."""
    return np.array([value is None or value != value for value in values], dtype=bool)


def _plain(level: str) -> str:
    """A level without the differences that are surely slips of the hand."""
    text = unicodedata.normalize("NFKC", level).casefold()
    return re.sub(r"\s|(?<=[^\W\d])[-_](?=\w)", "", text).rstrip(".")
