"""The tables of a section, as the page shows them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from bvs_fmri.files.storage import read_own_table
from bvs_fmri.files.table import Table

_MOST_ROWS = 15
# A table with subrows is the section's main result, and scrolls.
_MOST_MAIN_ROWS, _MOST_SUBROWS = 100, 200
_POSITION = ("x", "y", "z")


@dataclass(frozen=True)
class Row:
    """Cells as they are shown, and the position that the row names, such as "1.5 -20 3".

    ``note`` is a line of text beneath the cells.
    """

    cells: Sequence[str]
    position: str
    subrows: Sequence["Row"] = ()
    note: str = ""


@dataclass(frozen=True)
class ShownTable:
    """The first rows of a file that has ``length``. ``is_text`` is true of columns of words."""

    caption: str
    files: Sequence[str]
    columns: Sequence[str]
    is_text: Sequence[bool]
    rows: Sequence[Row]
    length: int


def show_table(path: Path, caption: str, subrows_file: Path | None = None) -> ShownTable:
    """Read a table, and the one that has its subrows. The page has the columns of both.

    A subrow at the position of its row is not shown apart, but completes that row. A last
    column of words that the subrows lack would be too wide, and becomes each row's note.
    """
    table = read_own_table(path)
    columns, beneath = list(table.columns), dict[str, list[dict[str, str]]]()
    noted = None
    if subrows_file:
        subtable = read_own_table(subrows_file)
        beneath = _by_first_cell(subtable)
        if columns[-1] not in subtable.columns and any(_is_text(row[-1]) for row in table.rows):
            noted = columns.pop()
        for before, name in pairwise(subtable.columns):
            if name not in columns:
                columns.insert(columns.index(before) + 1, name)
    rows = []
    for cells in table.rows[: _MOST_MAIN_ROWS if subrows_file else _MOST_ROWS]:
        row, subrows = dict(zip(table.columns, cells, strict=True)), []
        for subrow in beneath.get(cells[0], [])[:_MOST_SUBROWS]:
            if _position(subrow) == _position(row):
                row = subrow | row
            else:
                subrows.append(_row(subrow | {columns[0]: ""}, columns))
        note = f"{noted}: {row[noted]}" if noted and _is_text(row[noted]) else ""
        rows.append(replace(_row(row, columns), subrows=subrows, note=note))
    return ShownTable(
        caption,
        files=[file.name for file in (path, subrows_file) if file],
        columns=[column.replace("_", " ") for column in columns],
        is_text=[any(_is_text(row.cells[i]) for row in rows) for i in range(len(columns))],
        rows=rows,
        length=len(table),
    )


def _row(cells: dict[str, str], columns: Sequence[str]) -> Row:
    return Row([shortened(cells.get(name, "")) for name in columns], _position(cells))


def shortened(cell: str) -> str:
    """A number to three digits, and other text as it is.

    >>> [shortened(cell) for cell in ("0.012345", "1234.5", "1234", "V1")]
    ['0.0123', '1234', '1234', 'V1']
    """
    if "." not in cell or _is_text(cell):
        return cell
    return f"{float(cell):.0f}" if abs(float(cell)) >= 100 else f"{float(cell):.3g}"


def _is_text(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return cell not in ("", "n/a")
    return False


def _position(row: dict[str, str]) -> str:
    return " ".join(row[axis] for axis in _POSITION) if row.keys() >= set(_POSITION) else ""


def _by_first_cell(table: Table) -> dict[str, list[dict[str, str]]]:
    grouped: dict[str, list[dict[str, str]]] = {}
    for cells in table.rows:
        grouped.setdefault(cells[0], []).append(dict(zip(table.columns, cells, strict=True)))
    return grouped
