"""Whole-process time and memory of the multi-subject model, beside nilearn's two levels.

python -m benchmarks.hdp.speed [--subjects N]
"""

import argparse
import resource
import sys
import tempfile
from pathlib import Path

from benchmarks.hdp.pipelines import command
from benchmarks.hdp.studies import write_whole_brain
from benchmarks.measure import measure, print_table
from bids_app.demo.anatomy import mni_anatomy
from bids_app.demo.simulate import simulate_study


def app(root, output):
    """One call of the command, which makes the summaries and then fits the group."""
    options = ["--methods", "hdp", "--contrast", "d=faces-tapping"]
    return [sys.executable, "-m", "bids_app", root, output, "group", *options]


def timed(arguments):
    """Wall seconds, processor seconds and peak megabytes."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    cost = measure(arguments)
    return (
        cost.seconds,
        sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before,
        cost.megabytes,
    )


def main(folder, n_subjects):
    small, brain = folder / "small", folder / "brain"
    simulate_study(small, mni_anatomy(9), n_subjects=3, n_runs=1)
    write_whole_brain(brain, n_subjects, n_distinct=min(5, n_subjects))
    # Fills the caches of compiled code, as any first run does.
    measure(app(small, folder / "warm"))
    costs = {
        "nilearn": timed(command("nilearn", brain, folder / "a", "faces-tapping", 1 / 128)),
        f"bvs-fmri, {n_subjects + 1} reports": timed(app(brain, folder / "b")),
    }
    base = costs["nilearn"]
    rows = [
        [name, wall, wall / base[0], processor, processor / base[1], round(megabytes)]
        for name, (wall, processor, megabytes) in costs.items()
    ]
    header = ["Process", "Seconds", "Ratio to nilearn", "Processor seconds", "Their ratio"]
    print_table([*header, "Peak MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, default=20)
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), parser.parse_args().subjects)
