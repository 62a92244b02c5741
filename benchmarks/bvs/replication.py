"""Odd against even runs of the Haxby slice, beside nilearn's GLM. About 20 seconds."""

from itertools import combinations

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import peer
from benchmarks.datasets import real_data
from benchmarks.measure import print_table
from benchmarks.planted import dice
from bvs_core.bvs import fit_bvs
from bvs_core.decisions import DecisionRule
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import pool_runs, prewhiten

REPETITION_TIME = 2.5


def haxby_files():
    """The BOLD, mask, events and confounds files, each a list with one item per run."""
    patterns = "preproc_bold.nii.gz", "brain_mask.nii.gz", "events.tsv", "confounds_timeseries.tsv"
    return [sorted(real_data("haxby").rglob(f"sub-*{pattern}")) for pattern in patterns]


def load():
    bolds, masks, events, confounds = haxby_files()
    mask = np.all([nib.load(file).get_fdata() > 0 for file in masks], axis=0)
    series, designs = [], []
    for bold, timing, motion in zip(bolds, events, confounds, strict=True):
        values = nib.load(bold).get_fdata(dtype=np.float32)[mask].T
        series.append(100 * values / values.mean(axis=0))
        trials = pd.read_csv(timing, sep="\t").groupby("trial_type")
        conditions = [Condition.of(name, rows.onset, rows.duration) for name, rows in trials]
        columns = {name: pd.read_csv(motion, sep="\t")[name].to_numpy() for name in peer.MOTION}
        times = REPETITION_TIME * np.arange(len(values))
        designs.append(build_design(conditions, times, confounds=columns))
    return series, designs, mask, nib.load(bolds[0]).affine


def decisions(series, designs, mask, affine, contrasts):
    """Each method's (n_contrasts, n_voxels) signed decisions."""
    graph = NeighbourGraph.from_mask(mask, 6, nib.affines.voxel_sizes(affine))
    pooled = pool_runs([prewhiten(*run) for run in zip(series, designs, strict=True)])
    fits = fit_bvs(pooled, contrasts, graph)
    rules = {"bvs": DecisionRule(), "bvs, FDR 0.05": DecisionRule(fdr=0.05)}
    found = {name: [rule.decide(f.ppi, f.effect) for f in fits] for name, rule in rules.items()}
    vectors = np.array([contrast.vector(designs[0].names) for contrast in contrasts])
    for fwhm in (0, 4, 6):
        smooth = [peer.smoothed(run, mask, affine, fwhm) for run in series]
        scores = peer.z_scores(smooth, designs, vectors)
        found[f"nilearn, {fwhm} mm"] = [np.sign(z) * peer.discoveries(z) for z in scores]
        if not fwhm:
            # Dice rises with the size of a map, so compare the two rankings at one size as well.
            ranks = np.argsort(np.argsort(-np.abs(scores)))
            sizes = np.count_nonzero(found["bvs"], axis=1, keepdims=True)
            found["nilearn, 0 mm, as many voxels as bvs"] = np.sign(scores) * (ranks < sizes)
    return {name: np.array(maps) for name, maps in found.items()}


def main():
    series, designs, mask, affine = load()
    names = designs[0].names
    pairs = [Contrast(f"{a}-{b}", {a: 1, b: -1}) for a, b in combinations(names, 2)]
    contrasts = pairs + [Contrast(name, {name: 1}) for name in names]
    odd, even = (decisions(series[h::2], designs[h::2], mask, affine, contrasts) for h in (0, 1))
    groups = {
        "house - face": [[pair.name for pair in pairs].index("face-house")],
        f"all {len(pairs)} pairs of categories": slice(len(pairs)),
        f"all {len(names)} categories against rest": slice(len(pairs), None),
    }
    rows = []
    for label, chosen in groups.items():
        cells = []
        for name in odd:
            halves = [np.array([half[name][chosen] == s for s in (1, -1)]) for half in (odd, even)]
            size = np.mean([half.sum() / half.shape[1] for half in halves])
            cells.append(f"{dice(*halves):.2f} ({size:.0f})")
        rows.append([label, *cells])
    print(f"Dice between halves, signs matching (active voxels per map, of {mask.sum()})\n")
    print_table(["Contrasts", *odd], rows)


if __name__ == "__main__":
    main()
