"""Recovery and false positives of the second-level model, on simulated first-level results.

python -m benchmarks.group.accuracy [DRAWS] [FIRST_SEED]
"""

import sys

import numpy as np
from scipy import ndimage, stats

from benchmarks.measure import print_table
from benchmarks.planted import dice, false_share
from bvs_core.bvs import BVSSettings
from bvs_core.graph import NeighbourGraph
from bvs_core.group import GroupSettings, fit_group

SHAPE = (36, 40, 30)
POSITIONS = np.moveaxis(np.indices(SHAPE), 0, -1)
MASK = (((POSITIONS - (np.array(SHAPE) - 1) / 2) / SHAPE) ** 2).sum(axis=-1) < 0.25
BETWEEN_SD, WITHIN_SD = 0.3, 0.2
DIFFERENCE, SLOPE = 0.6, 0.3
CONTRASTS = {"difference": [0, 1, 0], "covariate": [0, 0, 1]}
# Calibrated decisions do not depend on the Markov chains, so no time is spent on those.
SHORT_CHAINS = BVSSettings(burn_in=8, max_iterations=8)


def smooth_field(fwhm, rng):
    """(n_voxels,) standard normal values, with this smoothness in voxels."""
    field = ndimage.gaussian_filter(rng.normal(size=SHAPE), fwhm / 2.355, mode="wrap")
    return field[MASK] / field.std()


def balls(rng):
    """(n_voxels,) bool: four balls of radius 3 to 5 voxels."""
    centres = rng.choice(POSITIONS[ndimage.binary_erosion(MASK, iterations=5)], 4)
    distance = np.linalg.norm(POSITIONS[MASK][:, None] - centres, axis=-1)
    return (distance <= rng.uniform(3, 5, 4)).any(axis=1)


def simulate(n_subjects, fwhm, rng):
    """Two groups and a covariate. Subjects differ in their noise and in their masks."""
    covariate = stats.zscore(rng.normal(size=n_subjects))
    design = np.column_stack([np.ones(n_subjects), np.arange(n_subjects) % 2, covariate])
    regions = np.array([balls(rng) for _ in range(3)])
    effects = design @ (regions * np.array([[1.0], [DIFFERENCE], [SLOPE]]))
    within = WITHIN_SD * np.exp(rng.normal(0, 0.4, (n_subjects, 1)))
    for row, sd in zip(effects, within, strict=True):
        row += BETWEEN_SD * smooth_field(fwhm, rng) + sd * smooth_field(fwhm / 2, rng)
    variances = within**2 * rng.chisquare(150, effects.shape) / 150
    present = POSITIONS[MASK][:, 2] >= rng.integers(0, 5, (n_subjects, 1))
    return effects * present, variances * present, design, regions


def least_squares(effects, variances, design, vector):
    """The usual second level: a t test where all subjects have data, at an FDR of 0.05."""
    complete, dof = (variances > 0).all(axis=0), len(design) - design.shape[1]
    coefficients, squares, *_ = np.linalg.lstsq(design, effects[:, complete], rcond=None)
    spread = squares / dof * (vector @ np.linalg.inv(design.T @ design) @ vector)
    p = 2 * stats.t.sf(np.abs(vector @ coefficients) / np.sqrt(spread), dof)
    found = np.zeros(len(complete), bool)
    found[complete] = stats.false_discovery_control(p) <= 0.05
    return found


def discoveries(method, effects, variances, design, name, graph, seed):
    vector = np.array(CONTRASTS[name], float)
    if method == "t test":
        return least_squares(effects, variances, design, vector)
    settings = GroupSettings(group_sparsity=method)
    chains = SHORT_CHAINS if method == "auto" else None
    fit = fit_group(effects, variances, design, {name: vector}, graph, settings, chains, seed=seed)
    found = np.zeros(graph.n_sites, bool)
    found[fit.analysed] = fit.selections[0].decide() != 0
    return found


def score(method, n_subjects, fwhm, seed, graph):
    rng = np.random.default_rng([seed, n_subjects, fwhm])
    effects, variances, design, regions = simulate(n_subjects, fwhm, rng)
    difference, covariate, shuffled = (
        discoveries(method, effects, variances, matrix, name, graph, seed)
        for matrix, name in (
            (design, "difference"),
            (design, "covariate"),
            (rng.permutation(design), "difference"),
        )
    )
    false = false_share(difference, regions[1]) + false_share(covariate, regions[2])
    return dice(difference, regions[1]), dice(covariate, regions[2]), false / 2, shuffled.mean()


def main(draws=8, first_seed=100):
    graph, rows = NeighbourGraph.from_mask(MASK), []
    seeds = range(int(first_seed), int(first_seed) + int(draws))
    for n_subjects, fwhm in ((24, 0), (24, 3), (24, 6), (10, 3)):
        for method in ("auto", "adaptive", "t test"):
            scores = np.array([score(method, n_subjects, fwhm, seed, graph) for seed in seeds])
            means, null = scores.mean(axis=0), scores[:, 3]
            cells = [f"{means[0]:.2f}", f"{means[1]:.2f}", f"{means[2]:.1%}"]
            nulls = [f"{np.median(null):.2%}", f"{null.max():.2%}", np.count_nonzero(null)]
            rows.append([n_subjects, fwhm, method, *cells, *nulls])
    header = ["Subjects", "FWHM", "Method", "Dice, difference", "Dice, covariate"]
    shuffled = ["Shuffled: median active", "largest", f"maps with any, of {draws}"]
    print_table([*header, "False discoveries", *shuffled], rows)


if __name__ == "__main__":
    main(*sys.argv[1:])
