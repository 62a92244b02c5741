"""Whether a null design's real map is exchangeable with its null maps. About 5 minutes.

Arguments, if any, choose the rows whose names start with them.
"""

import sys
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from benchmarks import null_data, planted
from benchmarks.measure import print_table
from benchmarks.noise import cases
from bvs_core.calibration import t_to_z
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.design import DesignSettings
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.seeds import random_stream

N_DESIGNS = 100
N_MAPS = 99


@dataclass(frozen=True)
class Case:
    """``runs`` gives the runs for a seed, which are the same each time if they are real."""

    runs: object
    noise: NoiseSettings | None = None
    design: DesignSettings | None = None
    censored: float = 0.0


def describe(z, graph):
    """(4, n_maps) of (n_voxels, n_maps) z: its variance, tail, smoothness and largest local sum."""
    first, second = graph.edges.T
    variance = np.mean(z**2, axis=0)
    local = (graph.adjacency + sparse.eye_array(graph.n_sites)) @ z
    correlation = np.mean(z[first] * z[second], axis=0) / variance
    return np.array(
        [variance, np.mean(np.abs(z) > 3, axis=0), correlation, np.abs(local).max(axis=0)]
    )


def one_design(case, seed):
    """The real map's four figures, the null maps' means, and whether the real peak is rejected."""
    runs = case.runs(seed)
    graph, wide = runs[0].graph(), runs[0].graph(26)
    designs = cases.null_designs(runs, seed, case.design, case.censored)
    pooled = pool_runs(
        [
            prewhiten(run.series, design, case.noise, graph=wide)
            for run, design in zip(runs, designs, strict=True)
        ]
    )
    estimate = pooled.contrast([1])
    z = t_to_z(estimate.effect / np.sqrt(estimate.variance), estimate.dof)
    real = describe(z[:, None], graph)[:, 0]
    null = describe(subject_null_maps(pooled, [1], N_MAPS, seed=seed).z(), graph)
    p_value = (1 + np.count_nonzero(null[3] >= real[3])) / (1 + N_MAPS)
    return [*real[:3], *null[:3].mean(axis=1), p_value <= 0.05]


def fresh_slow_noise(seed):
    mask = np.ones((12, 12, 10), bool)
    series = null_data.slow_noise(mask, 300, random_stream(seed, "fresh noise"))
    return [planted.RealRun(series, mask, np.eye(4), null_data.SLOW_REPETITION_TIME, ())]


def main(wanted):
    acquired, smoothed = ([cases.slab(null_data.null_run(k), 3)] for k in ("acquired", "smoothed"))
    haxby, moved = cases.haxby_runs(4), cases.haxby_runs(4, cases.HAXBY_SHIFT)
    differences = cases.haxby_differences(4)
    variants = {
        "Localizer": Case(lambda _: acquired),
        "Smoothed by 6 mm": Case(lambda _: smoothed),
        "15% of volumes censored": Case(lambda _: acquired, censored=0.15),
        "Two HRF derivatives": Case(lambda _: acquired, design=DesignSettings(hrf_derivatives=2)),
        "Estimated delays": Case(lambda _: acquired, NoiseSettings(estimate_delay=True)),
        "Haxby, 4 runs": Case(lambda _: haxby),
        "Haxby, events 7 s earlier": Case(lambda _: moved),
        "Haxby, differences of runs": Case(lambda _: differences),
        "Slow": Case(fresh_slow_noise),
        "Slow, `ar1`": Case(fresh_slow_noise, NoiseSettings(noise_model="ar1")),
        "Slow, `arma11-shared`": Case(fresh_slow_noise, NoiseSettings(noise_model="arma11-shared")),
    }
    rows = []
    for name, case in variants.items():
        if wanted and not name.startswith(wanted):
            continue
        seeds = range(cases.FIRST_SEED, cases.FIRST_SEED + N_DESIGNS)
        found = np.array([one_design(case, seed) for seed in seeds])
        for start, kind in enumerate(planted.DESIGNS):
            real, null = found[start::2, :6].mean(axis=0).reshape(2, 3)
            variance, correlation = (f"{real[i]:.2f}, {null[i]:.2f}" for i in (0, 2))
            tail = f"{100 * real[1]:.2f}, {100 * null[1]:.2f}"
            rows.append([name, kind, variance, tail, correlation, int(found[start::2, 6].sum())])
    print("Each pair is the real map's figure, then the null maps'.\n")
    columns = ["Variance of z", "% beyond 3", "Correlation of neighbours"]
    print_table(["Data", "Design", *columns, f"Rejected, of {N_DESIGNS // 2}"], rows)


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
