"""The bias of the effects, the coverage of their intervals, and power with many conditions.

python -m benchmarks.hdp.sizes [--first-seed N]
"""

import argparse
from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from benchmarks.hdp import groups
from benchmarks.measure import print_table
from benchmarks.planted import false_share
from bvs_core.calibration import CalibrationSettings
from bvs_core.design import Condition, build_design
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import SummarySettings, summarise_subject

EFFECT, N_SUBJECTS = 1.5, 6
SHAPE = (20, 20, 15)
GRAPH = NeighbourGraph.from_mask(np.ones(SHAPE, dtype=bool))
PAPER = {
    "settings": SummarySettings(delay_range=(2, 10)),
    "calibration": CalibrationSettings(null_maps=0),
}


def blocks(random):
    """100 volumes at a TR of 2 s, with 14 s blocks and six slow confounds."""
    condition = Condition.of("planted", np.arange(10, 186, 48), 14)
    motion = {str(i): random.normal(size=100).cumsum() for i in range(6)}
    return build_design([condition], np.arange(100) * 2.0, confounds=motion)


def events(random):
    """300 volumes at a TR of 2 s, with 32 conditions of 4 events of 2 s, 3 to 6 s apart."""
    onsets = random.permutation(np.cumsum(random.uniform(3, 6, 128))).reshape(32, -1)
    names = ["planted", *(f"other{number}" for number in range(31))]
    conditions = [Condition.of(name, own, 2.0) for name, own in zip(names, onsets, strict=True)]
    return build_design(conditions, np.arange(300) * 2.0)


def cube(corner):
    truth = np.zeros(SHAPE, dtype=bool)
    truth[tuple(slice(at, at + 5) for at in corner)] = True
    return truth.ravel()


def simulated(make_design, effect, random, shift=0.0, shared=True):
    """A subject's two runs, their designs and the truth. The noise is AR(1) with 0.3."""
    designs = [make_design(random), make_design(random)]
    truth = effect * cube((5, 5, 5) if shared else random.integers(0, np.array(SHAPE) - 5))
    runs = []
    for design in designs:
        shocks = random.normal(size=(len(design.kept), len(truth)))
        signal = np.outer(design.task_with(shift=shift)[:, design.names.index("planted")], truth)
        runs.append(np.float32(signal + lfilter([1], [1, -0.3], shocks, axis=0)))
    return runs, designs, truth


def real(seed, effects, random):
    """The same for a box of real noise, with effects that are uniform over a range."""
    series, design = groups.real_subject(seed)
    truth = random.uniform(*effects, series.shape[1]) * groups.balls(seed // 100)
    return [series + np.float32(design.task * truth)], [design], truth


def row(name, subjects, graph, paper=False):
    summaries, truth = [], np.array([subject[2] for subject in subjects])
    for seed, (runs, designs, _) in enumerate(subjects):
        if paper:
            designs = [replace(design, hrf="poisson") for design in designs]
        chosen = PAPER if paper else {"seed": seed}
        summaries += summarise_subject(runs, designs, [groups.PLANTED], **chosen)
    fit, found = groups.fit_group(summaries, graph)
    effect, sd = (np.array([getattr(s, name) for s in fit.subjects]) for name in ("effect", "sd"))
    errors, active = np.array([s.curves.standard_error for s in summaries]), truth != 0
    covered = np.abs(effect - truth) <= 1.96 * sd
    shares = [
        effect[active].sum() / truth.sum() - 1,
        effect[found & active].sum() / truth[found & active].sum() - 1,
        covered[active].mean(),
        found[active].mean(),
        false_share(found, active),
    ]
    size = float(np.median(truth[active] / errors[active]))
    return [
        name,
        "paper" if paper else "default",
        size,
        *(round(100 * float(s), 1) for s in shares),
    ]


def main(first_seed):
    random, rows = np.random.default_rng(first_seed), []
    cases = {
        "Blocks": (blocks, EFFECT),
        "Blocks, 1.5 s late": (blocks, EFFECT, 1.5),
        "Blocks, unrelated places": (blocks, EFFECT, 0.0, False),
        "32 event conditions": (events, 2 * EFFECT),
        "32 event conditions, unrelated places": (events, 2 * EFFECT, 0.0, False),
    }
    for name, (make_design, effect, *more) in cases.items():
        subjects = [simulated(make_design, effect, random, *more) for _ in range(N_SUBJECTS)]
        rows.append(row(name, subjects, GRAPH))
        if not more:
            rows.append(row(name, subjects, GRAPH, paper=True))
    real_cases = {"Real noise, 1.5%": (EFFECT, EFFECT), "Real noise, 1% to 4% by voxel": (1, 4)}
    for name, effects in real_cases.items():
        subjects = [real(100 * first_seed + i, effects, random) for i in range(N_SUBJECTS)]
        rows.append(row(name, subjects, groups.GRAPH))
    header = ["Case", "Model", "Effect / standard error", "Bias, %: all", "those found"]
    print_table([*header, "Intervals that cover, %", "Found, %", "False discoveries, %"], rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=groups.FIRST_SEED)
    main(parser.parse_args().first_seed)
