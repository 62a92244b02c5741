"""The default command as a whole process on two cores, beside nilearn's GLM, and its stages.

    python -m benchmarks.bvs.speed [--once] [SUBJECT ...]

The default subjects take about 3 minutes. ``four-runs`` takes about 3 minutes, and 1 more to
write. With ``--once``, each process is run once and not twice.
"""

import os
import re
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from pathlib import Path

from benchmarks.bvs.subjects import cache_folder, subject
from benchmarks.measure import Cost, measure, print_table

REPEATS = 1 if "--once" in sys.argv else 2
TITLES = {
    "localizer": "Real localizer",
    "localizer-2mm": "Real localizer at 2 mm",
    "brain": "Simulated brain",
    "four-runs": "Four runs of slow noise",
    "tenfold-volumes": "Ten times the volumes",
    "tenfold-voxels": "Ten times the voxels",
}
DEFAULT_SUBJECTS = ("localizer", "localizer-2mm", "brain")


@dataclass(frozen=True)
class LoggedCost(Cost):
    """The cost of a command, with its log file and the time at which it was started."""

    log: str
    started: datetime

    def stages(self):
        """Seconds by stage, from this very process. No two overlap, and they add up to its time."""
        took, lines = Counter(), re.findall(r"(?m)^(.{23}) DEBUG (.+) took (\S+) s$", self.log)
        for _, work, seconds in lines:
            took[work] += float(seconds)
        first_end = datetime.strptime(lines[0][0], "%Y-%m-%d %H:%M:%S,%f")
        fitting = took["reading and whitening"] + took["calibration and sampling"]
        stages = {
            "Start-up and checks": (first_end - self.started).total_seconds() - float(lines[0][2]),
            "Design and mask": took["HRFConvolution"] + took["AnalysisMask"],
            "Reading and noise model": took["reading and whitening"],
            "Calibration and sampling": took["calibration and sampling"],
            "Maps, tables and figures": took["Prewhiten"] + took["SpatialBVS"] - fitting,
            "Publishing and report": took["DerivativesWriter"] + took["HTMLReport"],
        }
        rest = self.seconds - sum(stages.values())
        assert min(stages.values()) > 0 and rest > 0, stages
        return stages | {"nipype and exit": rest, "Whole process": self.seconds}


@cache
def environment():
    """Both tools start from compiled bytecode, as they do once installed."""
    variables = dict(os.environ, PYTHONPYCACHEPREFIX=str(cache_folder() / "bytecode"))
    variables.pop("PYTHONDONTWRITEBYTECODE", None)
    # nilearn's linear algebra may use both cores.
    return {name: value for name, value in variables.items() if not name.endswith("_NUM_THREADS")}


def run_app(dataset, *options, cores=2, repeats=REPEATS):
    """The cost of the quickest of some runs, each into a new folder. None may fail to converge."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as output:
            command = [sys.executable, "-m", "bids_app", dataset, output, "participant"]
            variables, started = environment(), datetime.now()
            cost = measure([*command, "--nprocs", cores, *options], variables)
            log = "".join(file.read_text() for file in Path(output).glob("logs/*.log"))
        assert "hit the cap" not in cost.output, cost.output
        costs.append(LoggedCost(**vars(cost), log=log, started=started))
    return min(costs, key=lambda cost: cost.seconds)


def run_nilearn(chosen, repeats=REPEATS):
    with tempfile.TemporaryDirectory() as output:
        costs = [measure(chosen.nilearn_command(output), environment()) for _ in range(repeats)]
    return min(costs, key=lambda cost: cost.seconds)


def warm_up():
    """Compile the kernels, those of a shared noise model too, and both tools' bytecode."""
    small = subject("small")
    for model in ("ar1", "arma11-shared"):
        run_app(small.root, "--noise-model", model, repeats=1)
    run_nilearn(small, repeats=1)


def compare(title, costs):
    """Print costs beside the first."""
    first = next(iter(costs.values()))
    rows = [
        [
            name,
            f"{cost.seconds:.1f}",
            f"{cost.seconds / first.seconds:.2f}",
            f"{cost.megabytes:.0f}",
            f"{cost.megabytes / first.megabytes:.2f}",
        ]
        for name, cost in costs.items()
    ]
    print_table([title, "Seconds", "Ratio", "Peak MB", "Ratio"], rows)


def print_stages(costs):
    """Print the stages of commands side by side."""
    columns = [cost.stages() for cost in costs.values()]
    rows = [[stage, *(f"{each[stage]:.1f}" for each in columns)] for stage in columns[0]]
    print_table(["Seconds", *costs], rows)


def main(names):
    subjects = {TITLES[name]: subject(name) for name in names}
    warm_up()
    rows, costs = [], {}
    for title, chosen in subjects.items():
        nilearn, costs[title] = run_nilearn(chosen), run_app(chosen.root)
        row = [title, chosen.describe()]
        for measured, digits in (("seconds", 1), ("megabytes", 0)):
            theirs, ours = getattr(nilearn, measured), getattr(costs[title], measured)
            row += [f"{theirs:.{digits}f}", f"{ours:.{digits}f}", f"{ours / theirs:.2f}"]
        rows.append(row)
    header = ["nilearn, s", "bvs-fmri, s", "Ratio", "nilearn, MB", "bvs-fmri, MB", "Ratio"]
    print_table(["Subject", "Size", *header], rows)
    print_stages(costs)


if __name__ == "__main__":
    main([word for word in sys.argv[1:] if word != "--once"] or DEFAULT_SUBJECTS)
