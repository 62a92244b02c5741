"""Selecting conditions together or separately, on simulated data. About a minute on one core."""

import time

import numpy as np

from benchmarks.bvs.fitting import FIRST_SEED
from benchmarks.measure import print_table
from bvs_core.bvs import BVSSettings, fit_bvs
from bvs_core.calibration import CalibrationSettings
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import pool_runs, prewhiten
from bvs_core.seeds import random_stream

SIDE, N_VOLUMES, N_DRAWS, TYPICAL_T = 20, 200, 5, 2.5
NAMES = ("a", "b", "c")
RESPONSES = {"One condition responds": (1, 0, 0), "All three respond": (1, 1, 1)}
NO_NULL_MAPS = CalibrationSettings(null_maps=0)
FITS = {
    "Unsigned, joint, no null maps": (BVSSettings(selection="joint"), NO_NULL_MAPS),
    "Unsigned, separate, no null maps": (BVSSettings(selection="separate"), NO_NULL_MAPS),
    "Default: signed, separate, calibrated": (None, None),
}


def simulate(region, response, seed):
    """Three conditions take turns in blocks of 16 s, 4 s apart, in white noise."""
    onsets = np.arange(10, 2 * N_VOLUMES - 30, 20)
    conditions = [Condition.of(name, onsets[i::3], 16) for i, name in enumerate(NAMES)]
    design = build_design(conditions, 2.0 * np.arange(N_VOLUMES))
    matrix = np.hstack([design.task, design.nuisance])
    effect = TYPICAL_T * np.sqrt(np.linalg.inv(matrix.T @ matrix)[0, 0])
    noise = random_stream(seed, "joint").normal(size=(N_VOLUMES, len(region)))
    series = noise + np.outer(design.task @ response, effect * region)
    return pool_runs([prewhiten(series, design)])


def main():
    region = np.zeros((SIDE,) * 3, bool)
    region[6:14, 6:14, 6:14] = True
    graph, region = NeighbourGraph.from_mask(np.ones_like(region)), region.ravel()
    contrasts = [Contrast(name, {name: 1}) for name in NAMES]
    rows = {name: [name] for name in FITS}
    for response in RESPONSES.values():
        draws = [simulate(region, response, FIRST_SEED + draw) for draw in range(N_DRAWS)]
        for name, (settings, calibration) in FITS.items():
            start = time.process_time()
            fits = [fit_bvs(d, contrasts, graph, settings, calibration=calibration) for d in draws]
            seconds = (time.process_time() - start) / N_DRAWS
            active = np.array([fit[0].decide() != 0 for fit in fits])
            found, false = (active[:, where].sum() / N_DRAWS for where in (region, ~region))
            rows[name].append(f"{found:.0f} ({false:.0f}), {seconds:.1f} s")
    print(f"Voxels found of {region.sum()} for the first condition (false ones), and CPU time\n")
    print_table(["Fit", *RESPONSES], rows.values())


if __name__ == "__main__":
    main()
