"""Null designs and planted patches in the real noise of ``motor-surface``, beside nilearn.

    python -m benchmarks.surface.accuracy [FIRST_SEED [N_NULL N_PLANTED]]

Seeds below 1000 are for development.
"""

import sys
from collections import defaultdict
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from nilearn.image import smooth_img
from nilearn.surface import InMemoryMesh, SurfaceImage
from scipy.sparse import csgraph, csr_array

from benchmarks import null_data, peer, planted
from benchmarks.datasets import real_data
from benchmarks.measure import print_table
from bvs_core.bvs import fit_bvs
from bvs_core.calibration import t_to_z
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.decisions import DecisionRule
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.gmrf import calibrate_gmrf
from bvs_core.noise import pool_runs, prewhiten
from bvs_core.seeds import random_stream
from bvs_fmri.space import open_space

REPETITION_TIME, RATE, N_NULL_MAPS = 2.2, 0.05, 256
RADII = {"small": (6, 10), "large": (12, 18)}
N_PATCHES = 6
PEAKS = (0.25, 0.5, 1.0)
SMOOTHINGS = (0, 6, 10, 14, 20)


@dataclass(frozen=True, eq=False)
class Motor:
    """Each run's (n_volumes, n_vertices) series in percent, and its real conditions."""

    space: object
    series: list
    conditions: list

    def null_designs(self, seed, global_signal=False):
        """For each run, a condition that never took place. The real ones are nuisance."""
        rng, designs = random_stream(seed, "null"), []
        for series, conditions in zip(self.series, self.conditions, strict=True):
            times = REPETITION_TIME * np.arange(len(series))
            own = build_design(conditions, times)
            condition = planted.null_condition(null_data.design_kind(seed), times[-1], rng)
            confounds = dict(zip(own.names, own.task.T, strict=True))
            if global_signal:
                confounds["global_signal"] = series.mean(axis=1)
            designs.append(build_design([condition], times, confounds=confounds))
        return designs

    def patches(self, radii, seed):
        """(n_vertices,) bool: discs whose radii, in millimetres, are measured along the mesh."""
        rng, edges = random_stream(seed, "patches", *radii), self.space.graph().edges
        lengths = np.linalg.norm(np.subtract(*self.space.positions()[edges.T]), axis=1)
        n = self.space.n_sites
        centres = rng.choice(n, N_PATCHES, replace=False)
        paths = csr_array((lengths, tuple(edges.T)), shape=(n, n))
        distances = csgraph.dijkstra(paths, directed=False, indices=centres)
        return (distances <= rng.uniform(*radii, size=(N_PATCHES, 1))).any(axis=0)

    def smoothed(self, maps, fwhm):
        """(n, n_vertices) maps after nilearn's smoothing along the mesh."""
        if not fwhm:
            return maps
        mesh, vertices = self.space.meshes()["L"], self.space.grid.structures[0].indices
        values = np.zeros((mesh.n_vertices, len(maps)))
        values[vertices] = maps.T
        image = SurfaceImage({"left": InMemoryMesh(mesh.coordinates, mesh.faces)}, {"left": values})
        return smooth_img(image, fwhm).data.parts["left"][vertices].T


@cache
def motor():
    root = real_data("motor-surface")
    files = sorted(root.glob("derivatives/cifti/sub-01/func/*.dtseries.nii"))
    space = open_space(files[0])
    series = [np.array(list(space.frames(file))) for file in files]
    tables = [pd.read_csv(path, sep="\t") for path in sorted(root.glob("sub-01/func/*.tsv"))]
    conditions = [
        [
            Condition.of(name, rows.onset, rows.duration)
            for name, rows in table.groupby("trial_type")
        ]
        for table in tables
    ]
    return Motor(space, [100 * run / run.mean(axis=0) for run in series], conditions)


