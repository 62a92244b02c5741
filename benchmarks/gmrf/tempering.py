"""What tempering does to the posterior, and how the score agrees with it.

python -m benchmarks.gmrf.tempering
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import stats

from benchmarks.gmrf.cases import FIRST_SEED, SHAPES, planted_case
from benchmarks.gmrf.scores import covered, interval_score, squared_error
from benchmarks.measure import print_table
from bvs_core.calibration import choose_temper, t_to_z
from bvs_core.gmrf import GMRFSettings, calibrate_gmrf, fit_gmrf
from bvs_core.gmrf.score import SmoothingScore

KINDS = ("acquired", "resampled", "smoothed")
N_VOXELS = 10_000
SETTINGS = GMRFSettings(min_iterations=40, max_iterations=40)
FIGURES = {
    "Temper": ".2f",
    "MSE": ".3f",
    "MSE where active": ".3f",
    "Coverage": ".1%",
    "Where active": ".1%",
    "Interval score": ".2f",
    "Inactive above 0.975": ".1%",
    "Rank correlation": ".2f",
    "Signs that differ": ".2f",
}


def figures_by_temper(case, seed):
    contrast, graph = case.contrast(), case.run.graph()
    estimate, null_maps = contrast.estimate, contrast.null_maps(seed)
    calibration = calibrate_gmrf(estimate, graph, null_maps)
    z = t_to_z(estimate.effect / np.sqrt(estimate.variance), estimate.dof)
    smoothed = SmoothingScore.of(graph).smooth(z[:, None])[:, 0]
    tempers = {"none": 1, "default": calibration.temper, "full": choose_temper(null_maps, graph)}
    figures = {}
    for name, temper in tempers.items():
        tempered = replace(estimate, precision=temper * estimate.precision)
        fit = fit_gmrf(tempered, graph, SETTINGS, seed=seed)
        inside = covered(fit, case.truth)
        figures[name] = [
            temper,
            squared_error(fit.effect, case.truth),
            squared_error(fit.effect[case.active], case.truth[case.active]),
            inside.mean(),
            inside[case.active].mean(),
            interval_score(fit, case.truth),
            np.mean(fit.probability[case.inactive] > 0.975),
            stats.spearmanr(smoothed, fit.effect).statistic,
            np.sum((calibration.q <= 0.05) & (smoothed * fit.effect < 0)),
        ]
    return figures


def main():
    rows = []
    for kind in KINDS:
        results = []
        # Each shape is planted at 1% under a block design and at 2% under an event-related one.
        for seed, (shape, amplitude) in enumerate(
            itertools.product(SHAPES, (1, 2)), FIRST_SEED + 200
        ):
            case = planted_case(kind, shape, amplitude, seed).around_activation(N_VOXELS)
            results.append(figures_by_temper(case, seed))
        for name in results[0]:
            means = np.mean([result[name] for result in results], axis=0)
            rows.append([kind, name, *map(format, means, FIGURES.values())])
    print_table(["Noise", "Tempering", *FIGURES], rows)


if __name__ == "__main__":
    main()
