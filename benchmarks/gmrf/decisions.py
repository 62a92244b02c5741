"""Decisions on planted activations beside nilearn's, and their agreement between two seeds.

The scenes are those of the ``bvs`` benchmarks, with the canonical response. Decisions do not depend
on the chains, so none are run.

    python -m benchmarks.gmrf.decisions [KIND ...]
"""

import itertools
import sys

import numpy as np

from benchmarks import null_data
from benchmarks.bvs.scenes import KINDS, PEAKS, SHAPES, SMOOTHINGS, Scene, nilearn_scores
from benchmarks.gmrf.cases import FIRST_SEED, Contrast
from benchmarks.measure import print_table
from bvs_core.design import ResponseShape
from bvs_core.gmrf import calibrate_gmrf

N_DESIGNS = {"acquired": 6, "resampled": 2}
CELLS = list(itertools.product(SHAPES, PEAKS))
RATE = 0.05
CANONICAL = ResponseShape()


def decisions(estimate, graph, null_maps):
    found = calibrate_gmrf(estimate, graph, null_maps)
    return np.sign(found.score) * (found.q <= RATE)


def one_design(kind, seed):
    """For each cell: Dice and false share by method, and the voxels of both seeds and of either."""
    graph = null_data.null_run(kind).graph()
    scenes = {shape: Scene.of(kind, shape, seed) for shape in SHAPES}
    nilearn, scores, overlaps = nilearn_scores(kind, seed, scenes, CANONICAL), [], []
    for shape, peak in CELLS:
        contrast = Contrast(*scenes[shape].planted_run(kind, seed, peak, CANONICAL))
        null_maps = [contrast.null_maps(seed), contrast.null_maps(seed + FIRST_SEED)]
        first, second = (decisions(contrast.estimate, graph, each) for each in null_maps)
        theirs = [nilearn[shape, peak, fwhm] for fwhm in SMOOTHINGS]
        scores.append([scenes[shape].judge(first), *theirs])
        overlaps.append([np.sum(first * second > 0), np.sum((first != 0) | (second != 0))])
    return scores, overlaps


def one_noise(kind):
    """Print the table of decisions, and return the row on the agreement between seeds."""
    seeds = range(FIRST_SEED + 100, FIRST_SEED + 100 + N_DESIGNS[kind])
    scores, overlaps = zip(*(one_design(kind, seed) for seed in seeds), strict=True)
    means = np.mean(scores, axis=0)
    names = [*(f"{shape}, {peak:g}%" for shape, peak in CELLS), "mean"]
    rows = [
        [name, *(f"{dice:.2f} ({false:.1%})" for dice, false in methods)]
        for name, methods in zip(names, [*means, means.mean(axis=0)], strict=True)
    ]
    print_table([kind, "gmrf", *(f"nilearn {fwhm} mm" for fwhm in SMOOTHINGS)], rows)

    both, either = np.array([pair for pair in np.reshape(overlaps, (-1, 2)) if pair[1]]).T
    shares = both / either
    return [
        kind,
        f"{both.sum() / either.sum():.1%}",
        f"{np.median(shares):.1%}",
        f"{np.sum(shares < 0.97)} of {len(shares)}",
        f"{shares.min():.0%} of {either[shares.argmin()]} voxels",
    ]


def main(kinds):
    header = ["Noise", "All active voxels", "Median map", "Maps under 97%", "Worst map"]
    print_table(header, [one_noise(kind) for kind in kinds])


if __name__ == "__main__":
    main(sys.argv[1:] or KINDS)
