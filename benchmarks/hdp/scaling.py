"""Time and memory of the group fit as the study grows, from saved summaries to written maps.

Three 3 mm subjects are summarised, and copied with their effects rescaled by up to a fifth. Fits
stop after 10 iterations, unless ``--iterations 300`` lets them converge. The summaries have 48 null
maps to spare the disk. Only one subject's are ever in memory.

    python -m benchmarks.hdp.scaling [--iterations N] [--subjects N ...]
"""

import argparse
import json
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.hdp.pipelines import command, subjects_of
from benchmarks.hdp.studies import write_whole_brain
from benchmarks.measure import measure, print_table
from bvs_core.design import DesignSettings
from bvs_fmri.design.reading import read_design, specify
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles
from bvs_fmri.methods.hdp.summary_file import SummaryFile
from bvs_interfaces.hdp import WaveletSummary

_DISTINCT = 3


def write_summaries(folder, n_subjects):
    write_whole_brain(folder / "bids", _DISTINCT, _DISTINCT)
    (folder / "summaries").mkdir()
    random = np.random.default_rng(0)
    for first, (bold, mask, events, confounds, sidecar) in enumerate(subjects_of(folder / "bids")):
        run = RunFiles(bold, events, confounds, sidecar["RepetitionTime"], sidecar["StartTime"])
        specification = specify(DesignSettings(), RegressorSettings(), ["d=faces-tapping"])
        design = read_design([run], specification)
        inputs = {"design_file": design.save(folder / "design.npz"), "mask_file": mask}
        outputs = (
            WaveletSummary(bold_files=[bold], report=False, null_maps=48, **inputs)
            .run(cwd=folder)
            .outputs
        )
        file = SummaryFile.open(outputs.summary_files[0])
        summary, space = file.read()
        for number in range(first, n_subjects, _DISTINCT):
            factor, curves = np.float32(random.uniform(0.8, 1.2)), summary.curves
            curves = replace(curves, start=curves.start * factor, step=curves.step * factor)
            held = replace(summary, curves=curves)
            copy = replace(file, subject=str(number), held=held, grid=space)
            copy.write(folder / f"summaries/{number:04d}.npz")


def main(folder, sizes, max_iterations):
    write_summaries(folder, max(sizes))
    # Fills the caches of compiled code, as any first run does.
    measure(command("group", folder / "summaries", folder / "warm", 1, 8))
    rows = []
    for size in sizes:
        output = folder / f"fit{size}"
        cost = measure(command("group", folder / "summaries", output, size, max_iterations))
        product = json.loads((output / "bundle.json").read_text())["products"][0]
        iterations = product["metadata"]["Diagnostics"]["Iterations"]
        rows.append([size, iterations, cost.seconds, cost.seconds / size, round(cost.megabytes)])
    print_table(["Subjects", "Iterations", "Seconds", "Seconds per subject", "Peak MB"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--subjects", type=int, nargs="+", default=[20, 200])
    parser.add_argument("--iterations", type=int, default=10)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary), arguments.subjects, arguments.iterations)
