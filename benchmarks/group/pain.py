"""The group level on the maps of 59 people under painful heat and under warmth (Woo et al., 2014).

python -m benchmarks.group.pain [confirmed|null|planted|unequal] [SETS] [FIRST_SEED]
"""

import sys
from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd
from scipy import ndimage, stats

from benchmarks.datasets import real_data
from benchmarks.group.accuracy import SHORT_CHAINS, least_squares
from benchmarks.measure import print_table
from benchmarks.planted import dice, false_share, planted_region
from bvs_core.decisions import DecisionRule
from bvs_core.graph import NeighbourGraph
from bvs_core.group import GroupSettings, fit_group

SET_SIZE = 16
CONFIRMING_T = 2
# The maps come without variances. With equal and negligible ones, the model is a t test's.
VARIANCE = 1e-8
CLUSTER_FORMING_P, N_FLIPS = 0.001, 1000
BLUR_FWHM_VOXELS = 2
# A blurred ball has no edge. Voxels between these shares of its height are not judged.
ABSENT, PRESENT = 0.02, 0.25
FDR, FWE = "bvs, FDR 0.05", "bvs, FWE 0.05"
ADAPTIVE, T_TEST, CLUSTER_MASS = "bvs, adaptive sparsity", "t test, FDR 0.05", "Cluster mass, 0.05"


@cache
def load():
    """The mask that all people share, and each contrast's (59, n_voxels) maps."""
    root = real_data("pain-group")
    table = pd.read_csv(root / "maps.tsv", sep="\t").sort_values("participant_id")
    heat, warmth = (
        np.array([nib.load(root / f).get_fdata() for f in table.estimate[table.contrast == name]])
        for name in ("heat", "warmth")
    )
    mask = np.all((np.nan_to_num(heat) != 0) & (np.nan_to_num(warmth) != 0), axis=0)
    return mask, {"heat - warmth": (heat - warmth)[:, mask], "heat": heat[:, mask]}


def select(maps, design, seed, settings=None, groups=None):
    """The selection of the design's last column."""
    graph, contrast = NeighbourGraph.from_mask(load()[0]), {"c": np.eye(design.shape[1])[-1]}
    variances = np.full(maps.shape, VARIANCE)
    chains = None if settings else SHORT_CHAINS
    return fit_group(
        maps, variances, design, contrast, graph, settings, chains, seed=seed, groups=groups
    ).selections[0]


def t_values(maps, signs):
    mean = signs @ maps / len(maps)
    return mean * np.sqrt((len(maps) - 1) / (np.mean(maps**2, axis=0) - mean**2))


def cluster_masses(t, threshold):
    """(n_voxels,) the summed excess of |t| in each voxel's cluster of one sign, or 0."""
    mask, masses = load()[0], np.zeros(len(t))
    volume = np.zeros(mask.shape, bool)
    for excess in (t - threshold, -t - threshold):
        if excess.max() > 0:
            volume[mask] = excess > 0
            labels = ndimage.label(volume)[0][mask]
            masses += np.bincount(labels, np.maximum(excess, 0))[labels]
    return masses


def cluster_mass_test(maps, rng):
    threshold = stats.t.isf(CLUSTER_FORMING_P / 2, len(maps) - 1)
    flips = rng.choice([-1.0, 1.0], (N_FLIPS, len(maps)))
    flips[0] = 1
    largest = [cluster_masses(t_values(maps, signs), threshold).max() for signs in flips]
    masses = cluster_masses(t_values(maps, flips[0]), threshold)
    return masses > np.quantile(largest, 0.95, method="inverted_cdf")


def decisions(maps, seed, methods):
    """By method, (n_voxels,) -1, 0 or +1 for the mean of the maps."""
    design, sign = np.ones((len(maps), 1)), np.sign(maps.mean(axis=0))
    default = select(maps, design, seed)
    tests = {
        FDR: default.decide,
        FWE: lambda: default.decide(DecisionRule(fwe=0.05)),
        ADAPTIVE: lambda: select(
            maps, design, seed, GroupSettings(group_sparsity="adaptive")
        ).decide(),
        T_TEST: lambda: sign * least_squares(maps, np.ones(maps.shape), design, np.ones(1)),
        CLUSTER_MASS: lambda: sign * cluster_mass_test(maps, np.random.default_rng(seed)),
    }
    return {method: tests[method]() for method in methods}


def split(contrast, seed):
    """A set of people's maps, and those of the others."""
    maps = np.random.default_rng([seed, 1]).permutation(load()[1][contrast])
    return maps[:SET_SIZE], maps[SET_SIZE:]


