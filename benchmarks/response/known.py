"""Balls of a known response, added to the series of ``studyforrest``. About 5 minutes.

python -m benchmarks.response.known [--designs N]
"""

import nibabel as nib
import numpy as np

from benchmarks import planted
from benchmarks.bvs.fitting import kinds_and_seeds
from benchmarks.measure import print_table
from benchmarks.response.fitting import decisions, learned_designs
from bvs_core.design import Condition
from bvs_core.design.shape import ResponseShape
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import random_stream

# Whether the true response varies, and the peak of the signal in percent.
SIGNALS = ((False, 1), (True, 1), (True, 2))
CASES = {
    "blocks": ("block", "brain"),
    "events": ("event", "brain"),
    "fast events": ("fast", "brain"),
    "events, one slice": ("event", "slice"),
    "events, 3,000 voxels": ("event", "cube"),
}
HEADER = (
    "Case",
    "True response",
    "Found, canonical",
    "Found, learned",
    "Found, true response",
    "Error of the delay",
    "Error of the width",
)


def condition_of(kind, seconds, rng):
    """Fast events last 0.5 s, and start 1.5 s plus an exponential 2.5 s apart."""
    if kind != "fast":
        return planted.null_condition(kind, seconds, rng)
    onsets = np.cumsum(1.5 + rng.exponential(2.5, int(seconds)))
    return Condition.of("planted", onsets[onsets < seconds], 0.5)


def part_of(extent, mask, truth):
    """(n_voxels,) bool: the brain, the slice with most of the truth, or a cube about a ball."""
    positions = np.argwhere(mask)
    if extent == "slice":
        return positions[:, 2] == np.bincount(positions[truth, 2]).argmax()
    distance = np.abs(positions - np.median(positions, axis=0)).max(axis=1)
    distance = np.abs(positions - positions[truth][distance[truth].argmin()]).max(axis=1)
    return distance <= (np.sort(distance)[3000] if extent == "cube" else np.inf)


def one_design(kind, extent, varied, peak, seed):
    """True and false voxels under the canonical, learned and true response; two errors."""
    run, rng = planted.localizer(), random_stream(seed, "known response", kind)
    design = run.design(condition_of(kind, run.frame_times[-1], rng))
    truth = planted.planted_region("balls", run.mask, rng)
    true = planted.true_shape(seed) if varied else ResponseShape()
    series = planted.plant(run.series, design.with_shape(true).task, truth, peak)

    keep, mask = part_of(extent, run.mask, truth), np.zeros_like(run.mask)
    mask[run.mask] = keep
    graph = NeighbourGraph.from_mask(mask, 6, nib.affines.voxel_sizes(run.affine))
    series, truth = [np.ascontiguousarray(series[:, keep])], truth[keep]
    learned = learned_designs(series, [design], graph)[0].shape
    shapes, counts = (ResponseShape(), learned, true), {}
    for shape in set(shapes):
        (found,) = decisions(series, [design.with_shape(shape)], graph, [1], seed=seed)
        counts[shape] = np.sum(found[truth] > 0), np.count_nonzero(found[~truth])
    errors = abs(learned.delay - true.delay), abs(learned.width - true.width)
    return [*(counts[shape] for shape in shapes), errors]


def main():
    names, seeds = kinds_and_seeds(__doc__, tuple(CASES), 10)
    rows = []
    for name in names:
        for varied, peak in SIGNALS:
            results = [one_design(*CASES[name], varied, peak, seed) for seed in seeds]
            *counts, (delay, width) = np.mean(results, axis=0)
            found = [f"{right:.0f} ({false:.0f})" for right, false in counts]
            truth = f"{'varied' if varied else 'canonical'}, {peak}%"
            rows.append([name, truth, *found, f"{delay:.2f} s", f"{width:.2f}"])
    print("Mean true (and false) voxels, and mean absolute errors\n")
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
