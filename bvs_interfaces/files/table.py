"""The reader of users' tables: events, confounds, participants, atlases and time series."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.text import read_text

FORMULA_STARTS = ("=", "+", "-", "@")
_ESCAPED_STARTS = tuple(f"'{start}" for start in FORMULA_STARTS)
_DELIMITERS = ("\t", ";", ",", "|")
_REMARK_STARTS = ("#", "sep=", "```")
_HEADER_WITHIN = 30
_NO_TEXT = {"", "n/a", "#n/a"}
_NO_NUMBER = {*_NO_TEXT, "na", "nan", "null", "none", "-", "\N{EN DASH}", "\N{EM DASH}", "."}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(?!\d))")
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Trimmed cells under their headers. Columns are found whatever their case and spacing."""

    path: Path
    columns: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]

    def __len__(self) -> int:
        return len(self.rows)

    def has(self, name: str) -> bool:
        """Whether there is such a column."""
        return column_key(name) in map(column_key, self.columns)

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, line {self.lines[row]}"

    def select(self, rows: Sequence[int]) -> "Table":
        """Some of the rows."""
        return Table(
            self.path, self.columns, [self.rows[i] for i in rows], [self.lines[i] for i in rows]
        )

    def text(self, name: str) -> list[str | None]:
        """A column as text, with None for empty cells and ``n/a``. "NA" and "1" are text."""
        return [None if cell.lower() in _NO_TEXT else cell for cell in self._cells(name)]

    def numbers(self, name: str, *, complete: bool = False) -> Floats:
        """A column as numbers. Missing values are NaN, or are refused with ``complete``."""
        cells = self._cells(name)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(_with_decimal_points(cells)):
            if _NUMBER.fullmatch(cell) and np.isfinite(value := float(cell)):
                values[row] = value
            elif complete or cell.lower() not in _NO_NUMBER:
                raise InputError(
                    f"{self.place(row)}: {name} is {cells[row]!r}, where a number is needed. "
                    "Write a plain number, such as 12.5, or remove the row."
                )
        return values

    def _cells(self, name: str) -> list[str]:
        found = [i for i, column in enumerate(self.columns) if column == name] or [
            i for i, column in enumerate(self.columns) if column_key(column) == column_key(name)
        ]
        if not found:
            raise InputError(
                f"{self.path} has no column {name!r}. Its columns are: {listing(self.columns)}."
            )
        if any(row[i] != row[found[0]] for i in found[1:] for row in self.rows):
            raise InputError(f"{self.path} has two columns named {name!r}. Rename or remove one.")
        return [row[found[0]] for row in self.rows]


def column_key(name: str) -> str:
    """What is left of a header when case and spacing are ignored."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def unescaped(cell: str) -> str:
    """A cell without the quote that keeps a spreadsheet from running it as a formula."""
    return cell[1:] if cell.startswith(_ESCAPED_STARTS) else cell


def read_table(path: Path | str, required: Sequence[str] = ()) -> Table:
    """Read a table with a header, whatever its delimiter. Titles and empty rows are skipped.

    Parameters
    ----------
    path
        A text file in any common encoding.
    required
        Columns that it must have. They also show which row is the header.

    Returns
    -------
    Table
        The rows below the header.
    """
    path, text = Path(path), read_text(path)
    try:
        delimiter, start = _find_header(text, path, required)
        (_, header), *body = islice(_rows(text, delimiter), start, None)
    except csv.Error as error:
        raise InputError(
            f"{path} cannot be read as a table ({error}). Check its quotes."
        ) from error

    body = [(line, cells) for line, cells in body if cells != header]
    for line, cells in body:
        if any("\n" in cell and delimiter in cell for cell in cells):
            raise InputError(
                f"{path}, line {line}: a quote spans several rows. Close or remove it."
            )
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} cells under {len(header)} headers. "
                "Separate all cells by tabs, and give every column a name."
            )
    # A column without a header is a data frame's index or a trailing delimiter.
    named = [index for index, name in enumerate(header) if name]
    padding = [""] * len(header)
    rows = [[full[i] for i in named] for full in (cells + padding for _, cells in body)]
    return Table(path, tuple(header[i] for i in named), rows, [line for line, _ in body])


def _rows(text: str, delimiter: str) -> Iterator[_Row]:
    """Rows that hold something, with the line on which each starts."""
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = [cell.strip().strip("\u200b") for cell in row]
        is_remark = cells and cells[0].startswith(_REMARK_STARTS) and not any(cells[1:])
        if any(cells) and not is_remark:
            yield line, list(map(unescaped, cells))
        line = reader.line_num + 1


def _find_header(text: str, path: Path, required: Sequence[str]) -> tuple[str, int]:
    """The delimiter, and how many rows come before the header."""
    head = "".join(islice(io.StringIO(text), 50 * _HEADER_WITHIN))[:2_000_000]
    samples = {d: [c for _, c in islice(_rows(head, d), _HEADER_WITHIN)] for d in _DELIMITERS}
    if not samples["\t"]:
        raise InputError(f"{path} has no header and no rows. Copy or create it again.")
    wanted = set(map(column_key, required))
    if wanted:
        spaced = [cells for _, cells in islice(_rows(head, " "), _HEADER_WITHIN)]
        for delimiter, rows in {**samples, " ": spaced}.items():
            for start, cells in enumerate(rows):
                if wanted <= set(map(column_key, cells)):
                    return delimiter, start

    delimiter = max(samples, key=lambda candidate: _evenly_split(samples[candidate]))
    rows = samples[delimiter]
    filled = _typical_width([[cell for cell in cells if cell] for cells in rows])
    # A title fills fewer cells than the rows below it. So does a header with an unnamed index.
    widths = [1 + sum(1 for cell in cells[1:] if cell) for cells in rows]
    start = next(index for index, width in enumerate(widths) if width >= filled)
    if wanted:
        raise InputError(
            f"{path} needs the columns {listing(required)}, and has: {listing(rows[start])}. "
            "Correct its header."
        )
    # Regions may be named by whole numbers, but such a row below a title is more likely data.
    if all(_NUMBER.fullmatch(cell) and (start or "." in cell) for cell in rows[start] if cell):
        raise InputError(f"{path} starts with numbers. Add a header that names its columns.")
    return delimiter, start


def _evenly_split(rows: Sequence[Sequence[str]]) -> int:
    """How many rows a delimiter cuts into the typical number of cells, if that is several."""
    width = _typical_width(rows)
    return sum(len(cells) == width for cells in rows) if width > 1 else 0


def _typical_width(rows: Sequence[Sequence[str]]) -> int:
    return sorted(map(len, rows))[len(rows) // 2] if rows else 0


def _with_decimal_points(cells: Sequence[str]) -> list[str]:
    """Respell a column's numbers. A comma is a decimal mark unless the column shows otherwise."""
    cells = [_SPACED_THOUSANDS.sub("", cell.replace("\N{MINUS SIGN}", "-")) for cell in cells]
    marked = {mark: [c for c in cells if mark in c and c not in _NO_NUMBER] for mark in ",."}
    if not marked[","]:
        return cells
    if marked["."] and all(_GROUPED[","].fullmatch(cell) for cell in marked[","]):
        if all(_GROUPED["."].fullmatch(cell) for cell in marked["."]):
            return cells  # either mark could be the decimal one, so the commas are refused
        return [cell.replace(",", "") for cell in cells]
    if all(_GROUPED["."].fullmatch(cell) for cell in marked["."]) and (
        not marked["."] or any("," in cell for cell in marked["."])
    ):
        return [cell.replace(".", "").replace(",", ".") for cell in cells]
    return cells
