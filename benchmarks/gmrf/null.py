"""How often anything is called active under null designs, in four kinds of noise.

Decisions do not depend on the chains, so none are run.

    python -m benchmarks.gmrf.null [KIND ...]
"""

import sys

import numpy as np

from benchmarks import null_data
from benchmarks.gmrf.cases import FIRST_SEED, Contrast
from benchmarks.measure import print_table
from bvs_core.gmrf import calibrate_gmrf

N_DESIGNS = 40
RATE = 0.05


def kind_row(kind, seeds):
    run = null_data.null_run(kind)
    graph, by_fdr, by_fwe = run.graph(), [], []
    for seed in seeds:
        contrast = Contrast(run.series, null_data.null_design(run, seed))
        found = calibrate_gmrf(contrast.estimate, graph, contrast.null_maps(seed))
        by_fdr.append(np.count_nonzero(found.q <= RATE))
        by_fwe.append(np.count_nonzero(found.p_fwe <= RATE))
    maps = [f"{np.count_nonzero(counts)} of {len(seeds)}" for counts in (by_fdr, by_fwe)]
    return [kind, maps[0], max(by_fdr), maps[1]]


def main(kinds):
    seeds = range(FIRST_SEED, FIRST_SEED + N_DESIGNS)
    header = ["Noise", "Active at FDR 0.05", "Most voxels", "Active at FWE 0.05"]
    print_table(header, [kind_row(kind, seeds) for kind in kinds])


if __name__ == "__main__":
    main(sys.argv[1:] or null_data.KINDS)
