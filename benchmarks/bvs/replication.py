"""Odd against even runs of the Haxby slice, beside nilearn's GLM. About a minute.

The events of this dataset come about 5 s later than the response implies. They are used as given.
"""

from itertools import combinations

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import peer
from benchmarks.datasets import real_data
from benchmarks.measure import print_table
from benchmarks.planted import dice
from benchmarks.response.fitting import learned_designs
from bvs_core.bvs import fit_bvs
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import pool_runs, prewhiten

REPETITION_TIME = 2.5
CLEAR_Z = 4.5


def haxby_files():
    """The BOLD, mask, events and confounds files, each a list with one item per run."""
    patterns = "preproc_bold.nii.gz", "brain_mask.nii.gz", "events.tsv", "confounds_timeseries.tsv"
    return [sorted(real_data("haxby").rglob(f"sub-*{pattern}")) for pattern in patterns]


def load(start=0.0):
    bolds, masks, events, confounds = haxby_files()
    mask = np.all([nib.load(file).get_fdata() > 0 for file in masks], axis=0)
    series, designs = [], []
    for bold, timing, motion in zip(bolds, events, confounds, strict=True):
        values = nib.load(bold).get_fdata(dtype=np.float32)[mask].T
        series.append(100 * values / values.mean(axis=0))
        trials = pd.read_csv(timing, sep="\t").groupby("trial_type")
        conditions = [Condition.of(name, rows.onset, rows.duration) for name, rows in trials]
        columns = {name: pd.read_csv(motion, sep="\t")[name].to_numpy() for name in peer.MOTION}
        times = start + REPETITION_TIME * np.arange(len(values))
        designs.append(build_design(conditions, times, confounds=columns))
    return series, designs, mask, nib.load(bolds[0]).affine


def decisions(series, designs, mask, affine, contrasts):
    """Each method's (n_contrasts, n_voxels) signed decisions."""
    graph = NeighbourGraph.from_mask(mask, 6, nib.affines.voxel_sizes(affine))
    fits, found = {"bvs": learned_designs(series, designs, graph)[1], "bvs, canonical": designs}, {}
    for name, own in fits.items():
        pooled = pool_runs([prewhiten(*run) for run in zip(series, own, strict=True)])
        found[name] = np.array([each.decide() for each in fit_bvs(pooled, contrasts, graph)])
    vectors = np.array([contrast.vector(designs[0].names) for contrast in contrasts])
    for fwhm in (0, 6):
        smooth = [peer.smoothed(run, mask, affine, fwhm) for run in series]
        scores = peer.z_scores(smooth, designs, vectors)
        found[f"nilearn, {fwhm} mm"] = np.array([np.sign(z) * peer.discoveries(z) for z in scores])
    return found


def agreement(first, second):
    halves = [np.array([half == sign for sign in (1, -1)]) for half in (first, second)]
    return f"{dice(*halves):.2f} ({np.sum(halves) / (2 * len(first)):.0f})"


def compare(series, designs, mask, affine):
    names = designs[0].names
    pairs = [Contrast(f"{a}-{b}", {a: 1, b: -1}) for a, b in combinations(names, 2)]
    odd, even = (decisions(series[h::2], designs[h::2], mask, affine, pairs) for h in (0, 1))
    # With every other run negated, the halves' effects cancel, and any discovery is false.
    opposed = [200 - run if index % 2 else run for index, run in enumerate(series)]
    null = decisions(opposed, designs, mask, affine, pairs)
    places = [[pair.name for pair in pairs].index("face-house")]
    rows = [
        [
            name,
            agreement(odd[name][places], even[name][places]),
            agreement(odd[name], even[name]),
            null[name].any(axis=1).sum(),
        ]
        for name in odd
    ]
    header = ["house - face", f"All {len(pairs)} pairs", "Pairs with a discovery in odd - even"]
    print_table(["Halves", *header], rows)


def pooled_table(series, designs, mask, affine):
    """All runs together: the share of nilearn's clear voxels that are found, with their sign."""
    contrast = Contrast("c", {"house": 1, "face": -1})
    found, rows = decisions(series, designs, mask, affine, [contrast]), []
    graph = NeighbourGraph.from_mask(mask, 6, nib.affines.voxel_sizes(affine))
    oracles = {
        "volumes at their start": load()[1],
        "volumes at their middle": designs,
        "the learned response": learned_designs(series, designs, graph)[1],
    }
    for label, own in oracles.items():
        z = peer.z_scores(series, own, contrast.vector(own[0].names))
        clear = np.abs(z) > CLEAR_Z
        shares = (
            np.mean(found[n][0][clear] == np.sign(z[clear])) for n in ("bvs", "bvs, canonical")
        )
        rows.append([label, clear.sum(), *(f"{share:.2f}" for share in shares)])
    print_table(["nilearn with", "Clear voxels", "Found by bvs", "By bvs, canonical"], rows)


def main():
    study = load(REPETITION_TIME / 2)
    print("Dice between halves, signs matching (active voxels per map)\n")
    compare(*study)
    pooled_table(*study)


if __name__ == "__main__":
    main()