def our_calibrations(series, designs, seed):
    graph = motor().space.graph()
    pooled = pool_runs(
        [prewhiten(run, design) for run, design in zip(series, designs, strict=True)]
    )
    (selection,) = fit_bvs(pooled, [Contrast("planted", {"planted": 1.0})], graph, seed=seed)
    null_maps = subject_null_maps(pooled, np.ones(1), N_NULL_MAPS, seed=seed)
    smoothed = calibrate_gmrf(pooled.contrast(np.ones(1)), graph, null_maps)
    return {"bvs": selection.calibration, "gmrf": smoothed}


def decisions(calibration, rule):
    return rule.decide(np.zeros(len(calibration.q)), calibration.score, calibration)


def judge(found, truth):
    """Dice, in which a discovery of the wrong sign is false, and the share that is false."""
    right, n_found = np.count_nonzero((found > 0) & truth), np.count_nonzero(found)
    return 2 * right / (n_found + truth.sum()), (n_found - right) / max(n_found, 1)


def null_table(seeds, global_signal=False):
    """Even seeds give block designs, and odd ones event designs."""
    active = defaultdict(list)
    for seed in seeds:
        fits = our_calibrations(motor().series, motor().null_designs(seed, global_signal), seed)
        for method, calibration in fits.items():
            for rule in ("fdr", "fwe"):
                if decisions(calibration, DecisionRule(**{rule: RATE})).any():
                    active[method, rule].append(null_data.design_kind(seed))

    def cell(*key):
        return f"{len(active[key])} ({active[key].count('block')} block)"

    rows = [[method, cell(method, "fdr"), cell(method, "fwe")] for method in fits]
    title = f"Of {len(seeds)} null designs" + (", less the global signal" if global_signal else "")
    print_table([title, "Active at FDR 0.05", "At FWE 0.05"], rows)


def planted_table(seeds):
    data, scores = motor(), defaultdict(list)
    noises = {fwhm: [data.smoothed(run - 100, fwhm) for run in data.series] for fwhm in SMOOTHINGS}
    for seed in seeds:
        designs = data.null_designs(seed)
        height = max(design.task.max() for design in designs)
        truths = {size: data.patches(radii, seed) for size, radii in RADII.items()}
        for size, truth in truths.items():
            for peak in PEAKS:
                series = [
                    run + np.float32(design.task * truth * peak / height)
                    for run, design in zip(data.series, designs, strict=True)
                ]
                for method, calibration in our_calibrations(series, designs, seed).items():
                    found = decisions(calibration, DecisionRule(fdr=RATE))
                    scores[size, peak, method].append(judge(found, truth))
        # A planted response lies in the design's span, so one GLM of the noise serves every patch.
        for fwhm, runs in noises.items():
            effects, errors, dofs = zip(*map(peer.estimate, runs, designs), strict=True)
            error = np.sqrt(sum(each**2 for each in errors))
            for size, truth in truths.items():
                signal = len(runs) * data.smoothed(truth[None] / height, fwhm)[0]
                for peak in PEAKS:
                    z = t_to_z((sum(effects) + peak * signal) / error, sum(dofs))
                    scores[size, peak, fwhm].append(judge(np.sign(z) * peer.discoveries(z), truth))

    def cell(*key):
        dice, false = np.mean(scores[key], axis=0)
        return f"{dice:.2f} ({false:.0%})"

    rows = []
    for size in RADII:
        for peak in PEAKS:
            best = max(SMOOTHINGS, key=lambda f: np.mean(scores[size, peak, f], axis=0)[0])
            cells = [cell(size, peak, method) for method in ("bvs", "gmrf", best)]
            rows.append([size, f"{peak:g}%", *cells, f"{best} mm"])
    print_table(["Patches", "Peak", "bvs", "gmrf", "nilearn", "Its best smoothing"], rows)


def main(first_seed=1000, n_null=100, n_planted=12):
    if n_null:
        for global_signal in (False, True):
            null_table(range(first_seed, first_seed + n_null), global_signal)
    if n_planted:
        planted_table(range(first_seed, first_seed + n_planted))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
