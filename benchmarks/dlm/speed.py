"""A whole sweep against one state draw by statsmodels, and ten regions from start to finish.

With ``--short``, the first alone.
"""

import os
import sys
import time
from collections.abc import Callable

import numpy as np

from benchmarks.dlm.simulate import PAPER_COUPLING, simulate
from benchmarks.measure import measure, print_table
from bvs_core.dlm import DLMSettings, fit_dlm
from bvs_core.dlm.chain import DLMChain
from bvs_core.dlm.runs import prepare_runs

REPEATS = 200


def microseconds(steps: dict[str, Callable[[], object]]) -> dict[str, float]:
    """CPU time of one of the REPEATS steps that each function makes: the best of 9, in turns."""
    best = dict.fromkeys(steps, np.inf)
    for _ in range(9):
        for name, repeat in steps.items():
            start = time.process_time()
            repeat()
            best[name] = min(best[name], (time.process_time() - start) / REPEATS * 1e6)
    return best


def simulation_smoother(series: np.ndarray, drive: np.ndarray, name: str) -> Callable[[], object]:
    """REPEATS draws of the three activation states alone, with all parameters known."""
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    model = MLEModel(series, k_states=3)
    model["design"] = np.eye(3)[:, :, None] * drive
    model["transition"] = PAPER_COUPLING[:, :, None] * drive
    model["selection"] = model["obs_cov"] = model["state_cov"] = np.eye(3)
    model.ssm.initialize_known(np.zeros(3), np.eye(3))
    model.ssm.filter_univariate = "univariate" in name
    smoother = model.simulation_smoother(simulation_output=1, method=name[:3].lower())
    return lambda: [smoother.simulate() for _ in range(REPEATS)]


def per_iteration() -> None:
    rng, settings = np.random.default_rng(0), DLMSettings(model="paper")
    data = simulate(rng)
    runs = prepare_runs([data.design], settings, [0.0] * 3)
    chain = DLMChain([data.series / data.series.std(axis=0)], runs, settings, rng)
    ours = "bvs-fmri: a whole iteration"
    steps = {ours: lambda: chain.advance(REPEATS)}
    for name in ("CFA", "KFS", "KFS, univariate"):
        smoother = simulation_smoother(data.series, runs[0].drive[0], name)
        steps[f"statsmodels {name}: a state draw"] = smoother
    times = microseconds(steps)
    rows = [[name, round(cost), cost / times[ours]] for name, cost in times.items()]
    print_table(["3 regions, 285 volumes", "Microseconds", "Ratio"], rows)


def fit_ten_regions() -> None:
    """The paper's model, with a tolerance that is never met: the slowest case."""
    coupling = np.pad(np.kron(np.eye(3), PAPER_COUPLING), (0, 1))
    data = simulate(np.random.default_rng(0), coupling)
    settings = DLMSettings(model="paper", tolerance=1e-9)
    fit = fit_dlm([data.series], [data.design], settings, n_threads=2)
    supported = fit.edges.supported
    print(
        fit.convergence.iterations, supported[coupling != 0].sum(), supported[coupling == 0].sum()
    )


def main() -> None:
    per_iteration()
    if sys.argv[1:] == ["--short"]:
        return
    command = [sys.executable, "-m", "benchmarks.dlm.speed", "ten"]
    cost = measure(command, {**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    header = ["Regions", "Seconds", "MB", "Iterations per chain", "True edges supported", "False"]
    print_table(header, [[10, cost.seconds, cost.megabytes, *cost.output.split()[-3:]]])


if __name__ == "__main__":
    fit_ten_regions() if sys.argv[1:] == ["ten"] else main()
