"""The README's table of headline figures, which repeats some of two pages of benchmarks."""

from pathlib import Path

from benchmarks.runner.pages import BenchmarkError, cells_of, tables_in

PAGES = (Path("docs/benchmarks/response.md"), Path("docs/benchmarks/bvs.md"))
_CONTRAST = "objects - noise"


def headline_table(root: Path) -> str:
    """The table, from the pages of a checkout."""
    real, page = ((root / each).read_text() for each in PAGES)
    ours, theirs = (_row(real, "pictures", _CONTRAST, tool) for tool in ("bvs", "nilearn, 0 mm"))
    _, _, their_s, our_s, _, their_mb, our_mb, _ = _row(page, "Subject", "Simulated brain")
    return "\n".join(
        [
            "| | bvs-fmri | nilearn |",
            "|---|---|---|",
            "| One real run, objects against noise: voxels that three other runs confirm "
            f"| {ours[3]} of {ours[2]} | {theirs[3]} of {theirs[2]} |",
            f"| The same, if nilearn marks as many voxels as we do | {ours[5]} | {theirs[5]} |",
            f"| Marked voxels whose sign the other runs reverse | {ours[4]} | {theirs[4]} |",
            "| A 2 mm brain, 300 volumes, 3 conditions: time; memory "
            f"| {_cost(our_s, our_mb)}, with calibration and the report "
            f"| {_cost(their_s, their_mb)} |",
        ]
    )


def update_headline(root: Path) -> None:
    """Replace the README's first table."""
    readme = root / "README.md"
    text = readme.read_text()
    readme.write_text(text.replace(tables_in(text)[0], headline_table(root)))


def _row(page: str, corner: str, *start: str) -> list[str]:
    """The row that starts with these cells, in a table whose header starts with ``corner``."""
    for header, *rows in map(cells_of, tables_in(page)):
        for row in rows:
            if header[0] == corner and row[: len(start)] == list(start):
                return row
    raise BenchmarkError(
        f"The README repeats the row {', '.join(start)} of the table {corner}, which its page "
        "lacks. Change benchmarks/runner/headline.py to match the page."
    )


def _cost(seconds: str, megabytes: str) -> str:
    return f"{seconds} s; {float(megabytes) / 1000:.1f} GB"
