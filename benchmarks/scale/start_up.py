"""One subject of a 1,000-subject dataset against one of a 10-subject dataset."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.measure import measure, print_table
from benchmarks.scale.studies import APP, small_study

_SIZES = (10, 1000)
_REPEATS = 3
_ONE_SUBJECT = ("participant", "--participant-label", "07", "--nprocs", "1")
_STAGES = {"start-up (`--dry-run`)": ["--dry-run"], "the whole fit": []}


def main() -> None:
    """Print the medians of runs that alternate between the datasets."""
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        studies = {size: small_study(folder / str(size), size) for size in _SIZES}
        measure([*APP, studies[_SIZES[0]], folder / "warm-up", *_ONE_SUBJECT])
        for stage, options in _STAGES.items():
            seconds: dict[int, list[float]] = {size: [] for size in _SIZES}
            for _ in range(_REPEATS):
                for size, study in studies.items():
                    command = [*APP, study, tempfile.mkdtemp(dir=folder), *_ONE_SUBJECT, *options]
                    seconds[size].append(measure(command).seconds)
            small, large = (median(seconds[size]) for size in _SIZES)
            rows.append((stage, small, large, large / small))
    print_table(["One subject", *(f"Of {size:,} (s)" for size in _SIZES), "Ratio"], rows)


if __name__ == "__main__":
    main()
