"""How many subjects without an effect have an active voxel, in real noise resampled to 2 mm.

python -m benchmarks.hdp.null
"""

import numpy as np

from benchmarks import null_data
from benchmarks.hdp import groups
from benchmarks.measure import print_table
from bvs_core.decisions import DEFAULT_FDR
from bvs_core.hdp import fit_hdp, summarise_subject

N_GROUPS, GROUP_SIZE, N_BRAINS = 5, 16, 10


def boxes(first_seed):
    """The fits of a group of boxes."""
    seeds = range(first_seed, first_seed + GROUP_SIZE)
    summaries = [groups.summarise(*groups.real_subject(seed), seed) for seed in seeds]
    return groups.fit_group(summaries)[0].subjects


def whole_brains(first_seed):
    """The fits of copies of the whole run, each under its own design and in its own place."""
    run, seeds = null_data.null_run("resampled"), range(first_seed, first_seed + N_BRAINS)
    summaries = [
        summarise_subject([run.series], [null_data.null_design(run, s)], [groups.PLANTED], seed=s)[
            0
        ]
        for s in seeds
    ]
    # Copies that lay on each other would share their noise, as no two people do.
    moves = [(4 * (index % 3), 4 * (index // 3), 2 * (index % 2)) for index in range(N_BRAINS)]
    covered = np.array([np.pad(run.mask, [(m, 12 - m) for m in move]).ravel() for move in moves])
    covered = covered[:, covered.any(axis=0)]
    return fit_hdp(summaries, [run.graph()] * N_BRAINS, covered=covered).subjects


def row(name, subjects):
    counts = np.array([np.count_nonzero(s.calibration.q <= DEFAULT_FDR) for s in subjects])
    return [
        name,
        f"{len(subjects[0].ppi):,}",
        len(subjects),
        np.count_nonzero(counts),
        counts.max(),
        sum(s.calibration.p_fwe.min() <= 0.05 for s in subjects),
        float(np.mean([s.ppi.mean() for s in subjects])),
    ]


def main(first_seed=groups.FIRST_SEED):
    in_boxes = [s for group in range(N_GROUPS) for s in boxes(first_seed + GROUP_SIZE * group)]
    header = ["Noise", "Voxels", "Subjects", "With any voxel at FDR 0.05", "Most voxels"]
    print_table(
        [*header, "With any cluster at FWE 0.05", "Mean ppi"],
        [row("Boxes", in_boxes), row("Whole brains", whole_brains(2 * first_seed))],
    )


if __name__ == "__main__":
    main()
