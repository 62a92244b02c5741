"""Hughes and Schmid's simulation (section 3): a cylinder on a 20 x 20 grid, in white noise."""

import numpy as np

from benchmarks.gmrf.scores import SAMPLERS, covered, interval_score, squared_error
from benchmarks.measure import print_table
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import random_stream

PRIORS = {
    "defaults": {},
    "nu = 1": {"nu": 1},
    "the paper's": {"nu": 1, "noise_prior": (0.001, 30), "roughness_prior": (1200, 1)},
}


def cylinder(seed):
    """The true effects (400,), their least-squares estimate, and the grid."""
    rng = random_stream(seed, "cylinder")
    rows, columns = np.mgrid[:20, :20]
    truth = 3.0 * (np.hypot(rows - 10, columns - 10) <= 3.5).ravel()
    stimulus = np.arange(210) // 30 % 2 - 0.5
    series = np.outer(stimulus, truth) + rng.normal(0, np.sqrt(rng.normal(25, 2, 400)), (210, 400))
    precision = stimulus @ stimulus
    effect = stimulus @ series / precision
    rss = ((series - np.outer(stimulus, effect)) ** 2).sum(axis=0)
    estimate = ContrastEstimate(effect, np.full(400, precision), rss, dof=209)
    return truth, estimate, NeighbourGraph.from_mask(np.ones((20, 20), bool))


def score(settings, seed):
    truth, estimate, graph = cylinder(seed)
    fit = fit_gmrf(estimate, graph, settings, seed=seed)
    inside = covered(fit, truth)
    return (
        squared_error(fit.effect, truth),
        inside.mean(),
        inside[truth > 0].mean(),
        interval_score(fit, truth),
        bool(fit.warnings("", "")),
    )


def main(n_seeds=10):
    rows = []
    for name, prior in PRIORS.items():
        for sampler in SAMPLERS:
            settings = GMRFSettings(sampler=sampler, **prior)
            scores = np.array([score(settings, seed) for seed in range(n_seeds)])
            error, everywhere, inside, intervals, warned = scores.mean(axis=0)
            figures = [f"{error:.3f}", f"{scores[:, 0].max():.3f}", f"{everywhere:.1%}"]
            rows.append([name, sampler, *figures, f"{inside:.1%}", intervals, f"{warned:.0%}"])
    header = ["Priors", "Sampler", "MSE", "Worst MSE", "Coverage", "In the cylinder"]
    print_table([*header, "Interval score", "Fits with a warning"], rows)


if __name__ == "__main__":
    main()
