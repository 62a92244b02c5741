"""Odd against even runs of the Haxby slice, beside nilearn's GLM. About a minute.

The events of this dataset come about 5 s later than the response implies, so the halves are
compared with the onsets as given, and with the onsets moved.
"""

from itertools import combinations

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import peer
from benchmarks.datasets import real_data
from benchmarks.measure import print_table
from benchmarks.planted import dice
from bvs_core.bvs import fit_bvs
from bvs_core.calibration import CalibrationSettings
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten

REPETITION_TIME = 2.5
SHIFTS = (0.0, -5.0)


def haxby_files():
    """The BOLD, mask, events and confounds files, each a list with one item per run."""
    patterns = "preproc_bold.nii.gz", "brain_mask.nii.gz", "events.tsv", "confounds_timeseries.tsv"
    return [sorted(real_data("haxby").rglob(f"sub-*{pattern}")) for pattern in patterns]


def load(shift=0.0):
    bolds, masks, events, confounds = haxby_files()
    mask = np.all([nib.load(file).get_fdata() > 0 for file in masks], axis=0)
    series, designs = [], []
    for bold, timing, motion in zip(bolds, events, confounds, strict=True):
        values = nib.load(bold).get_fdata(dtype=np.float32)[mask].T
        series.append(100 * values / values.mean(axis=0))
        trials = pd.read_csv(timing, sep="\t").groupby("trial_type")
        conditions = [
            Condition.of(name, rows.onset + shift, rows.duration) for name, rows in trials
        ]
        columns = {name: pd.read_csv(motion, sep="\t")[name].to_numpy() for name in peer.MOTION}
        times = REPETITION_TIME * np.arange(len(values))
        designs.append(build_design(conditions, times, confounds=columns))
    return series, designs, mask, nib.load(bolds[0]).affine


def decisions(series, designs, mask, affine, contrasts):
    """Each method's (n_contrasts, n_voxels) signed decisions."""
    graph = NeighbourGraph.from_mask(mask, 6, nib.affines.voxel_sizes(affine))
    fits = {
        "bvs": (None, None),
        "bvs, AR(1), no null maps": (
            NoiseSettings(noise_model="ar1"),
            CalibrationSettings(null_maps=0),
        ),
    }
    found = {}
    for name, (noise, calibration) in fits.items():
        pooled = pool_runs([prewhiten(*run, noise) for run in zip(series, designs, strict=True)])
        selections = fit_bvs(pooled, contrasts, graph, calibration=calibration)
        found[name] = np.array([selection.decide() for selection in selections])
    vectors = np.array([contrast.vector(designs[0].names) for contrast in contrasts])
    for fwhm in (0, 6):
        smooth = [peer.smoothed(run, mask, affine, fwhm) for run in series]
        scores = peer.z_scores(smooth, designs, vectors)
        found[f"nilearn, {fwhm} mm"] = np.array([np.sign(z) * peer.discoveries(z) for z in scores])
    return found


def agreement(first, second):
    halves = [np.array([half == sign for sign in (1, -1)]) for half in (first, second)]
    return f"{dice(*halves):.2f} ({np.sum(halves) / (2 * len(first)):.0f})"


def compare(shift):
    series, designs, mask, affine = load(shift)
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
    print_table([f"Onsets moved by {shift:g} s", *header], rows)


def main():
    print("Dice between halves, signs matching (active voxels per map)\n")
    for shift in SHIFTS:
        compare(shift)


if __name__ == "__main__":
    main()
