"""100 small subjects against 10, in one call of the command."""

import argparse
import tempfile
from pathlib import Path

from benchmarks.measure import measure, print_table
from benchmarks.scale.studies import APP, small_study


def main() -> None:
    """Print the time and the peak memory of each study, and their ratios."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--nprocs", default="2", help="passed on to bvs-fmri (default: 2)")
    parser.add_argument("--sizes", nargs=2, type=int, default=(10, 100), help="numbers of subjects")
    chosen = parser.parse_args()
    options = ["participant", "--nprocs", chosen.nprocs]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # The first, of one subject, fills the caches.
        _, small, large = (
            measure([*APP, small_study(folder / f"in-{n}", n), folder / f"out-{n}", *options])
            for n in (1, *chosen.sizes)
        )
    print_table(
        ["", *(f"{size} subjects" for size in chosen.sizes), "Ratio"],
        [
            ("Seconds", small.seconds, large.seconds, large.seconds / small.seconds),
            ("Peak MB", small.megabytes, large.megabytes, large.megabytes / small.megabytes),
        ],
    )


if __name__ == "__main__":
    main()
