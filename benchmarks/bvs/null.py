"""Null designs, under which every discovery is false. About 10 minutes on one core."""

import numpy as np

from benchmarks import null_data
from benchmarks.bvs.fitting import N_NULL_MAPS, error_rates, kinds_and_seeds
from benchmarks.measure import print_table
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.noise import pool_runs, prewhiten

HEADER = (
    "Noise",
    "Temper",
    "Any voxel at FDR 0.05 (blocks, events)",
    "Most voxels",
    "At FDR 0.2",
    "Any cluster at FWE 0.05",
)


def summary(kind, seeds):
    run, results = null_data.null_run(kind), []
    graph = run.graph()
    for seed in seeds:
        statistics = pool_runs([prewhiten(run.series, null_data.null_design(run, seed))])
        null_maps = subject_null_maps(statistics, np.ones(1), N_NULL_MAPS, seed=seed)
        found = error_rates(statistics.contrast(np.ones(1)), graph, null_maps)
        results.append([found.temper, np.sum(found.q <= 0.05), found.q.min(), found.p_fwe.min()])
    temper, n_active, q, p_fwe = np.array(results).T
    in_blocks = np.array([null_data.design_kind(seed) == "block" for seed in seeds])
    blocks, events = np.count_nonzero(n_active[in_blocks]), np.count_nonzero(n_active[~in_blocks])
    return [
        kind,
        f"{temper.mean():.2f}",
        f"{blocks + events} ({blocks}, {events})",
        int(n_active.max()),
        np.sum(q <= 0.2),
        np.sum(p_fwe <= 0.05),
    ]


def main():
    kinds, seeds = kinds_and_seeds(__doc__, null_data.KINDS, 100)
    print(f"Null designs with a discovery, of {len(seeds)}\n")
    print_table(HEADER, [summary(kind, seeds) for kind in kinds])


if __name__ == "__main__":
    main()
