"""Known activations in real noise, beside nilearn's GLM. Half a minute a design, or 2 at 2 mm."""

from collections import defaultdict
from itertools import pairwise, product

import numpy as np

from benchmarks import null_data, planted
from benchmarks.bvs.fitting import N_NULL_MAPS, at_fdr, error_rates, kinds_and_seeds
from benchmarks.bvs.scenes import KINDS, PEAKS, SHAPES, SMOOTHINGS, Scene, nilearn_scores
from benchmarks.measure import print_table
from benchmarks.response.fitting import learned_designs
from bvs_core.bvs import BVSSettings, select_estimates
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.noise import pool_runs, prewhiten

BINS = (0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99, 1)
# Chains are run for the reliability curve alone, under this many of the designs.
N_SAMPLED = 4


def measure(kind, seeds):
    """Dice and false share by (shape, peak, tool), and sums for the reliability curve by peak."""
    run, scores = null_data.null_run(kind), defaultdict(list)
    graph, reliability = run.graph(), defaultdict(int)
    for seed in seeds:
        scenes = {shape: Scene.of(kind, shape, seed) for shape in SHAPES}
        true = planted.true_shape(seed)
        for cell, score in nilearn_scores(kind, seed, scenes, true).items():
            scores[cell].append(score)
        for (shape, scene), peak in product(scenes.items(), PEAKS):
            series, design = scene.planted_run(kind, seed, peak, true)
            _, (design,) = learned_designs([series], [design], graph)
            statistics = pool_runs([prewhiten(series, design)])
            estimate = statistics.contrast(np.ones(1))
            null_maps = subject_null_maps(statistics, np.ones(1), N_NULL_MAPS, seed=seed)
            rates = error_rates(estimate, graph, null_maps)
            scores[shape, peak, "bvs"].append(scene.judge(at_fdr(rates)))
            if seed in seeds[:N_SAMPLED]:
                (fit,) = select_estimates([estimate], graph, BVSSettings(temper=rates.temper))
                reliability[peak] += binned(fit.ppi, scene)
    return {cell: np.mean(rows, axis=0) for cell, rows in scores.items()}, reliability


def binned(ppi, scene):
    """(3, n_bins) the judged voxels, their summed probabilities, and the active ones."""
    judged = scene.active | scene.inactive
    index = np.digitize(ppi[judged], BINS[1:-1])
    weights = None, ppi[judged], scene.active[judged]
    return np.array([np.bincount(index, each, len(BINS) - 1) for each in weights])


def print_scores(kind, scores):
    rows, ours, theirs = [], [], []
    for shape, peak in product(SHAPES, PEAKS):
        best = SMOOTHINGS[np.argmax([scores[shape, peak, fwhm][0] for fwhm in SMOOTHINGS])]
        ours.append(scores[shape, peak, "bvs"])
        theirs.append(scores[shape, peak, best])
        rows.append([shape, f"{peak:g}%", _cell(ours[-1]), _cell(theirs[-1]), f"{best} mm"])
    rows.append(["mean", "", _cell(np.mean(ours, axis=0)), _cell(np.mean(theirs, axis=0)), ""])
    print_table([kind, "Peak", "bvs", "nilearn at its best", "Its smoothing"], rows)


def print_reliability(kind, reliability):
    columns = [
        [f"{p / n:.2f} / {active / n:.2f}" if n else "" for n, p, active in reliability[peak].T]
        for peak in PEAKS
    ]
    labels = [f"{low:g} to {high:g}" for low, high in pairwise(BINS)]
    header = [f"Probability, {kind}", *(f"{peak:g}%" for peak in PEAKS)]
    print_table(header, zip(labels, *columns, strict=True))


def _cell(score):
    return "{:.2f} ({:.1%})".format(*score)


def main():
    kinds, seeds = kinds_and_seeds(__doc__, KINDS, 10)
    print("Dice (share of discoveries that are false); mean probability / share truly active\n")
    for kind in kinds:
        scores, reliability = measure(kind, seeds)
        print_scores(kind, scores)
        print_reliability(kind, reliability)


if __name__ == "__main__":
    main()
