"""The benchmark commands of a Markdown page, and the tables that belong to them.

A table belongs to the last command above it. Commands with no table between them share the
tables that follow. Outside ``docs/benchmarks``, a command's tables end at the next heading.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path

MARKER = "<!-- not a benchmark -->"

_TABLE = r"^\|.*\n\|[-:| ]+\|[ \t]*$(?:\n\|.*)*"
_PIECES = re.compile(
    rf"(?P<marked>^{MARKER}\n+{_TABLE})"
    rf"|(?P<table>{_TABLE})"
    r"|python -m benchmarks\.(?P<command>[^`#\n]+)"
    r"|(?P<tests>`pytest )"
    r"|(?P<heading>^#+ )",
    re.MULTILINE,
)


class BenchmarkError(Exception):
    """A benchmark cannot be run, or its tables cannot be placed."""


@dataclass
class Benchmark:
    """Commands, without their ``python -m benchmarks.``, and where the page has their tables."""

    page: Path
    commands: list[str] = field(default_factory=list)
    spans: list[tuple[int, int]] = field(default_factory=list)

    @property
    def name(self) -> str:
        return " and ".join(self.commands)


def read_page(page: Path) -> list[Benchmark]:
    """A page's benchmarks. On a page of benchmarks, a table that belongs to none is an error."""
    text, of_benchmarks = page.read_text(), page.parent.name == "benchmarks"
    found: list[Benchmark] = []
    current, about_tests = None, False
    for piece in _PIECES.finditer(text):
        if piece.lastgroup == "heading":
            current, about_tests = (current if of_benchmarks else None), False
        elif piece.lastgroup == "tests":
            about_tests = True
        elif piece.lastgroup == "command":
            if current is None or current.spans:
                found.append(current := Benchmark(page))
            current.commands.append(" ".join(piece["command"].split()))
        elif piece.lastgroup == "table" and current:
            current.spans.append(piece.span())
        elif piece.lastgroup == "table" and of_benchmarks and not about_tests:
            line = text.count("\n", 0, piece.start()) + 1
            raise BenchmarkError(
                f"{page}:{line}: this table has no command. Name the benchmark that prints it "
                f"above it, or put {MARKER} on the line before it."
            )
    return found


def read_docs(root: Path) -> list[Benchmark]:
    """The benchmarks of every page under ``docs``."""
    return [each for page in sorted((root / "docs").rglob("*.md")) for each in read_page(page)]


def tables_in(output: str) -> list[str]:
    """The Markdown tables in what a command printed."""
    return re.findall(_TABLE, output, re.MULTILINE)


def replace_tables(benchmark: Benchmark, printed: list[str]) -> list[str]:
    """Put the printed tables in the page, and return a note on each that changed.

    The page is read again, since it may have been edited while the benchmark ran.
    """
    page = benchmark.page
    same = [each for each in read_page(page) if each.commands == benchmark.commands]
    if len(same) != 1:
        raise BenchmarkError(f"{page} must name {benchmark.name} once, not {len(same)} times.")
    text, spans = page.read_text(), same[0].spans
    old = [text[start:end] for start, end in spans]
    if len(printed) != len(old):
        raise BenchmarkError(
            "\n".join(
                [
                    f"{benchmark.name} printed {len(printed)} tables, and {page} has {len(old)} "
                    "below it. Paste in a table that has no place, or remove one that is no longer "
                    f"printed. Put {MARKER} above one that no benchmark prints.",
                    *(f"  printed:     {table.splitlines()[0]}" for table in printed),
                    *(f"  in the page: {table.splitlines()[0]}" for table in old),
                ]
            )
        )
    new = _in_order_of(old, printed)
    for (start, end), table in reversed(list(zip(spans, new, strict=True))):
        text = text[:start] + table + text[end:]
    page.write_text(text)
    return [
        f"{after.splitlines()[0]}: "
        + ("new figures" if cells_of(after)[0] == cells_of(before)[0] else "NEW COLUMNS")
        for before, after in zip(old, new, strict=True)
        if cells_of(after) != cells_of(before)
    ]


def _in_order_of(old: list[str], printed: list[str]) -> list[str]:
    """A printed table takes the place of one with its header. The others go in order."""
    left, placed = list(printed), {}
    for place, table in enumerate(old):
        alike = [each for each in left if cells_of(each)[0] == cells_of(table)[0]]
        if alike:
            placed[place] = alike[0]
            left.remove(alike[0])
    return [placed.get(place) or left.pop(0) for place in range(len(old))]


def cells_of(table: str) -> list[list[str]]:
    """The header's cells, and each row's."""
    header, _, *rows = table.splitlines()
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in (header, *rows)]
