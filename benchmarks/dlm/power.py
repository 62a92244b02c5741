"""Changes planted in real resting series, and null cases, beside gPPI and a lagged regression."""

import numpy as np
from scipy import stats

from benchmarks.dlm.comparison import TOOLS, over_pairs
from benchmarks.dlm.simulate import held_out_regions, null_design, plant, responses
from benchmarks.measure import print_table
from bvs_core.arrays import Floats
from bvs_core.design import RunDesign
from bvs_core.dlm import fit_coupling
from bvs_core.seeds import random_stream

N_REGIONS, N_NULL, N_PLANTED, N_FOR_THRESHOLDS = 4, 125, 100, 1000
NULL_CASES = ("no response", "shared response", "unequal delays", "unequal delays, onset peaks")
# The lag in volumes, the coupling at rest, and its change.
PLANTED = {
    "0.5, in the same volume": (0, 0.0, 0.5),
    "1.0, in the same volume": (0, 0.0, 1.0),
    "0.5, one volume later": (1, 0.0, 0.5),
    "One volume later, from 1.5 to 0.5": (1, 1.5, -1.0),
}
BETWEEN = ~np.eye(N_REGIONS, dtype=bool)


def null_data(case: str, *labels: object) -> tuple[Floats, RunDesign]:
    """Random regions under a null design. Responses are 1 to 3 standard deviations high."""
    rng = random_stream(1000, "coupling", case, *labels)
    series = held_out_regions(rng, N_REGIONS)
    design = null_design(rng, len(series))
    if case == "no response":
        return series, design
    delays = rng.uniform(-2.5, 2.5, N_REGIONS) * ("delays" in case)
    added = responses(design, delays, case)
    return series + added * rng.uniform(1, 3, N_REGIONS), design


def tools_t(series: Floats, design: RunDesign) -> Floats:
    """(n_tools, target, source) the size of each comparison tool's t."""
    return np.abs([over_pairs(tool, series, design)[1] for tool in TOOLS.values()])


def null_rates(case: str) -> Floats:
    """Our rates for a pair, an edge and a fit, then the tools' for a fit by Bonferroni's rule."""
    found = []
    for number in range(N_NULL):
        series, design = null_data(case, number)
        fit = fit_coupling([series], [design], seed=number)
        single = [np.mean(each.p_surrogate[BETWEEN] <= 0.05) for each in (fit.pairs, fit.edges)]
        limit = stats.t.isf(0.025 / BETWEEN.sum(), len(series) - design.nuisance.shape[1] - 4)
        tools = tools_t(series, design)[:, BETWEEN].max(axis=1) > limit
        found.append([*single, fit.pairs.supported.any() or fit.edges.supported.any(), *tools])
    return np.mean(found, axis=0)


def detections(case: str, single_limits: Floats, family_limits: Floats) -> tuple[Floats, Floats]:
    """Counts for the planted link tested alone, and among all. Region 1 gains from region 0."""
    lag, rest, change = PLANTED[case]
    alone, among_all = [], []
    for number in range(N_PLANTED):
        series, design = null_data("no response", case, number)
        series = plant(series, design, lag=lag, rest=rest, change=change)
        fit = fit_coupling([series], [design], seed=number)
        own = fit.edges if lag else fit.pairs
        right_sign, t = own.change[1, 0] * change > 0, tools_t(series, design)[:, 1, 0]
        false_arrow = fit.edges.supported[0, 1] or (not lag and fit.edges.supported[1, 0])
        alone.append([right_sign and own.p_surrogate[1, 0] <= 0.05, *(t > single_limits)])
        among_all.append([right_sign and own.supported[1, 0], *(t > family_limits), false_arrow])
    return np.sum(alone, axis=0), np.sum(among_all, axis=0)


def main() -> None:
    rates = {case: null_rates(case) for case in NULL_CASES}
    rates["all"] = np.mean(list(rates.values()), axis=0)
    header = ["Null case", "Pairs with `p_surrogate` at most 0.05"]
    header += ["Edges between regions, the same", "Fits with anything supported"]
    rows = [[case, *(f"{rate:.1%}" for rate in own)] for case, own in rates.items()]
    print_table([*header, *TOOLS], rows)

    # The tools' thresholds give them our false positive rates, on series like the planted ones.
    null = [tools_t(*null_data("no response", "thresholds", k)) for k in range(N_FOR_THRESHOLDS)]
    null_t = np.array(null)[:, :, BETWEEN]
    family_limits = np.quantile(null_t.max(axis=2), 1 - rates["all"][2], axis=0)
    found = {}
    for case, (lag, _, _) in PLANTED.items():
        single_limits = np.quantile(null_t, 1 - rates["all"][lag], axis=(0, 2))
        found[case] = detections(case, single_limits, family_limits)
    rows = [
        [case, *(f"{a} / {b}" for a, b in zip(alone, among_all, strict=True)), false_edges]
        for case, (alone, (*among_all, false_edges)) in found.items()
    ]
    print_table(["The region gains", "`dlm`", *TOOLS, "`dlm`: a false edge between the two"], rows)


if __name__ == "__main__":
    main()
