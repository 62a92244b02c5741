"""Real activations: one part of a study is fitted, and the rest of it judges. About 6 minutes.

    python -m benchmarks.response.real [--studies NAME ...] [--seed N]

The judge is nilearn's GLM of the other runs, with the response learned from those runs alone.
"""

import argparse
from collections import defaultdict

import numpy as np

from benchmarks import peer
from benchmarks.bvs.fitting import FIRST_SEED, at_fdr
from benchmarks.measure import print_table
from benchmarks.response.fitting import calibrations, described, learned_designs, voxel_delays
from benchmarks.response.studies import STUDIES

CONFIRMING_Z, SMOOTHING = 2.0, 6
DEFAULT = "bvs"
HEADER = ("Tool", "Marked", "Confirmed", "Wrong sign", "Confirmed of as many as bvs marks")


def maps_of(study, runs, vectors, seed):
    """The learned shape, and by tool (n_contrasts, n_voxels) signed decisions and scores."""
    series, designs = [run.series for run in runs], [run.design() for run in runs]
    learned, shaped = learned_designs(series, designs, study.graph)
    fits = {
        DEFAULT: (shaped, {}),
        "bvs, with each voxel's delay": (shaped, voxel_delays(study)),
        "bvs, canonical": (designs, {}),
        "bvs, canonical, volumes at their start": ([r.design(middle=False) for r in runs], {}),
    }
    maps = {}
    for tool, (own, options) in fits.items():
        found = calibrations(series, own, study.graph, vectors, seed=seed, **options)
        maps[tool] = np.array([at_fdr(c) for c in found]), np.array([c.score for c in found])
    for fwhm in (0, SMOOTHING):
        z = peer.z_scores([study.smoothed(each, fwhm) for each in series], designs, vectors)
        maps[f"nilearn, {fwhm} mm"] = np.sign(z) * [peer.discoveries(each) for each in z], z
    return learned.shape, maps


def judge(study, runs, vectors):
    """(n_contrasts, n_voxels) z."""
    series = [run.series for run in runs]
    _, designs = learned_designs(series, [run.design() for run in runs], study.graph)
    return peer.z_scores(series, designs, vectors)


def counts(decisions, score, verdict, n_default):
    """Voxels marked, confirmed and of the wrong sign, and confirmed among the highest scores."""
    highest = np.argsort(-np.abs(score), kind="stable")[:n_default]
    agreement = decisions * verdict
    return [
        np.count_nonzero(decisions),
        np.sum(agreement > CONFIRMING_Z),
        np.sum(agreement < 0),
        np.sum(np.sign(score[highest]) * verdict[highest] > CONFIRMING_Z),
    ]


def rows_of(study, seed):
    """The shape learned from each part, and the table's rows."""
    names = study.runs[0].design().names
    labels = [label for label, own in study.contrasts.items() for _ in own]
    vectors = np.array([c.vector(names) for own in study.contrasts.values() for c in own])
    shapes, found = [], defaultdict(list)
    for part in study.parts:
        rest = [run for index, run in enumerate(study.runs) if index not in part]
        verdicts = judge(study, rest, vectors)
        shape, maps = maps_of(study, [study.runs[index] for index in part], vectors, seed)
        shapes.append(shape)
        for index, label in enumerate(labels):
            n_default = np.count_nonzero(maps[DEFAULT][0][index])
            for tool, (decisions, scores) in maps.items():
                own = counts(decisions[index], scores[index], verdicts[index], n_default)
                found[label, tool].append(own)
    rows = []
    for (label, tool), own in found.items():
        marked, confirmed, wrong, at_equal_count = np.mean(own, axis=0)
        cells = f"{marked:.0f}", f"{confirmed:.0f}", f"{wrong / (marked or 1):.1%}"
        rows.append([label, tool, *cells, f"{at_equal_count:.0f}"])
    return shapes, rows


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=list(STUDIES))
    parser.add_argument("--seed", type=int, default=FIRST_SEED)
    given, responses = parser.parse_args(), []
    for name in given.studies:
        shapes, rows = rows_of(STUDIES[name](), given.seed)
        print_table([name, *HEADER], rows)
        responses.append([name, "; ".join(map(described, shapes))])
    print_table(["Study", "Delay and width learned from each part"], responses)


if __name__ == "__main__":
    main()
