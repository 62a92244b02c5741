"""The reader of users' tables: events, confounds, participants, atlases and time series."""

import csv
import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.files import limits
from bvs_fmri.files.text import read_lines

FORMULA_STARTS = ("=", "+", "-", "@")
_ESCAPED_STARTS = tuple(f"'{start}" for start in FORMULA_STARTS)
_DELIMITERS = ("\t", ";", ",", "|")
_REMARK_STARTS = ("#", "sep=", "```")
_HEADER_WITHIN = 30
_CELL_BYTES = 64
_TOO_LARGE = "Check that it is the right file, and remove what is not needed."
_NO_TEXT = {"", "n/a", "#n/a"}
MISSING_MARKS = {*_NO_TEXT, "na", "n.a.", "<na>", "nan", "null", "--", *"-.?\u2013\u2014"}
_NO_NUMBER = {*MISSING_MARKS, "none"}
_MINUS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)
_GROUPED = {
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_DECIMAL = re.compile(r"[-+]?\d+([.,])\d+")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ '\u00a0\u202f\u2019](?=\d{3}(?!\d))")
_Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Table:
    """Trimmed cells under their headers. Columns are found whatever their case and spacing."""

    path: Path
    columns: tuple[str, ...]
    rows: Sequence[Sequence[str]]
    lines: Sequence[int]
    counted: str = "line"

    def __len__(self) -> int:
        return len(self.rows)

    def __bool__(self) -> bool:
        return True  # As the path of an empty table is.

    @property
    def name(self) -> str:
        """That of its file."""
        return Path(self.path).name

    def __str__(self) -> str:
        return str(self.path)

    @classmethod
    def of_values(cls, name: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> "Table":
        """A table that is in no file. Messages count its rows from 0, as pandas does."""
        return cls(Path(name), tuple(columns), rows, range(len(rows)), "row")

    def has(self, name: str) -> bool:
        """Whether there is such a column."""
        return column_key(name) in self._keys

    def place(self, row: int) -> str:
        """The file and line of a row, for a message."""
        return f"{self.path}, {self.counted} {self.lines[row]}"

    def select(self, rows: Sequence[int]) -> "Table":
        """Some of the rows."""
        return replace(self, rows=[self.rows[i] for i in rows], lines=[self.lines[i] for i in rows])

    def text(self, name: str) -> list[str | None]:
        """A column as text, with None for empty cells and ``n/a``. "NA" and "1" are text."""
        cells = (cell.replace("\N{NO-BREAK SPACE}", " ") for cell in self._cells(name))
        return [None if cell.lower() in _NO_TEXT else cell for cell in cells]

    def numbers(self, name: str, *, complete: bool = False) -> Floats:
        """A column as numbers. Missing values are NaN, or are refused with ``complete``."""
        cells = self._cells(name)
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(_with_decimal_points(cells)):
            if _NUMBER.fullmatch(cell) and np.isfinite(value := float(cell)):
                values[row] = value
            elif complete or cells[row].lower() not in _NO_NUMBER:
                raise InputError(
                    f"{self.place(row)}: {name} is {cells[row]!r}, where a number is needed. "
                    "Write a plain number, such as 12.5, or remove the row."
                )
        self._check_marks(name, cells)
        return values

    def _check_marks(self, name: str, cells: Sequence[str]) -> None:
        """In a column of numbers such as 1,200 the mark may be decimal, or may group thousands."""
        given = [
            (n, c.translate(_MINUS)) for n, c in enumerate(cells) if c.lower() not in _NO_NUMBER
        ]
        marked = [(row, cell) for row, cell in given if "," in cell or "." in cell]
        if not marked or not all(_EITHER_WAY.fullmatch(cell) for _, cell in marked):
            return
        row, cell = marked[0]
        own, other = (",", ".") if "," in cell else (".", ",")
        if own in self._decimal_marks:
            return
        remedy = "Write numbers with a decimal point, and without marks between thousands."
        if own == "," and other in self._decimal_marks:
            raise InputError(
                f"{self.place(row)}: {name} is {cell!r}, while other columns have decimal points. "
                f"{remedy}"
            )
        # Beside 950 and 980, 1.200 is hardly 1.2.
        hundreds = {len(cell) for _, cell in given if cell.isdecimal()} == {3}
        hundreds &= all(len(cell) < len("100.000") for _, cell in marked)
        if own == "," or other in self._decimal_marks or hundreds:
            InputWarning.issue(
                f"{self.path.name}: the mark in values of {name} such as {cell} was read as "
                f"decimal. If it groups thousands, they are 1,000 times too small. {remedy}"
            )

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell can only be using as decimal ones."""
        found = (_DECIMAL.fullmatch(cell) for row in self.rows for cell in row)
        return {match[1] for match in found if match and not _EITHER_WAY.fullmatch(match[0])}

    @cached_property
    def _keys(self) -> list[str]:
        return list(map(column_key, self.columns))

    def _cells(self, name: str) -> list[str]:
        wanted = column_key(name)
        found = [i for i, column in enumerate(self.columns) if column == name] or [
            i for i, key in enumerate(self._keys) if key == wanted
        ]
        if not found:
            raise InputError(
                f"{self.path} has no column {name!r}. Its columns are: {listing(self.columns)}."
            )
        if any(row[i] != row[found[0]] for i in found[1:] for row in self.rows):
            raise InputError(f"{self.path} has two columns named {name!r}. Rename or remove one.")
        return [row[found[0]] for row in self.rows]


TableSource = Path | str | Table
"""A table's file, or a table in memory."""


def column_key(name: str) -> str:
    """What is left of a header when case and spacing are ignored."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def label_key(label: str) -> str:
    """What a spreadsheet or a typist leaves of a subject's or a session's label.

    >>> label_key("Sub_007") == label_key("7.0")
    True
    """
    return re.sub(r"^(sub|ses)|[.,]0+$|[\W_]|(?<!\d)0+(?=\d)", "", label.casefold())


def unescaped(cell: str) -> str:
    """A cell without the quote that keeps a spreadsheet from running it as a formula."""
    return cell[1:] if cell.startswith(_ESCAPED_STARTS) else cell


def read_table(
    path: TableSource, required: Sequence[str] = (), most_rows: int = limits.ROWS
) -> Table:
    """Read a table with a header, whatever its delimiter. Titles and empty rows are skipped.

    Parameters
    ----------
    path
        A text file in any common encoding, or a table that has been read.
    required
        Columns that it must have. They also show which row is the header.
    most_rows
        A file with more is refused as soon as that is seen, and the rest is not read.

    Returns
    -------
    Table
        The rows below the header.
    """
    if isinstance(path, Table):
        if not all(map(path.has, required)):
            raise _lacks(path, required, path.columns)
        limits.within_limit(path, len(path), most_rows, "rows", _TOO_LARGE)
        return path
    path, lines = Path(path), []
    rows: list[list[str]] = []
    try:
        delimiter, start = _find_header(path, required)
        body = islice(_rows(_within_memory(path, delimiter), delimiter), start, None)
        header = next(body)[1]
        limits.within_limit(path, len(header), limits.COLUMNS, "columns", _TOO_LARGE)
        # A column without a header is a data frame's index or a trailing delimiter.
        named = [index for index, name in enumerate(header) if name]
        # Short rows are padded, which takes memory that their lines do not show.
        most_rows = min(most_rows, limits.TABLE_MEMORY // (_CELL_BYTES * max(len(named), 1)))
        for line, cells in (row for row in body if row[1] != header):
            if len(rows) == most_rows:
                raise InputError(
                    f"{path} has too many rows; the limit is {most_rows:,}. {_TOO_LARGE}"
                )
            _check_row(cells, len(header), delimiter, f"{path}, line {line}")
            rows.append([cells[index] if index < len(cells) else "" for index in named])
            lines.append(line)
    except csv.Error as error:
        raise InputError(
            f"{path} cannot be read as a table ({error}). Check its quotes."
        ) from error
    return Table(path, tuple(header[index] for index in named), rows, lines)


def _within_memory(path: Path, delimiter: str) -> Iterator[str]:
    """A file's lines, until their cells would take more memory than is allowed."""
    spent = 0
    for line in read_lines(path):
        spent += sys.getsizeof(line) + _CELL_BYTES * (line.count(delimiter) + 2)
        if spent > limits.TABLE_MEMORY:
            raise InputError(
                f"{path} has too many cells; the limit is {limits.TABLE_MEMORY // 10**6} MB of "
                f"memory. {_TOO_LARGE}"
            )
        yield line


def _check_row(cells: Sequence[str], width: int, delimiter: str, place: str) -> None:
    if any("\n" in cell and delimiter in cell for cell in cells):
        raise InputError(f"{place}: a quote spans several rows. Close or remove it.")
    if any(cells[width:]):
        raise InputError(
            f"{place}: {len(cells)} cells under {width} headers. "
            "Separate all cells by tabs, and give every column a name."
        )


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[_Row]:
    """Rows that hold something, with the line on which each starts."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    for row in reader:
        cells = [cell.strip().strip("\u200b") for cell in row]
        is_remark = cells and cells[0].startswith(_REMARK_STARTS) and not any(cells[1:])
        if any(cells) and not is_remark:
            yield line, list(map(unescaped, cells))
        line = reader.line_num + 1


def _find_header(path: Path, required: Sequence[str]) -> tuple[str, int]:
    """The delimiter, and how many rows come before the header."""
    head, length = [], 0
    for line in islice(read_lines(path), 50 * _HEADER_WITHIN):
        head.append(line)
        if (length := length + len(line)) > limits.LINE_CHARACTERS:
            break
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
        raise _lacks(path, required, rows[start])
    # Regions may be named by whole numbers, but such a row below a title is more likely data.
    if all(_NUMBER.fullmatch(cell) and (start or "." in cell) for cell in rows[start] if cell):
        raise InputError(f"{path} starts with numbers. Add a header that names its columns.")
    return delimiter, start


def _lacks(path: TableSource, required: Sequence[str], header: Sequence[str]) -> InputError:
    return InputError(
        f"{path} needs the columns {listing(required)}, and has: {listing(header)}. Correct its "
        "header."
    )


def _evenly_split(rows: Sequence[Sequence[str]]) -> int:
    """How many rows a delimiter cuts into the typical number of cells, if that is several."""
    width = _typical_width(rows)
    return sum(len(cells) == width for cells in rows) if width > 1 else 0


def _typical_width(rows: Sequence[Sequence[str]]) -> int:
    return sorted(map(len, rows))[len(rows) // 2] if rows else 0


def _with_decimal_points(cells: Sequence[str]) -> list[str]:
    """Respell a column's numbers. A comma is a decimal mark unless the column shows otherwise."""
    cells = [_SPACED_THOUSANDS.sub("", cell.translate(_MINUS)) for cell in cells]
    cells = ["" if cell.lower() in _NO_NUMBER else cell for cell in cells]
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ",."}
    for mark, own in marked.items():
        # A mark that stands twice in a number can only group thousands.
        if any(c.count(mark) > 1 for c in own) and all(map(_GROUPED[mark].fullmatch, own)):
            return [cell.replace(mark, "").replace(",", ".") for cell in cells]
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
