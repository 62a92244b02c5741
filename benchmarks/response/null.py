"""Null designs in real runs, with the response learned. About 20 minutes on one core.

    python -m benchmarks.response.null [--kinds STUDY ...] [--designs N] [--voxel-delays]

The run's own task is nuisance. Where learning leaves the response canonical, the map is the same as
without it.
"""

import sys

import numpy as np

from benchmarks import planted
from benchmarks.bvs.fitting import kinds_and_seeds
from benchmarks.measure import print_table
from benchmarks.response import studies
from benchmarks.response.fitting import decisions, learned_designs, voxel_delays
from bvs_core.seeds import random_stream

HEADER = ("Study", "Design", "Learned anything", "Any voxel, learned", "Any voxel, canonical")


def one_design(study, kind, seed, options):
    """Whether a shape was learned, and whether a voxel is active with it and without it."""
    run = study.runs[seed % len(study.runs)]
    condition = planted.null_condition(kind, run.starts[-1], random_stream(seed, "null", kind))
    series, design = [run.series], run.null_design(condition)
    learned, shaped = learned_designs(series, [design], study.graph)
    canonical = decisions(series, [design], study.graph, [1], seed=seed).any()
    if learned.shape == design.shape and not options:
        return False, canonical, canonical
    found = decisions(series, shaped, study.graph, [1], seed=seed, **options).any()
    return learned.shape != design.shape, found, canonical


def main():
    if by_voxel := "--voxel-delays" in sys.argv:
        sys.argv.remove("--voxel-delays")
    loaders = {"pictures": studies.pictures, "studyforrest": studies.whole_studyforrest}
    names, seeds = kinds_and_seeds(__doc__, tuple(loaders), 200)
    rows = []
    for name in names:
        study = loaders[name]()
        options = voxel_delays(study) if by_voxel else {}
        for kind in planted.DESIGNS:
            found = np.sum([one_design(study, kind, seed, options) for seed in seeds], axis=0)
            rows.append([name, kind, *(f"{count} ({count / len(seeds):.1%})" for count in found)])
    header = [c.replace("learned", "each voxel's delay") if by_voxel else c for c in HEADER]
    print(f"Null designs, of {len(seeds)} in each row\n")
    print_table(header, rows)


if __name__ == "__main__":
    main()
