"""F contrasts of null designs, under which every discovery is false."""

import numpy as np

from benchmarks import null_data, planted
from benchmarks.bvs.fitting import N_NULL_MAPS, kinds_and_seeds
from benchmarks.measure import print_table
from bvs_core.bvs import BVSSettings
from bvs_core.bvs.model import SpatialModel
from bvs_core.calibration.f_maps import f_to_z, subject_null_f_maps
from bvs_core.calibration.null_maps import Z_STEP
from bvs_core.compute import no_progress
from bvs_core.design import Condition, build_design, parse_contrast
from bvs_core.noise import pool_runs, prewhiten
from bvs_core.noise.f_contrast import PooledRows
from bvs_core.seeds import random_stream

HEADER = (
    "Noise",
    "Any voxel at FDR 0.05",
    "Most voxels",
    "At FDR 0.2",
    "Any cluster at FWE 0.05",
    "z above 3.1, per 1,000: real, null maps",
)
CONTRAST = parse_contrast("any=a;b;c")
HIGH_Z = 49.5 * Z_STEP


def three_conditions(run, seed):
    """A null design whose events are dealt out to three conditions."""
    rng = random_stream(seed, "null")
    events = planted.null_condition(null_data.design_kind(seed), run.frame_times[-1], rng)
    dealt = rng.permutation(len(events.onsets)) % 3
    conditions = [
        Condition.of(name, events.onsets[dealt == index], events.durations[dealt == index])
        for index, name in enumerate("abc")
    ]
    own = build_design(run.conditions, run.frame_times)
    confounds = dict(zip(own.names, own.task.T, strict=True))
    return build_design(conditions, run.frame_times, confounds=confounds)


def summary(kind, seeds):
    run, results = null_data.null_run(kind), []
    graph, settings = run.graph(), BVSSettings().resolved(calibrated=True)
    model = SpatialModel(graph, graph.n_sites, settings, None, 0, 1, no_progress)
    for seed in seeds:
        statistics = pool_runs([prewhiten(run.series, three_conditions(run, seed))])
        rows = PooledRows.of(statistics, CONTRAST)
        estimate, null_maps = rows.estimate(), subject_null_f_maps(rows, N_NULL_MAPS, seed=seed)
        z = f_to_z(estimate.f, estimate.rank, estimate.dof)
        found = model.calibrate(z, null_maps)
        tails = np.mean(z > HIGH_Z), np.mean(null_maps.codes > HIGH_Z / Z_STEP)
        results.append([np.sum(found.q <= 0.05), found.q.min(), found.p_fwe.min(), *tails])
    n_active, q, p_fwe, real, null = np.array(results).T
    return [
        kind,
        np.count_nonzero(n_active),
        int(n_active.max()),
        np.sum(q <= 0.2),
        np.sum(p_fwe <= 0.05),
        f"{1000 * real.mean():.2f}, {1000 * null.mean():.2f}",
    ]


def main():
    kinds, seeds = kinds_and_seeds(__doc__, null_data.KINDS, 100)
    print(f"Null designs with a discovery, of {len(seeds)}\n")
    print_table(HEADER, [summary(kind, seeds) for kind in kinds])


if __name__ == "__main__":
    main()
