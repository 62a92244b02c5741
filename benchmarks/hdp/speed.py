"""Whole-process time and memory of the multi-subject model, beside nilearn's two levels.

python -m benchmarks.hdp.speed [--subjects N]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.hdp.pipelines import command
from benchmarks.hdp.studies import write_table_one, write_whole_brain
from benchmarks.measure import measure, print_table


def app(root, output, *options):
    """One call of the command, which makes the summaries and then fits the group."""
    return [sys.executable, "-m", "bids_app", root, output, "group", "--methods", "hdp", *options]


def rows(study, commands):
    costs = {name: measure(arguments) for name, arguments in commands.items()}
    return [
        [study, name, cost.seconds, cost.seconds / costs["nilearn"].seconds, round(cost.megabytes)]
        for name, cost in costs.items()
    ]


def main(folder, n_subjects):
    small, brain = folder / "small", folder / "brain"
    write_table_one(small)
    write_whole_brain(brain, n_subjects, n_distinct=min(5, n_subjects))
    # Fills the caches of compiled code, as any first run does.
    measure(command("interfaces", small, folder / "warm", "task", 0))

    paper = ["--high-pass", "0", "--hdp-delay-range", "0", "8", "--hdp-slab-variance", "5"]
    on_small = {
        "nilearn": command("nilearn", small, folder / "a", "task", 0),
        "hdp interfaces, no reports": command("interfaces", small, folder / "b", "task", 0),
        "bvs-fmri, 31 reports": app(small, folder / "c", *paper),
    }
    on_brain = {
        "nilearn": command("nilearn", brain, folder / "d", "faces-tapping", 1 / 128),
        f"bvs-fmri, {n_subjects + 1} reports": app(
            brain, folder / "e", "--contrast", "d=faces-tapping"
        ),
    }
    table = rows("Table 1", on_small) + rows(f"3 mm, {n_subjects} subjects", on_brain)
    print_table(["Study", "Process", "Seconds", "Ratio to nilearn", "Peak MB"], table)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=20)
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().subjects)
