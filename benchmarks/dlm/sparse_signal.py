"""The paper's sparse-signal example (equations 2.8 and 2.9): one series, always driven."""

from dataclasses import replace

import numpy as np

from benchmarks.measure import print_table
from bvs_core.design import Condition, DesignSettings, build_design
from bvs_core.dlm import DLMSettings, fit_dlm
from bvs_core.seeds import random_stream

N_DATA_SETS, LENGTH = 10, 285
COUPLING, SPIKE_SHARE, KAPPA = 0.5, 0.1, 20
SETTINGS = DLMSettings(
    model="paper", constant_response=False, surrogates=0, chains=2, max_iterations=4000
)


def measure(usual: float, spike: float, number: int) -> list[float]:
    """Fit one data set, whose innovations have these two variances. The noise variance is 1."""
    rng = random_stream(0, "sparse signal", number)
    spikes = rng.random(LENGTH) < SPIKE_SHARE
    states = rng.normal(size=LENGTH) * np.sqrt(np.where(spikes, spike, usual))
    for t in range(1, LENGTH):
        states[t] += COUPLING * states[t - 1]
    series = (states + rng.normal(size=LENGTH))[:, None]
    always = Condition.of("always", [-100.0], 1000.0)
    design = build_design([always], np.arange(LENGTH, dtype=float), DesignSettings(high_pass=0))

    fit = fit_dlm([series], [design], SETTINGS, seed=number)
    normal = fit_dlm([series], [design], replace(SETTINGS, local_weights=False), seed=number)
    weights = fit.paths[0].weights[:, 0]
    return [
        fit.edges.effect.item(),
        fit.edges.ppi.item(),
        fit.noise_variance.item(),
        fit.state_variance.item(),
        np.mean(weights[spikes, None] < weights[~spikes]),
        *(np.sqrt(np.mean((f.paths[0].activation[:, 0] - states) ** 2)) for f in (fit, normal)),
    ]


def main() -> None:
    rows = []
    for source in ("equation", "figures"):
        for ratio in (1.0, 0.6, 0.2):
            variances = (1.0, KAPPA * ratio) if source == "equation" else (ratio, float(KAPPA))
            if source == "equation" or ratio != 1:
                results = [measure(*variances, number) for number in range(N_DATA_SETS)]
                rows.append([ratio, *variances, *np.mean(results, axis=0)])
    header = ["W/V", "Usual variance", "Spike variance", "phi", "Probability", "V"]
    header += ["1/lambda_theta", "AUC of omega", "State RMSE", "Without local weights"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