def null_set(seed, size=SET_SIZE):
    """Some people's deviations from the mean of all, with random signs."""
    rng, maps = np.random.default_rng([seed, 2]), load()[1]["heat - warmth"]
    return rng.permutation(maps - maps.mean(axis=0))[:size] * rng.choice([-1, 1], (size, 1))


def confirmed(seeds):
    rows = []
    for contrast, methods in (
        ("heat - warmth", (FDR, FWE, ADAPTIVE, T_TEST, CLUSTER_MASS)),
        ("heat", (FDR, ADAPTIVE, T_TEST)),
    ):
        counts = {method: [] for method in methods}
        for seed in seeds:
            maps, others = split(contrast, seed)
            judge = t_values(others, np.ones(len(others)))
            for method, active in decisions(maps, seed, methods).items():
                agreement = active * judge
                kinds = active != 0, agreement > CONFIRMING_T, agreement < 0
                counts[method].append(np.count_nonzero(kinds, axis=1))
        for method, table in counts.items():
            found, right, wrong = np.transpose(table)
            cells = [f"{n:,.0f}" for n in (found.mean(), right.mean(), np.median(right))]
            shares = wrong.sum() / max(found.sum(), 1), np.mean(wrong / np.maximum(found, 1))
            rows.append([contrast, method, *cells, *(f"{share:.1%}" for share in shares)])
    header = ["Contrast", "Method", "Active", "Confirmed", "median", "Wrong sign", "mean of sets"]
    print_table(header, rows)


def null(seeds):
    methods = FDR, FWE, ADAPTIVE, T_TEST
    found = [decisions(null_set(seed), seed, methods) for seed in seeds]
    counts = {method: [np.count_nonzero(each[method]) for each in found] for method in methods}
    rows = [[method, np.count_nonzero(sizes), max(sizes)] for method, sizes in counts.items()]
    print_table(["Method", f"Null sets with active voxels, of {len(seeds)}", "Largest"], rows)


def planted(seeds):
    mask, methods, rows = load()[0], (FDR, ADAPTIVE, T_TEST), []
    spread = load()[1]["heat - warmth"].std(axis=0)
    for kind, fwhm in (("sharp", 0), ("blurred", BLUR_FWHM_VOXELS)):
        scores = {method: [] for method in methods}
        for seed in seeds:
            volume = np.zeros(mask.shape)
            volume[mask] = planted_region("balls", mask, np.random.default_rng([seed, 3]))
            shape = ndimage.gaussian_filter(volume, fwhm / 2.355)[mask]
            truth, judged = shape > PRESENT, (shape > PRESENT) | (shape < ABSENT)
            maps = null_set(seed) + 1.25 * spread * shape
            for method, active in decisions(maps, seed, methods).items():
                found = active != 0
                scores[method].append(
                    [dice(found & judged, truth), false_share(found, shape >= ABSENT)]
                )
        for method, table in scores.items():
            overlap, false = np.transpose(table)
            shares = f"{false.mean():.1%}", f"{np.median(false):.1%}"
            rows.append([kind, method, f"{overlap.mean():.2f}", *shares])
    print_table(["Balls", "Method", "Dice", "False discoveries", "median"], rows)


def unequal(seeds):
    rows, in_small = [], np.arange(32) < 8
    design = np.column_stack([np.ones(32), in_small])
    deviations = load()[1]["heat - warmth"] - load()[1]["heat - warmth"].mean(axis=0)
    for name, noisy in (("8", in_small), ("24", ~in_small)):
        counts = np.zeros(3, int)
        for seed in seeds:
            # No signs are flipped here, so the maps keep whatever skew the people have.
            maps = np.random.default_rng([seed, 4]).permutation(deviations)[:32]
            maps = maps * np.where(noisy, 3, 1)[:, None]
            found = select(maps, design, seed, groups=in_small.astype(int))
            usual = least_squares(maps, np.ones(maps.shape), design, np.array([0.0, 1.0]))
            counts += np.any([found.decide(), found.decide(DecisionRule(fwe=0.05)), usual], axis=1)
        rows.append([name, *counts])
    print_table(
        [f"Noisier group; studies with active voxels, of {len(seeds)}", FDR, FWE, T_TEST], rows
    )


TABLES = {
    "confirmed": (confirmed, 40),
    "null": (null, 100),
    "unequal": (unequal, 100),
    "planted": (planted, 40),
}


def main(name=None, sets=None, first_seed=1000):
    for table, usual in [TABLES[name]] if name else TABLES.values():
        table(range(int(first_seed), int(first_seed) + int(sets or usual)))


if __name__ == "__main__":
    main(*sys.argv[1:])
