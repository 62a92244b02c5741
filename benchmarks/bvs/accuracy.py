"""Known activations in real noise, beside nilearn's GLM. About 5 minutes on one core."""

from collections import defaultdict
from itertools import pairwise, product

import numpy as np

from benchmarks import peer, planted
from benchmarks.bvs.fitting import select
from benchmarks.measure import print_table
from bvs_core.bvs import BVSSettings
from bvs_core.decisions import INCLUSION_THRESHOLD, DecisionRule
from bvs_core.seeds import random_stream

AMPLITUDES = (0.5, 1.0, 2.0)
N_SEEDS = 3
BINS = (0, 0.01, 0.1, 0.3, 0.5, 0.7, INCLUSION_THRESHOLD, 0.99, 1)


def discoveries(run, series, design, graph):
    """Each method's active voxels, and the default fit's probabilities."""
    default = select([series], [design], graph)
    paper = select([series], [design], graph, settings=BVSSettings(slab="paper", boundary="free"))
    found = {
        "bvs": default.ppi > INCLUSION_THRESHOLD,
        "bvs, FDR 0.05": DecisionRule(fdr=0.05).decide(default.ppi, default.effect) != 0,
        "bvs, paper's priors": paper.ppi > INCLUSION_THRESHOLD,
    }
    for fwhm in (0, 4, 6):
        smooth = peer.smoothed(series, run.mask, run.affine, fwhm)
        found[f"nilearn, {fwhm} mm"] = peer.discoveries(peer.z_scores([smooth], [design], [1]))
    return found, default.ppi


def main():
    run = planted.localizer()
    graph, scores, calibration = run.graph(), defaultdict(list), defaultdict(list)
    for shape, kind, seed in product(planted.SHAPES, planted.DESIGNS, range(N_SEEDS)):
        rng = random_stream(seed, "accuracy", shape, kind)
        design = run.design(planted.made_up_condition(kind, run.frame_times[-1], rng))
        truth = planted.planted_region(shape, run.mask, rng)
        for amplitude in AMPLITUDES:
            series = planted.plant(run.series, design.task, truth, amplitude)
            found, ppi = discoveries(run, series, design, graph)
            scores[amplitude, shape].append(
                [(planted.dice(f, truth), planted.false_share(f, truth)) for f in found.values()]
            )
            calibration[amplitude].append((ppi, truth))

    print("Mean Dice (mean share of discoveries that are false)\n")
    print_table(
        ["Peak", "Shape", *found],
        [
            [f"{amplitude:g}%", shape, *(f"{d:.2f} ({f:.1%})" for d, f in np.mean(rows, axis=0))]
            for (amplitude, shape), rows in sorted(scores.items())
        ],
    )
    worst = np.concatenate([scores[1.0, shape] for shape in planted.SHAPES])[:, :2, 1].max(axis=0)
    print(f"Largest false share in one fit at 1%: {worst[0]:.1%}; at FDR 0.05: {worst[1]:.1%}\n")
    print("Mean probability / share of voxels that are truly active\n")
    columns = [reliability(*np.hstack(calibration[amplitude])) for amplitude in AMPLITUDES]
    labels = [f"{low:.2g} to {high:.2g}" for low, high in pairwise(BINS)]
    print_table(
        ["Probability", *(f"{a:g}%" for a in AMPLITUDES)], zip(labels, *columns, strict=True)
    )


def reliability(ppi, truth):
    index = np.digitize(ppi, BINS[1:-1])
    return [
        f"{ppi[index == i].mean():.3f} / {truth[index == i].mean():.3f}"
        for i in range(len(BINS) - 1)
    ]


if __name__ == "__main__":
    main()
