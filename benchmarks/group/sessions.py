"""Changes between sessions that large baselines hide.

python -m benchmarks.group.sessions [STUDIES] [FIRST_SEED]
"""

import sys

import numpy as np
from scipy import ndimage

from benchmarks.group.accuracy import SHORT_CHAINS
from benchmarks.measure import print_table
from benchmarks.planted import dice
from bvs_core.graph import NeighbourGraph
from bvs_core.group import fit_group

SHAPE = (14, 14, 14)
GROUPS = np.repeat([0, 1], [8, 24])
FWHM_VOXELS = 2
BASELINE_SD, SESSION_SD = 10, 0.5
# The maps come without variances. With equal and negligible ones, the model is Welch's test's.
VARIANCE = 1e-8


def noise(rng):
    """(n_subjects, n_voxels) smooth, with a standard deviation of 1."""
    sd = FWHM_VOXELS / np.sqrt(8 * np.log(2))
    maps = ndimage.gaussian_filter(
        rng.normal(size=(len(GROUPS), *SHAPE)), (0, sd, sd, sd), mode="wrap"
    )
    return maps.reshape(len(GROUPS), -1) / maps.std()


def ball(centre):
    return np.linalg.norm(np.indices(SHAPE).reshape(3, -1).T - centre, axis=1) <= 3


def active(maps, vector, seed):
    graph, variances = NeighbourGraph.from_mask(np.ones(SHAPE, bool)), np.full(maps.shape, VARIANCE)
    design, contrasts = np.eye(2)[GROUPS], {"c": vector}
    fit = fit_group(
        maps, variances, design, contrasts, graph, None, SHORT_CHAINS, seed=seed, groups=GROUPS
    )
    return fit.selections[0].decide() != 0


def main(n_studies=10, first_seed=1000):
    """Everyone changes by 1 in one ball. In another, the groups change by +0.5 and -0.5."""
    change, interaction = ball(3.5), ball(9.5)
    effect = change + np.where(GROUPS, -0.5, 0.5)[:, None] * interaction
    scores = []
    for seed in range(int(first_seed), int(first_seed) + int(n_studies)):
        rng = np.random.default_rng(seed)
        baseline = BASELINE_SD * noise(rng)
        pre, post = (baseline + SESSION_SD * noise(rng) + own for own in (0, effect))
        tests = [
            (post, [1, 1], change),
            (post - pre, [1, 1], change),
            (post - pre, [1, -1], interaction),
        ]
        scores.append([dice(active(maps, vector, seed), truth) for maps, vector, truth in tests])
    names = ["The second session alone", "The change", "The interaction"]
    rows = zip(names, np.mean(scores, axis=0), np.min(scores, axis=0), strict=True)
    print_table(["Map", "Dice, mean", "lowest"], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
