"""How well two seeds agree on the real task's active voxels. About a minute on one core."""

import numpy as np

from benchmarks import null_data
from benchmarks.bvs.fitting import FIRST_SEED, N_NULL_MAPS, at_fdr, error_rates
from benchmarks.measure import print_table
from benchmarks.planted import dice
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.design import build_design
from bvs_core.noise import pool_runs, prewhiten

KINDS = ("acquired", "resampled")


def summary(kind):
    run, sizes, agreements = null_data.null_run(kind), [], []
    graph, design = run.graph(), build_design(run.conditions, run.frame_times)
    statistics = pool_runs([prewhiten(run.series, design)])
    for index, vector in enumerate(np.eye(len(design.names))):
        active, first = [], FIRST_SEED + 2 * index
        for seed in (first, first + 1):
            null_maps = subject_null_maps(statistics, vector, N_NULL_MAPS, seed=seed)
            active.append(at_fdr(error_rates(statistics.contrast(vector), graph, null_maps)) != 0)
        sizes.append(np.sum(active) / 2)
        agreements.append(dice(*active))
    shares = (f"{summarise(agreements):.1%}" for summarise in (np.mean, np.min))
    return [kind, f"{np.mean(sizes):,.0f}", *shares]


def main():
    header = ["Run", "Active voxels", "Mean agreement", "Least"]
    print_table(header, [summary(kind) for kind in KINDS])


if __name__ == "__main__":
    main()
