"""Whole processes beside nilearn's GLM, and where the time goes. About 3 minutes on two cores.

With ``--once``, each process is run once and not twice.
"""

import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib

from benchmarks import peer, planted
from benchmarks.bvs.brain import REPETITION_TIME, write_brain
from benchmarks.datasets import real_data
from benchmarks.measure import measure, print_table
from bvs_core.bvs import fit_bvs
from bvs_core.design import DesignSettings
from bvs_core.noise import pool_runs, prewhiten
from bvs_interfaces.design.reading import read_design, specify
from bvs_interfaces.design.settings import RegressorSettings
from bvs_interfaces.design.specification import RunFiles
from bvs_interfaces.space import load_space
from bvs_interfaces.space.runs import RunReader
from bvs_interfaces.stage.bundle import Bundle

REPEATS = 1 if "--once" in sys.argv else 2


def run_app(dataset, *options, cores=2, repeats=REPEATS):
    """The cost of the quickest of some runs, each into a new folder. None may fail to converge."""
    costs = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as output:
            command = [sys.executable, "-m", "bids_app", dataset, output, "participant"]
            costs.append(measure([*command, "--nprocs", cores, *options]))
        assert "hit the cap" not in costs[-1].output, costs[-1].output
    return min(costs, key=lambda cost: cost.seconds)


def run_peer(*arguments):
    costs = [measure(peer.command(*arguments)) for _ in range(REPEATS)]
    return min(costs, key=lambda cost: cost.seconds)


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


def stages(brain, total):
    """Seconds of the main stages on two threads. The rest of the process is by difference."""
    seconds = {"start-up and planning (`--dry-run`)": run_app(brain.root, "--dry-run").seconds}

    def timed(name, function, *arguments, **keywords):
        for _ in range(2):
            start = time.perf_counter()
            result = function(*arguments, **keywords)
            seconds[name] = time.perf_counter() - start
        return result

    files = RunFiles(brain.bold, brain.events, brain.confounds, REPETITION_TIME)
    design = read_design([files], specify(DesignSettings(), RegressorSettings()), [])
    space, first = load_space(brain.mask), design.runs[0]
    reader = RunReader(space, Bundle("noise", brain.bold.parent))
    run = timed("reading", reader.read, brain.bold, first.kept)
    pooled = pool_runs([timed("whitening", prewhiten, run.data, first, n_threads=2)])
    fits = timed(
        "calibration and sampling", fit_bvs, pooled, design.contrasts, space.graph(), n_threads=2
    )
    seconds["the rest: further imports, maps, figures, report"] = total - sum(seconds.values())
    print_table(["Stage", "Seconds"], [(name, f"{value:.2f}") for name, value in seconds.items()])
    convergence = fits[0].convergence
    print(f"{convergence.iterations} iterations; largest error {convergence.max_mcse:.3f}\n")


def real_run(folder):
    root, run = real_data("studyforrest"), planted.localizer()
    nib.save(nib.Nifti1Image(run.mask.astype("u1"), run.affine), folder / "mask.nii.gz")
    bold, events = (next(root.rglob(f"sub-*{end}")) for end in ("bold.nii.gz", "events.tsv"))
    costs = {
        "nilearn, six conditions": run_peer(bold, folder / "mask.nii.gz", events, 2, folder),
        "bvs-fmri, six conditions": run_app(root),
        "bvs-fmri, one contrast": run_app(root, "--contrast", "places=house+scene-face-body"),
    }
    compare("studyforrest", costs)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        brain = write_brain(folder / "bids")
        run_app(brain.root, repeats=1)  # compiles the kernels
        arguments = brain.bold, brain.mask, brain.events, REPETITION_TIME, folder, brain.confounds
        costs = {
            "nilearn": run_peer(*arguments),
            "bvs-fmri": run_app(brain.root),
            "bvs-fmri, one core": run_app(brain.root, cores=1),
            "bvs-fmri, `--noise-model ar1-bayes`": run_app(
                brain.root, "--noise-model", "ar1-bayes"
            ),
        }
        compare(f"{brain.n_voxels:,} voxels, 300 volumes", costs)
        stages(brain, costs["bvs-fmri"].seconds)
        real_run(folder)


if __name__ == "__main__":
    main()
