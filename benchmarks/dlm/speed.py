"""A whole sweep against one state draw by statsmodels, and ten regions from start to finish."""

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

REPEATS = 500


def microseconds(repeat: Callable[[], object]) -> float:
    """CPU time of one of the REPEATS steps that the function makes: the best of five."""
    times = []
    for _ in range(5):
        start = time.process_time()
        repeat()
        times.append(time.process_time() - start)
    return min(times) / REPEATS * 1e6


def per_iteration() -> None:
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    rng, settings = np.random.default_rng(0), DLMSettings()
    data = simulate(rng)
    runs = prepare_runs([data.design], settings)
    chain = DLMChain([data.series / data.series.std(axis=0)], runs, settings, rng)
    ours = microseconds(lambda: chain.advance(REPEATS))
    rows = [["bvs-fmri: a whole iteration", ours, 1.0]]

    model = MLEModel(data.series, k_states=3)
    model["design"] = np.eye(3)[:, :, None] * runs[0].drive
    model["transition"] = PAPER_COUPLING[:, :, None] * runs[0].drive
    model["selection"] = model["obs_cov"] = model["state_cov"] = np.eye(3)
    model.ssm.initialize_known(np.zeros(3), np.eye(3))
    for name, univariate in (("CFA", False), ("KFS", False), ("KFS, univariate", True)):
        model.ssm.filter_univariate = univariate
        smoother = model.simulation_smoother(simulation_output=1, method=name[:3].lower())
        theirs = microseconds(lambda s=smoother: [s.simulate() for _ in range(REPEATS)])
        rows.append([f"statsmodels {name}: a state draw", f"{theirs:.0f}", theirs / ours])
    print_table(["3 regions, 285 volumes", "Microseconds", "Ratio"], rows)


def fit_ten_regions() -> None:
    """Default settings, except that the tolerance is never met: the slowest case."""
    coupling = np.pad(np.kron(np.eye(3), PAPER_COUPLING), (0, 1))
    data = simulate(np.random.default_rng(0), coupling)
    fit = fit_dlm([data.series], [data.design], DLMSettings(tolerance=1e-9), n_threads=2)
    supported = fit.edges.supported
    print(
        fit.convergence.iterations, supported[coupling != 0].sum(), supported[coupling == 0].sum()
    )


def main() -> None:
    per_iteration()
    command = [sys.executable, "-m", "benchmarks.dlm.speed", "ten"]
    cost = measure(command, {**os.environ, "OPENBLAS_NUM_THREADS": "1"})
    header = ["Regions", "Seconds", "MB", "Iterations per chain", "True edges supported", "False"]
    print_table(header, [[10, cost.seconds, cost.megabytes, *cost.output.split()[-3:]]])


if __name__ == "__main__":
    fit_ten_regions() if sys.argv[1:] == ["ten"] else main()
