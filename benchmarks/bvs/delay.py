"""What estimating the delay gains, and what it costs in false positives. About 1 minute."""

from itertools import product

import numpy as np

from benchmarks import planted
from benchmarks.measure import print_table
from bvs_core.bvs import fit_bvs
from bvs_core.calibration import CalibrationSettings
from bvs_core.design import Contrast
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.seeds import random_stream


def main():
    run = planted.localizer()
    graph, wide, rows = run.graph(), run.graph(26), []
    for delay in (0.0, 2.0):
        scores = {False: [], True: []}
        for kind, seed in product(planted.DESIGNS, range(3)):
            rng = random_stream(seed, "delay", kind)
            design = run.design(planted.null_condition(kind, run.frame_times[-1], rng))
            truth = planted.planted_region("balls", run.mask, rng)
            series = planted.plant(run.series, design.task_with(shift=delay), truth, 1.0)
            for estimate, found in scores.items():
                whitened = prewhiten(
                    series,
                    design,
                    NoiseSettings(noise_model="ar1", estimate_delay=estimate),
                    graph=wide,
                )
                (fit,) = fit_bvs(
                    pool_runs([whitened]),
                    [Contrast("c", {"planted": 1})],
                    graph,
                    calibration=CalibrationSettings(null_maps=0),
                )
                active, used = fit.decide() != 0, whitened.delay[whitened.classes[0]]
                error = np.abs(used[truth] - delay).mean()
                found.append(
                    [planted.dice(active, truth), planted.false_share(active, truth), error]
                )
        for estimate, found in scores.items():
            dice, false, error = np.mean(found, axis=0)
            how = "estimated" if estimate else "taken as 0"
            rows.append([f"{delay:g} s", how, f"{dice:.2f}", f"{false:.1%}", f"{error:.2f} s"])
    print_table(
        ["True delay", "Delay", "Dice", "False discoveries", "Mean error of the delay"], rows
    )


if __name__ == "__main__":
    main()
