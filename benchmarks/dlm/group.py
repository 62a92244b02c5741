"""The group test: a change planted in 24 subjects' real noise, and what the pain study holds."""

import itertools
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
    responses,
)
from benchmarks.measure import print_table
from bvs_core.arrays import Floats
from bvs_core.design import RunDesign
from bvs_core.dlm import CouplingEstimates, DLMSettings, fit_coupling, fit_group_coupling
from bvs_core.seeds import random_stream

N_SUBJECTS, N_REGIONS, CHANGE = 24, 5, 0.4
N_PLANTED_GROUPS, N_NULL_GROUPS = 10, 20
LAGS = {"in the same volume": 0, "one volume later": 1}
NULL_CASES = ("none", "unequal delays, onset peaks", "unequal delays, adaptation")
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


NOISES = {"roi-rest": resting_subjects, "roi-pain": pain_subjects}


def planted() -> None:
    rows = []
    for (noise, subjects), (case, lag) in itertools.product(NOISES.items(), LAGS.items()):
        found = []
        for number in range(N_PLANTED_GROUPS):
            data = subjects(random_stream(1000, "group", noise, case, number))
            fits = [estimates(plant(y, d, lag=lag, rest=0, change=CHANGE), d) for y, d in data]
            group = fit_group_coupling(fits, seed=number)
            own, edges = group.edges if lag else group.pairs, group.edges
            false_edge = edges.supported[0, 1] or (not lag and edges.supported[1, 0])
            found.append([own.supported[1, 0], own.change[1, 0], false_edge])
        n_found, total, n_false = np.sum(found, axis=0)
        rows.append([noise, case, int(n_found), f"{total / len(found):.2f}", int(n_false)])
    header = ["Noise", "Planted", f"Found, of {N_PLANTED_GROUPS}", "Mean estimate"]
    print_table([*header, "With a false edge between the two regions"], rows)


def supports_anything(noise: str, case: str, number: int) -> bool:
    """A null group. A region has the same delay in all subjects, so that any bias adds up."""
    rng = random_stream(1000, "group", noise, case, number)
    data = list(NOISES[noise](rng))
    if case != "none":
        delays, heights = rng.uniform(-2.5, 2.5, N_REGIONS), rng.uniform(1, 3, N_REGIONS)
        data = [(y + heights * responses(d, delays, case), d) for y, d in data]
    group = fit_group_coupling([estimates(*each) for each in data], seed=number)
    return bool(group.pairs.supported.any() or group.edges.supported.any())


def null() -> None:
    def count(noise: str, case: str) -> int:
        return sum(supports_anything(noise, case, number) for number in range(N_NULL_GROUPS))

    rows = [[case, *(count(noise, case) for noise in NOISES)] for case in NULL_CASES]
    print_table(
        [f"Response added; groups with anything supported, of {N_NULL_GROUPS}", *NOISES], rows
    )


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
    {"planted": planted, "null": null, "pain": pain}[sys.argv[1] if sys.argv[1:] else "planted"]()
