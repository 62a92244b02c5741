"""The README's table of headline figures, which repeats some of ``docs/benchmarks/bvs.md``."""

import re
from pathlib import Path

from benchmarks.runner.pages import BenchmarkError, cells_of, tables_in

PAGE = Path("docs/benchmarks/bvs.md")


def headline_table(page: str) -> str:
    """The table, from the text of the page."""
    rows = [_row(page, "acquired", shape, "1%") for shape in ("balls", "sheets")]
    # Such a cell is "0.91 (4.1%)".
    ours, theirs = ([re.findall(r"[\d.]+%?", row[tool]) for row in rows] for tool in (2, 3))
    dice, false = (["; ".join(cell[i] for cell in tool) for tool in (ours, theirs)] for i in (0, 1))
    _, _, their_s, our_s, _, their_mb, our_mb, _ = _row(page, "Subject", "Simulated brain")
    return "\n".join(
        [
            "| | bvs-fmri | nilearn |",
            "|---|---|---|",
            "| Dice for 1% activations added to a real run: balls; thin sheets "
            f"| {dice[0]} | {dice[1]}, at its best smoothing |",
            f"| False discoveries there, at a rate of 0.05 | {false[0]} | {false[1]} |",
            "| A 2 mm brain, 300 volumes, 3 conditions: time; memory "
            f"| {_cost(our_s, our_mb)}, with calibration and the report "
            f"| {_cost(their_s, their_mb)} |",
        ]
    )


def update_headline(root: Path) -> None:
    """Replace the README's first table."""
    readme = root / "README.md"
    text = readme.read_text()
    readme.write_text(text.replace(tables_in(text)[0], headline_table((root / PAGE).read_text())))


def _row(page: str, corner: str, *start: str) -> list[str]:
    """The row that starts with these cells, in a table whose header starts with ``corner``."""
    for header, *rows in map(cells_of, tables_in(page)):
        for row in rows:
            if header[0] == corner and row[: len(start)] == list(start):
                return row
    raise BenchmarkError(
        f"The README repeats the row {', '.join(start)} of the table {corner}, which {PAGE} "
        "lacks. Change benchmarks/runner/headline.py to match the page."
    )


def _cost(seconds: str, megabytes: str) -> str:
    return f"{seconds} s; {float(megabytes) / 1000:.1f} GB"
