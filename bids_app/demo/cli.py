"""The entry point of ``bvs-fmri-demo``."""

import argparse
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from bids_app import cli
from bids_app.execution.interrupts import run_interruptibly

_N_SUBJECTS = 8


def main(argv: Sequence[str] | None = None) -> int:
    """Simulate a study, analyse it at both levels, and print how well the truth was recovered."""
    return run_interruptibly(partial(_run, argv))


def _run(argv: Sequence[str] | None) -> int:
    parser = argparse.ArgumentParser(
        prog="bvs-fmri-demo",
        description="Simulate a small study with known truth and analyse it, offline.",
    )
    parser.add_argument(
        "output_dir", metavar="OUTPUT_DIR", type=Path, help="gets the folders bids and results"
    )
    folder = parser.parse_args(argv).output_dir.resolve()
    cli.prepare_environment()
    from bids_app.demo.anatomy import mni_anatomy
    from bids_app.demo.recovery import HEADER, recovery_line
    from bids_app.demo.simulate import AMPLITUDE, simulate_study

    study, results = folder / "bids", folder / "results"
    if study.exists() and any(study.iterdir()) and not _is_ours(study):
        parser.error(f"{study} holds other data. Choose another OUTPUT_DIR.")
    print(f"Simulating {_N_SUBJECTS} subjects in {study}", flush=True)
    anatomy = mni_anatomy()
    try:
        subjects = simulate_study(study, anatomy, n_subjects=_N_SUBJECTS)
    except OSError as error:
        parser.error(f"{folder} cannot be written to: {error.strerror}. Choose another OUTPUT_DIR.")

    for level in (["participant"], ["group", "--methods", "bvs", "hdp"]):
        command = [str(study), str(results), *level]
        print("\n$ bvs-fmri", *command, flush=True)
        if code := cli.main(command):
            return code

    top_folders = [f"sub-{subject}" for subject in subjects]
    print(f"\nRecovery of the true regions, whose effect is {AMPLITUDE}% on average\n{HEADER}")
    print(recovery_line("each subject alone (bvs)", results, top_folders, "bvs", anatomy))
    print(recovery_line("subjects fitted jointly (hdp)", results, ["group"], "hdp", anatomy))
    print(recovery_line("group mean (bvs)", results, ["group"], "bvs", anatomy))
    print(f"\nReports: {results / f'{top_folders[0]}.html'}\n         {results / 'group.html'}")
    return 0


def _is_ours(study: Path) -> bool:
    description = study / "derivatives" / "fmriprep" / "dataset_description.json"
    return description.exists() and b"bvs-fmri-demo" in description.read_bytes()
