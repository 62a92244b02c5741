"""Decisions on planted activations beside nilearn's, and their agreement between two seeds.

Decisions do not depend on the chains, so none are run.

    python -m benchmarks.gmrf.decisions [KIND ...]
"""

import itertools
import sys

import numpy as np

from benchmarks import peer, planted
from benchmarks.gmrf.cases import AMPLITUDES, FIRST_SEED, SHAPES, planted_case
from benchmarks.measure import print_table
from bvs_core.gmrf import calibrate_gmrf

SMOOTHING = (0, 4, 6)
RATE = 0.05


def gmrf_discoveries(case, seed):
    contrast, graph = case.contrast(), case.run.graph()
    return [
        calibrate_gmrf(contrast.estimate, graph, contrast.null_maps(each)).q <= RATE
        for each in (seed, seed + FIRST_SEED)
    ]


def nilearn_discoveries(case, fwhm):
    series = peer.smoothed(case.run.series, case.run.mask, case.run.affine, fwhm)
    return peer.discoveries(peer.z_scores([series], [case.design], [1.0]), RATE)


def judge(found, case):
    """Dice over the voxels that are clearly active or inactive, and the false share."""
    judged = case.active | case.inactive
    return planted.dice(found & judged, case.active), planted.false_share(found, ~case.inactive)


def cells(scores):
    return [f"{dice:.2f} ({false:.1%})" for dice, false in np.mean(scores, axis=0)]


def main(kind):
    seeds = itertools.count(FIRST_SEED + 100)
    rows, all_scores, overlaps = [], [], []
    for shape, amplitude in itertools.product(SHAPES, AMPLITUDES):
        scores = []
        # Successive seeds give one block and one event-related design.
        for seed in itertools.islice(seeds, 2):
            case = planted_case(kind, shape, amplitude, seed)
            first, second = gmrf_discoveries(case, seed)
            overlaps.append((np.sum(first & second), np.sum(first | second)))
            found = [first, *(nilearn_discoveries(case, fwhm) for fwhm in SMOOTHING)]
            scores.append([judge(each, case) for each in found])
        rows.append([f"{shape}, {amplitude:g}%", *cells(scores)])
        all_scores += scores
    header = [kind, "gmrf", *(f"nilearn {fwhm} mm" for fwhm in SMOOTHING)]
    print_table(header, [*rows, ["mean", *cells(all_scores)]])

    both, either = np.array([overlap for overlap in overlaps if overlap[1]]).T
    shares = [both.sum() / either.sum(), np.median(both / either), np.min(both / either)]
    header = ["Two seeds agree on", "All active voxels", "Median map", "Worst map", "Its voxels"]
    worst = either[np.argmin(both / either)]
    print_table(header, [[kind, *(f"{share:.1%}" for share in shares), worst]])


if __name__ == "__main__":
    for name in sys.argv[1:] or ("acquired", "resampled"):
        main(name)
