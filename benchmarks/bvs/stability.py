"""How well two seeds agree on the real task's active voxels. About 2 minutes on one core."""

import numpy as np

from benchmarks import null_data
from benchmarks.bvs.fitting import FIRST_SEED, N_NULL_MAPS, at_fdr, error_rates
from benchmarks.measure import print_table
from benchmarks.planted import dice
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.design import build_design
from bvs_core.noise import pool_runs, prewhiten

CASES = (("acquired", N_NULL_MAPS), ("resampled", N_NULL_MAPS), ("acquired", 1024))


def summary(kind, n_maps):
    run, sizes, agreements = null_data.null_run(kind), [], []
    graph, design = run.graph(), build_design(run.conditions, run.frame_times)
    statistics = pool_runs([prewhiten(run.series, design)])
    for index, vector in enumerate(np.eye(len(design.names))):
        active, first = [], FIRST_SEED + 2 * index
        for seed in (first, first + 1):
            null_maps = subject_null_maps(statistics, vector, n_maps, seed=seed)
            active.append(at_fdr(error_rates(statistics.contrast(vector), graph, null_maps)) != 0)
        sizes.append(np.sum(active) / 2)
        agreements.append(dice(*active))
    shares = (f"{summarise(agreements):.1%}" for summarise in (np.mean, np.min))
    return [kind, n_maps, f"{np.mean(sizes):,.0f}", *shares]


def main():
    header = ["Run", "Null maps", "Active voxels", "Mean agreement", "Least"]
    print_table(header, [summary(*case) for case in CASES])


if __name__ == "__main__":
    main()
