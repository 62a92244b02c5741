"""The group test: a change planted in 24 subjects' real noise, and what the pain study holds."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from benchmarks.dlm.comparison import gppi, over_pairs
from benchmarks.dlm.simulate import (
    block_design,
    held_out_regions,
    null_design,
    pain_runs,
    plant,
)
from benchmarks.measure import print_table
from bvs_core.arrays import Floats
from bvs_core.design import RunDesign
from bvs_core.dlm import CouplingEstimates, DLMSettings, fit_coupling, fit_group_coupling
from bvs_core.seeds import random_stream

N_SUBJECTS, N_REGIONS, CHANGE = 24, 5, 0.4
# The planted lag in volumes, and the number of groups.
CASES = {"none": (None, 20), "in the same volume": (0, 10), "one volume later": (1, 10)}
PAIN_DESIGN = block_design(128, 2.0, 32.0)


def estimates(series: Floats, design: RunDesign) -> CouplingEstimates:
    """One subject under default settings. The group needs none of its surrogates."""
    fit = fit_coupling([series], [design], DLMSettings(surrogates=0))
    return CouplingEstimates.of(fit.edges, fit.pairs)


def resting_subjects(rng: np.random.Generator) -> Iterator[tuple[Floats, RunDesign]]:
    """Regions of the one resting run, under another null design for each subject."""
    for _ in range(N_SUBJECTS):
        series = held_out_regions(rng, N_REGIONS)
        yield series, null_design(rng, len(series))


def pain_subjects(rng: np.random.Generator) -> Iterator[tuple[Floats, RunDesign]]:
    """Different runs, under one null design that is faster than their task, now a confound."""
    block = rng.uniform(14, 22)
    design = block_design(128, 2.0, block, first=rng.uniform(-block, block))
    design = replace(
        design,
        nuisance=np.hstack([design.nuisance, PAIN_DESIGN.task]),
        nuisance_names=(*design.nuisance_names, "pain"),
    )
    names, runs = pain_runs()
    regions = rng.permutation(len(names))[:N_REGIONS]
    for series in rng.permutation(list(runs.values()))[:N_SUBJECTS, :, regions]:
        yield (series - series.mean(axis=0)) / series.std(axis=0), design


def planted() -> None:
    rows = []
    for noise, subjects in {"roi-rest": resting_subjects, "roi-pain": pain_subjects}.items():
        for case, (lag, n_groups) in CASES.items():
            found = []
            for number in range(n_groups):
                data = subjects(random_stream(1000, "group", noise, case, number))
                if lag is not None:
                    data = ((plant(y, d, lag=lag, rest=0, change=CHANGE), d) for y, d in data)
                group = fit_group_coupling([estimates(*each) for each in data], seed=number)
                pairs, edges = group.pairs, group.edges
                own = edges if lag else pairs
                false_arrow = edges.supported[0, 1] or (not lag and edges.supported[1, 0])
                anything = pairs.supported.any() or edges.supported.any()
                found.append([own.supported[1, 0], false_arrow, anything, own.change[1, 0]])
            counts = np.sum(found, axis=0)[:3].astype(int)
            rows.append([noise, case, n_groups, *counts, np.mean(found, axis=0)[3]])
    header = ["Noise", "Planted", "Groups", "Found", "False arrows", "Anything supported"]
    print_table([*header, "Mean estimate"], rows)


def pain() -> None:
    """gPPI's slopes go through the same sign flips, as edges whose two forms are equal."""
    names, runs = pain_runs()
    ours = [estimates(series, PAIN_DESIGN) for series in runs.values()]
    slopes = [np.nan_to_num(over_pairs(gppi, series, PAIN_DESIGN)[0]) for series in runs.values()]
    tools = {"dlm": ours, "gPPI": [CouplingEstimates(own, own, own) for own in slopes]}
    awake = np.array(["awake" in name for name in runs])
    states = np.column_stack([awake, ~awake]).astype(float)
    contrasts = {
        f"all {len(awake)} runs": (None, None),
        f"{awake.sum()} awake": (states, [1, 0]),
        f"{(~awake).sum()} anaesthetised": (states, [0, 1]),
        "awake - anaesthetised": (states, [1, -1]),
    }
    rows = []
    for title, (design, contrast) in contrasts.items():
        for tool, subjects in tools.items():
            group, links = fit_group_coupling(subjects, design, contrast), []
            for i, j in np.ndindex(len(names), len(names)):
                kinds = [(group.edges, "to")]
                if group.pairs and i > j:
                    kinds.append((group.pairs, "with"))
                for own, word in kinds:
                    link = f"{names[j]} {word} {names[i]}"
                    links.append(
                        (own.p_familywise[i, j], own.p_value[i, j], link, own.change[i, j])
                    )
            links.sort()
            n_supported = sum(p <= 0.05 for p, *_ in links)
            for p_familywise, _, link, change in links[: max(n_supported, 1)]:
                rows.append([title, tool, n_supported, link, change, p_familywise])
    print_table(["Runs", "Tool", "Supported", "Strongest", "Change", "Family-wise p"], rows)


if __name__ == "__main__":
    pain() if sys.argv[1:] == ["pain"] else planted()
