"""Whole processes beside nilearn's GLM, effective samples per second, and a 2 mm brain's memory.

python -m benchmarks.gmrf.speed [localizer] [brain]
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks import peer, planted
from benchmarks.bvs.brain import CONDITIONS, write_brain
from benchmarks.datasets import real_data
from benchmarks.measure import measure, print_table
from bvs_core.design import build_design
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten

SAMPLERS = ("approximate", "exact")
PLACES = {"house": 1, "scene": 1, "face": -1, "body": -1}
CORES = 2


def run_app(dataset, sampler, *options):
    """The cost of one run that maps one contrast, and its iterations."""
    with tempfile.TemporaryDirectory() as output:
        command = [sys.executable, "-m", "bids_app", dataset, output, "participant"]
        method = ["--methods", "gmrf", "--gmrf-sampler", sampler, "--nprocs", CORES]
        cost = measure([*command, *method, *options])
        (sidecar,) = Path(output).rglob("*_stat-effect_desc-gmrf_statmap.json")
        diagnostics = json.loads(sidecar.read_text())["Diagnostics"]
    assert not diagnostics["HitCap"], cost.output
    return cost, diagnostics["Iterations"]


def sampling_rates():
    """Time the samplers alone. This also leaves their kernels compiled."""
    run, rows = planted.localizer(), []
    design = build_design(run.conditions, run.frame_times)
    pooled = pool_runs([prewhiten(run.series, design, NoiseSettings())])
    estimate, graph = pooled.contrast([PLACES.get(name, 0) for name in pooled.names]), run.graph()
    fit_gmrf(estimate, graph, GMRFSettings(burn_in=0, min_iterations=8, max_iterations=8))
    for sampler in SAMPLERS:
        start = time.perf_counter()
        fit = fit_gmrf(estimate, graph, GMRFSettings(sampler=sampler), n_threads=CORES)
        seconds = time.perf_counter() - start
        sizes = [*np.percentile(fit.effective_size, [50, 1, 0])]
        sizes.append(fit.as_metadata()["TauEffectiveSize"])
        rows.append([sampler, seconds, *(size / seconds for size in sizes)])
    header = ["Sampler", "Seconds", "ESS/s, median voxel", "1st percentile", "Worst voxel", "tau"]
    print_table(header, rows)


def localizer(folder):
    sampling_rates()
    root, run = real_data("studyforrest"), planted.localizer()
    nib.save(nib.Nifti1Image(run.mask.astype("u1"), run.affine), folder / "mask.nii.gz")
    bold, events = (next(root.rglob(f"sub-*{end}")) for end in ("bold.nii.gz", "events.tsv"))
    command = peer.command(bold, folder / "mask.nii.gz", events, run.repetition_time, folder)
    above = min((measure(command) for _ in range(2)), key=lambda cost: cost.seconds)
    rows = [["nilearn", above.seconds, "", f"{above.megabytes:.0f}", ""]]
    for sampler in SAMPLERS:
        cost, iterations = run_app(root, sampler, "--contrast", "places=house+scene-face-body")
        ratio = cost.seconds / above.seconds
        rows.append([sampler, cost.seconds, ratio, f"{cost.megabytes:.0f}", iterations])
        above = cost
    print_table(["Process", "Seconds", "Ratio to the row above", "Peak MB", "Iterations"], rows)


def brain(folder):
    simulated = write_brain(folder / "bids")
    rows = []
    for sampler in SAMPLERS:
        cost, iterations = run_app(simulated.root, sampler, "--contrast", f"first={CONDITIONS[0]}")
        rows.append([sampler, f"{cost.seconds:.0f}", f"{cost.megabytes:.0f}", iterations])
    print_table([f"{simulated.n_voxels:,} voxels", "Seconds", "Peak MB", "Iterations"], rows)


if __name__ == "__main__":
    benchmarks = {"localizer": localizer, "brain": brain}
    for chosen in sys.argv[1:] or benchmarks:
        with tempfile.TemporaryDirectory() as name:
            benchmarks[chosen](Path(name))
