"""False discoveries where smoothing leaks most: many sharp activations, in short-range noise.

Such noise gives null maps thin tails and so a low cut, which the rim of an activation may pass.

    python -m benchmarks.gmrf.leak
"""

import itertools

import numpy as np
from scipy import ndimage

from benchmarks import peer, planted
from benchmarks.gmrf.cases import FIRST_SEED
from benchmarks.measure import print_table
from bvs_core.calibration import CalibrationSettings, NullMaps
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import calibrate_gmrf
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import random_stream

MASK = np.ones((24, 24, 24), bool)
NOISE_WIDTHS = (0, 0.6, 1.0)
HEIGHTS = (1.5, 2.5, 4)
N_REGIONS, N_DRAWS, DOF = 20, 5, 1e4


def noise(n_maps, width, rng):
    white = rng.standard_normal((n_maps, *MASK.shape), np.float32)
    smooth = ndimage.gaussian_filter(white, width, mode="wrap", axes=(1, 2, 3))
    return smooth.reshape(n_maps, -1) / smooth.std()


def main(error_rates=calibrate_gmrf):
    graph, rng = NeighbourGraph.from_mask(MASK), random_stream(FIRST_SEED, "gmrf leak")
    ones, rows = np.ones(graph.n_sites), []
    for width, shape in itertools.product(NOISE_WIDTHS, planted.SHAPES):
        maps = noise(CalibrationSettings().null_maps, width, rng)
        null_maps = NullMaps.of(maps)
        correlation = np.mean(maps[0, graph.edges[:, 0]] * maps[0, graph.edges[:, 1]])
        row = [f"{abs(correlation):.1f}", shape]
        for height in HEIGHTS:
            scores = []
            for z in noise(N_DRAWS, width, rng):
                region = planted.planted_region(shape, MASK, rng, N_REGIONS)
                estimate = ContrastEstimate(z + height * region, ones, DOF * ones, DOF)
                found = error_rates(estimate, graph, null_maps).q <= 0.05
                unsmoothed = planted.dice(peer.discoveries(estimate.effect), region)
                false = planted.false_share(found, region)
                scores.append([planted.dice(found, region), false, unsmoothed])
            row.append("{:.2f} ({:.1%}); {:.2f}".format(*np.mean(scores, axis=0)))
        rows.append(row)
    print_table(["Neighbours' correlation", "Shape", *(f"z = {z:g}" for z in HEIGHTS)], rows)


if __name__ == "__main__":
    main()
