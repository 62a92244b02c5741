"""The simulation of Lee et al., section 3, and their tables 1 to 6. About 1 minute on one core.

The paper gives neither its design nor the coefficients behind tables 5 and 6. Here blocks last 10
of 100 volumes of 2 s, and partial autocorrelations and moving-average roots are uniform on
(-1, 1), as its rho is.
"""

import time
from dataclasses import replace

import numpy as np
from scipy import special

from benchmarks.bvs.fitting import select
from benchmarks.measure import print_table
from bvs_core.bvs import BVSSettings, select_estimates
from bvs_core.calibration import CalibrationSettings
from bvs_core.chains import effective_size
from bvs_core.decisions import DecisionRule
from bvs_core.design import Condition, DesignSettings, build_design
from bvs_core.estimates import ContrastEstimate
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.seeds import random_stream

SIDE, LENGTH, THETA, VARIANCE, EFFECT = 30, 100, 0.7, 3.0, 5.0
GRAPH = NeighbourGraph.from_mask(np.ones((SIDE, SIDE), bool), 4)
BLOCKS = Condition.of("task", np.arange(20, 200, 40), 20)
DESIGN = build_design([BLOCKS], 2.0 * np.arange(LENGTH), DesignSettings(high_pass=0))
AS_PAPER = BVSSettings(slab="paper", boundary="free", slab_scale=LENGTH, tolerance=0.005)
NO_NULL_MAPS = CalibrationSettings(null_maps=0)
ORDERS = {"AR(1)": (1, 0), "AR(2)": (2, 0), "MA(1)": (0, 1), "MA(2)": (0, 2), "ARMA(1,1)": (1, 1)}
# Accuracy and false positives in percent, as published.
PUBLISHED = {
    "noise": {"ar1-bayes": "97.38, 0.045", "ar1": "97.16, 0.04", "white": "91.38, 13.59"},
    "theta": {"ar1-bayes": 0.73, "ar1": 0.74, "white": 0.78},
    "weights": {0.5: "97.11, 1.20", 1: "97.28, 1.36", 2: "97.25, 1.34"},
    "cutoffs": {0.7946: "97.44, 2.30", 0.8722: "97.28, 1.36", 0.965: "95.93, 0.50"},
    "ar1": ["97.38, 0.68", "96.40, 2.23", "95.98, 0.97", "97.88, 0.98", "96.01, 0.97"],
    "white": ["95.11, 8.74", "94.43, 10.22", "98.56, 0.10", "96.88, 6.00", "93.67, 9.79"],
}


def exact_ising_draw(rng):
    """(n_sites,) bool, by Propp and Wilson's coupling from the past."""
    uniforms = np.empty((0, GRAPH.n_sites))
    while True:
        uniforms = np.vstack([rng.random((len(uniforms) or 64, GRAPH.n_sites)), uniforms])
        spins = np.tile([-1.0, 1.0], (GRAPH.n_sites, 1))
        for threshold in special.logit(uniforms):
            for colour in (0, 1):
                drawn = np.sign(THETA * (GRAPH.adjacency @ spins) - threshold[:, None])
                spins = np.where((GRAPH.colours == colour)[:, None], drawn, spins)
        if np.array_equal(*spins.T):
            return spins[:, 0] > 0


def simulate(truth, order, rng):
    """(LENGTH, n_sites) series whose noise has each voxel's own coefficients."""
    first, second, root, other_root = rng.uniform(-1, 1, (4, GRAPH.n_sites))
    first, second = first * (order[0] > 0), second * (order[0] > 1)
    root, other_root = root * (order[1] > 0), other_root * (order[1] > 1)
    shocks = rng.normal(size=(LENGTH + 2, GRAPH.n_sites))
    # A stationary autoregression of unit variance, started from its own distribution.
    series = shocks.copy()
    series[1] = first * series[0] + np.sqrt(1 - first**2) * shocks[1]
    scale = np.sqrt((1 - first**2) * (1 - second**2))
    for t in range(2, LENGTH + 2):
        series[t] = (
            first * (1 - second) * series[t - 1] + second * series[t - 2] + scale * shocks[t]
        )
    near, far = root + other_root, root * other_root
    noise = series[2:] + near * series[1:-1] + far * series[:-2]
    noise /= np.sqrt(1 + near**2 + far**2 + 2 * near * first)
    return 300 + EFFECT * DESIGN.task * truth + np.sqrt(VARIANCE) * noise


