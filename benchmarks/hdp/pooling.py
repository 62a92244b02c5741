"""What pooling places adds to ``bvs`` in each subject alone, in groups of 16 with real noise.

python -m benchmarks.hdp.pooling [--draws N] [--first-seed N]
"""

import argparse
from collections import defaultdict

import numpy as np

from benchmarks.hdp import groups
from benchmarks.measure import print_table
from benchmarks.planted import false_share

N_SHARING, N_OTHERS = 12, 4
# Peaks of the response in percent signal change. They give a z of about 2 and about 4.
WEAK, STRONG = 0.5, 1.0
# How far each subject's balls are moved, in voxels. None gives each subject balls of their own.
CASES = {
    "Weak, in the same places": (WEAK, 0.0),
    "Weak, moved by 2 mm": (WEAK, 1.0),
    "Strong, moved by 2 mm": (STRONG, 1.0),
    "Strong, in unrelated places": (STRONG, None),
}


class Subject:
    """One box of real noise with an effect, and what ``bvs`` finds in it."""

    def __init__(self, seed, peak, truth):
        series, design = groups.real_subject(seed)
        planted = groups.with_effect(series, design, peak * truth)
        self.truth, self.summary = truth, groups.summarise(planted, design, seed)
        self.alone = groups.bvs_alone(self.summary)


def places(draw, subject, moved_by):
    if moved_by is None:
        return groups.balls(subject)
    return groups.balls(draw, moved_by=moved_by, subject=subject)


def one_draw(draw, results):
    """Add a (truth, found by hdp, found by bvs) for each subject to the lists of ``results``."""
    seeds = 100 * draw + np.arange(N_SHARING + N_OTHERS)
    sharing, rest = seeds[:N_SHARING].tolist(), seeds[N_SHARING:].tolist()
    silent = [Subject(seed, 0, np.zeros(groups.GRAPH.n_sites, bool)) for seed in rest]
    for case, (peak, moved_by) in CASES.items():
        subjects = [Subject(seed, peak, places(draw, seed, moved_by)) for seed in sharing]
        fit, found = groups.fit_group([each.summary for each in subjects + silent])
        results[case] += [
            (s.truth, f, s.alone) for s, f in zip(subjects + silent, found, strict=True)
        ]
        if moved_by != 0:
            continue
        truth = subjects[0].truth
        results["prevalence"].append([fit.prevalence[truth].mean(), fit.prevalence[~truth].mean()])
        others = [Subject(seed, STRONG, groups.balls(seed)) for seed in rest]
        found = groups.fit_group([each.summary for each in subjects + others])[1][N_SHARING:]
        results["others"] += [(s.truth, f, s.alone) for s, f in zip(others, found, strict=True)]


def row(name, subjects):
    truth, ours, alone = np.swapaxes(subjects, 0, 1)
    silent = ~truth.any(axis=1)
    lit = [f"{found[silent].any(axis=1).sum()} of {silent.sum()}" for found in (ours, alone)]
    return [
        name,
        *(100 * float(found[truth].mean()) for found in (ours, alone)),
        *(100 * float(false_share(found, truth)) for found in (ours, alone)),
        *(lit if silent.any() else ["", ""]),
    ]


def main(n_draws, first_seed):
    results = defaultdict(list)
    for draw in range(first_seed, first_seed + n_draws):
        one_draw(draw, results)
    rows = [row(case, results[case]) for case in CASES]
    rows.append(row("Strong and their own, in the other 4", results["others"]))
    header = ["Effect", "Found, %: hdp", "bvs", "False discoveries, %: hdp", "bvs"]
    print_table([*header, "Null subjects with a voxel: hdp", "bvs"], rows)
    inside, outside = map(float, np.mean(results["prevalence"], axis=0))
    rows = [["With the weak effect", N_SHARING / 16, inside], ["All others", 0, outside]]
    print_table(["Voxels", "True prevalence", "Mean of the map"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=3)
    parser.add_argument("--first-seed", type=int, default=groups.FIRST_SEED)
    arguments = parser.parse_args()
    main(arguments.draws, arguments.first_seed)
