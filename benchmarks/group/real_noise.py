"""The second-level model on Haxby's twelve runs, which stand in as subjects.

python -m benchmarks.group.real_noise [DRAWS]
"""

import sys

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks.datasets import real_data
from benchmarks.measure import print_table
from benchmarks.peer import MOTION, smoothed
from bvs_core.design import Condition, build_design, parse_contrast
from bvs_core.graph import NeighbourGraph
from bvs_core.group import GroupSettings, fit_group
from bvs_core.noise import pool_runs, prewhiten

CONTRAST = parse_contrast("places=house-face")
REPETITION_TIME = 2.5


def first_level(fwhm):
    """The graph, each run's estimate, and that of the pooled runs."""
    root = real_data("haxby")
    mask = nib.load(next(root.rglob("*_mask.nii*"))).get_fdata() > 0
    patterns = "*preproc_bold.nii*", "*_events.tsv", "*confounds*.tsv"
    runs = []
    for bold, events, confounds in zip(*(sorted(root.rglob(p)) for p in patterns), strict=True):
        image = nib.load(bold)
        series = image.get_fdata(dtype=np.float32)[mask].T
        series = smoothed(100 * series / series.mean(axis=0), mask, image.affine, fwhm)
        trials = pd.read_csv(events, sep="\t").groupby("trial_type")
        design = build_design(
            [Condition.of(name, rows.onset, rows.duration) for name, rows in trials],
            np.arange(len(series)) * REPETITION_TIME,
            confounds=dict(pd.read_csv(confounds, sep="\t")[MOTION].items()),
        )
        runs.append(prewhiten(series, design))
    pools = [*(pool_runs([run]) for run in runs), pool_runs(runs)]
    *single, pooled = (pool.contrast(CONTRAST.vector(pool.names)) for pool in pools)
    return NeighbourGraph.from_mask(mask), single, pooled


def main(draws=40):
    rows = []
    for fwhm in (0, 6):
        graph, single, pooled = first_level(fwhm)
        effects, variances = np.array([(e.effect, e.variance) for e in single]).swapaxes(0, 1)
        reference = pooled.effect / np.sqrt(pooled.variance)
        for sparsity in ("auto", "adaptive"):
            rng = np.random.default_rng(0)
            halves = [rng.permutation(np.arange(12) % 2) for _ in range(int(draws))]
            designs = [np.ones((12, 1)), *(np.column_stack([np.ones(12), h]) for h in halves)]
            settings = GroupSettings(group_sparsity=sparsity)
            fits = [
                fit_group(effects, variances, x, {"c": np.eye(x.shape[1])[-1]}, graph, settings)
                for x in designs
            ]
            mean, *nulls = (fit.selections[0].decide() for fit in fits)
            shares = np.mean(np.abs(nulls), axis=1)
            found = [f"{fits[0].correlation:.2f}", np.abs(mean).sum(), (mean * reference > 2).sum()]
            null = [f"{np.median(shares):.1%}", f"{shares.max():.1%}", np.count_nonzero(shares)]
            rows.append([fwhm, sparsity, *found, *null])
    header = ["Smoothing, mm", "Sparsity", "Correlation", "Active", "Of those, pooled t > 2"]
    print_table([*header, "Halves: median active", "largest", f"maps with any, of {draws}"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
