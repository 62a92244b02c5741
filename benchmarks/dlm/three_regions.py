"""The paper's three-region study (section 3), with its own model."""

from dataclasses import replace

import numpy as np

from benchmarks.dlm.simulate import PAPER_COUPLING, simulate
from benchmarks.measure import print_table
from bvs_core.dlm import DLMSettings, fit_dlm
from bvs_core.seeds import random_stream

N_DATA_SETS = 10
LARGEST = np.abs(PAPER_COUPLING) > 0.4
ZERO = PAPER_COUPLING == 0


def study(ratio: float, known: bool) -> tuple[list[object], list[object]]:
    """One row on recovery, and one on the surrogate test."""
    settings = DLMSettings(model="paper")
    if known:
        settings = replace(settings, state_variance=ratio, local_weights=False, surrogates=0)
    errors, passed, found, invented, covered, misfit, kept = [], 0, 0, 0, [], [], []
    for number in range(N_DATA_SETS):
        data = simulate(random_stream(0, "three regions", number), ratio=ratio)
        fit = fit_dlm([data.series], [data.design], settings, seed=number)
        edges, (path,) = fit.edges, fit.paths
        sure = edges.ppi > 0.95
        errors.append(np.sqrt(np.mean((edges.effect - PAPER_COUPLING) ** 2)))
        passed += errors[-1] <= 0.15 and sure[LARGEST].all() and not sure[ZERO].any()
        found, invented = found + sure[LARGEST].sum(), invented + sure[ZERO].sum()
        covered.append(np.mean((path.lower <= data.states) & (data.states <= path.upper)))
        left = path.adjusted - path.drive[:, None] * path.activation
        misfit.append([np.abs(left - left.mean(axis=0)).mean(axis=0).sum(), left.var(axis=0).sum()])
        both = sure & (edges.p_surrogate <= 0.05)
        kept.append([m[k].sum() for k in (LARGEST, ZERO) for m in (both, edges.supported)])
    recovery = [
        ratio,
        "known" if known else "unknown",
        np.mean(errors),
        np.max(errors),
        found,
        invented,
        passed,
        np.mean(covered),
        *np.mean(misfit, axis=0),
    ]
    return recovery, [ratio, *np.sum(kept, axis=0)]


def main() -> None:
    rows = {(ratio, known): study(ratio, known) for ratio in (0.5, 1.0, 2.0) for known in (0, 1)}
    header = ["Ratio", "State precision", "RMSE", "Worst RMSE", "Large edges found, of 30"]
    header += ["Zeros found, of 30", "Data sets right, of 10", "Band coverage", "MAD", "MSE"]
    print_table(header, [recovery for recovery, _ in rows.values()])
    header = ["Ratio", "Large edges with p_surrogate <= 0.05", "Large edges supported"]
    header += ["Zeros with p_surrogate <= 0.05", "Zeros supported"]
    print_table(header, [test for (_, known), (_, test) in rows.items() if not known])


if __name__ == "__main__":
    main()
