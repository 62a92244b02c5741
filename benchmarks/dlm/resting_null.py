"""False edges of the paper's model in real resting series, under null designs."""

import numpy as np

from benchmarks.dlm.simulate import null_design, resting_series
from benchmarks.measure import print_table
from bvs_core.dlm import DLMSettings, Edges, fit_dlm
from bvs_core.seeds import random_stream

SETTINGS = DLMSettings(model="paper", surrogates=39, max_iterations=4000)
SIZES = [3] * 15 + [6] * 5 + [10] * 2
# The added response's delay in seconds.
CASES = {"none": None, "constant": 0.0, "constant, 1.5 s late": 1.5}


def null_fit(case: str, number: int, n_regions: int) -> Edges:
    """Random regions under a random task. Responses are 1 to 3 standard deviations high."""
    rng = random_stream(0, "resting null", case, number)
    series = rng.permutation(resting_series(), axis=1)[:, :n_regions]
    design = null_design(rng, len(series))
    if CASES[case] is not None:
        series = series + design.task_with(shift=CASES[case]) * rng.uniform(1, 3, n_regions)
    return fit_dlm([series], [design], SETTINGS, seed=number).edges


def main() -> None:
    rows = []
    for case in CASES:
        fits = [null_fit(case, number, size) for number, size in enumerate(SIZES)]
        for size in [*sorted(set(SIZES)), "all"]:
            chosen = [edges for edges in fits if size in (len(edges.ppi), "all")]
            sure = np.concatenate([edges.ppi.ravel() > 0.95 for edges in chosen])
            locked = np.concatenate([edges.p_surrogate.ravel() <= 0.05 for edges in chosen])
            shares = [f"{np.mean(hits):.1%}" for hits in (sure, locked, sure & locked)]
            wrong = sum(edges.supported.any() for edges in chosen)
            rows.append([case, size, len(sure), *shares, f"{wrong} of {len(chosen)}"])
    header = ["Response added", "Regions", "Edges", "Probability > 0.95", "p_surrogate <= 0.05"]
    print_table([*header, "Both", "Fits with a supported edge"], rows)


if __name__ == "__main__":
    main()