def score(fits, truths, rule=None):
    """Percent of voxels classed rightly, and percent of inactive voxels called active."""
    active, truths = np.array([fit.decide(rule) != 0 for fit in fits]), np.array(truths)
    return f"{100 * np.mean(active == truths):.2f}, {100 * active[~truths].mean():.2f}"


def fit_together(data, model, settings, graph=GRAPH):
    noise = NoiseSettings(noise_model=model)
    estimates = [pool_runs([prewhiten(y, DESIGN, noise)]).contrast([1]) for y in data]
    return select_estimates(estimates, graph, settings)


def noise_priors(data, truths):
    rows = []
    select(data[0], DESIGN, GRAPH)  # loads the compiled code
    for model, published in PUBLISHED["noise"].items():
        noise, start = NoiseSettings(noise_model=model), time.process_time()
        fits = [
            select(y, DESIGN, GRAPH, noise=noise, settings=AS_PAPER, calibration=NO_NULL_MAPS)
            for y in data
        ]
        seconds = (time.process_time() - start) / len(data)
        default = [select(y, DESIGN, GRAPH, noise=noise) for y in data]
        error = np.mean([f.coupling.std() / np.sqrt(effective_size(f.coupling)) for f in fits])
        theta = f"{np.mean([fit.coupling.mean() for fit in fits]):.3f} ({error:.4f})"
        scores = published, score(fits, truths), score(default, truths)
        rows.append([model, PUBLISHED["theta"][model], theta, *scores, seconds])
    header = ["Theta: paper", "Theta (MCSE)", "Paper", "Paper's priors", "Defaults", "CPU seconds"]
    print_table(["Tables 1, 2: noise", *header], rows)


def coupling_of_true_maps(truths):
    """Evidence that leaves no doubt at any voxel, so that only theta is unknown."""
    ones = np.ones(GRAPH.n_sites)
    certain = [ContrastEstimate(100.0 * truth, ones, LENGTH * ones, LENGTH) for truth in truths]
    fits = select_estimates(certain, GRAPH, replace(AS_PAPER, slab_scale=1e20))
    print(f"Theta given the true maps: {np.mean([fit.coupling.mean() for fit in fits]):.3f}\n")


def weights_and_cutoffs(data, truths):
    rows = []
    for weight, published in PUBLISHED["weights"].items():
        fits = fit_together(data, "ar1", AS_PAPER, replace(GRAPH, weights=weight * GRAPH.weights))
        rows.append([f"weights times {weight}", published, score(fits, truths)])
    fits = fit_together(data, "ar1", AS_PAPER)
    for cutoff, published in PUBLISHED["cutoffs"].items():
        rule = DecisionRule(threshold=cutoff)
        rows.append([f"cut-off {cutoff}", published, score(fits, truths, rule)])
    print_table(["Tables 3, 4", "Paper", "Paper's priors"], rows)


def other_noise(truths):
    rows, settings = [], replace(AS_PAPER, tolerance=0.02)
    for index, (name, order) in enumerate(ORDERS.items()):
        rng = random_stream(0, "paper", name)
        data, row = [simulate(truth, order, rng) for truth in truths], [name]
        for model in ("ar1", "white"):
            row += [PUBLISHED[model][index], score(fit_together(data, model, settings), truths)]
        rows.append(row)
    header = ["AR(1) fit: paper", "AR(1) fit", "White fit: paper", "White fit"]
    print_table(["Tables 5, 6: true noise", *header], rows)


def main():
    rng = random_stream(0, "paper")
    truths = [exact_ising_draw(rng) for _ in range(100)]
    data = [simulate(truth, ORDERS["AR(1)"], rng) for truth in truths[:10]]
    print("Pairs are accuracy, and inactive voxels called active, both in percent.\n")
    noise_priors(data, truths[:10])
    coupling_of_true_maps(truths[:10])
    weights_and_cutoffs(data, truths[:10])
    other_noise(truths)


if __name__ == "__main__":
    main()
