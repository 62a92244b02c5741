"""The paper's simulations, and null designs and planted coupling for real series."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.datasets import real_data
from bvs_core.arrays import Floats
from bvs_core.design import Condition, DesignSettings, RunDesign, build_design
from bvs_core.design.hrf import named_response

PAPER_COUPLING = np.array([[0, -0.1495, -3.0382], [0, -0.8365, -0.2667], [0.4179, 0.1365, 0]])
"""Table 1: target by source."""

PAPER_TR = 1.517
REST_TR = 1.89
ADAPTATION_SECONDS = 6.0
N_DEVELOPMENT_REGIONS = 10
"""The regression was developed on the resting run's first regions, and is judged on the rest."""


@dataclass(frozen=True, eq=False)
class Simulation:
    """Series and true states, both (n_volumes, n_regions), with their design."""

    series: Floats
    states: Floats
    design: RunDesign


def block_design(
    n_volumes: int, tr: float, block: float, first: float = 0.0, high_pass: float = 1 / 128
) -> RunDesign:
    """One condition, on and off for ``block`` seconds each."""
    task = Condition.of("task", np.arange(first, n_volumes * tr, 2 * block), block)
    return build_design([task], np.arange(n_volumes) * tr, DesignSettings(high_pass=high_pass))


def simulate(
    rng: np.random.Generator,
    coupling: Floats = PAPER_COUPLING,
    ratio: float = 1.0,
    n_volumes: int = 285,
) -> Simulation:
    """Section 3: blocks of 24 scans, innovations of variance 1 and noise of variance 1 / ratio."""
    design = block_design(n_volumes, PAPER_TR, 24 * PAPER_TR, high_pass=0)
    drive = design.task[:, 0] / design.task.max()
    states = rng.normal(size=(n_volumes, len(coupling)))
    for t in range(1, n_volumes):
        states[t] += drive[t - 1] * coupling @ states[t - 1]
    noise = rng.normal(size=states.shape) / np.sqrt(ratio)
    return Simulation(drive[:, None] * states + noise, states, design)


@cache
def resting_series() -> Floats:
    """(250, 28) the regions of one resting run, each with a standard deviation of 1."""
    table = np.loadtxt(real_data("roi-rest") / "fmri_timeseries.csv", delimiter=",", skiprows=1)
    return table[:, 3:] / table[:, 3:].std(axis=0)


def null_design(rng: np.random.Generator, n_volumes: int) -> RunDesign:
    """Blocks of 15 to 40 s at a random phase."""
    block = rng.uniform(15, 40)
    return block_design(n_volumes, REST_TR, block, first=rng.uniform(-block, block))


def held_out_regions(rng: np.random.Generator, n_regions: int) -> Floats:
    """(250, n_regions) random regions of the resting run, none of them used in development."""
    return rng.permutation(resting_series()[:, N_DEVELOPMENT_REGIONS:], axis=1)[:, :n_regions]


def responses(design: RunDesign, delays: Floats, case: str) -> Floats:
    """(n_volumes, n_regions) delayed responses, of a shape that the design may lack.

    An onset peak adds 3 s of stimulus. With adaptation, the stimulus decays from 1.5 to 0.5.
    """
    (task,), hrf = design.conditions, named_response(design.hrf)
    stimuli = [task]
    if "onset peaks" in case:
        stimuli.append(Condition.of("peak", task.onsets, 3.0))
    if "adaptation" in case:
        starts, step = np.linspace(0, task.durations[0], 20, endpoint=False, retstep=True)
        heights = np.tile(np.exp(-starts / ADAPTATION_SECONDS) - 0.5, len(task.onsets))
        stimuli.append(
            Condition.of("decay", np.add.outer(task.onsets, starts).ravel(), step, heights)
        )
    return np.column_stack(
        [sum(each.convolve(design.frame_times - d, hrf) for each in stimuli) for d in delays]
    )


def plant(series: Floats, design: RunDesign, *, lag: int, rest: float, change: float) -> Floats:
    """Let region 1 gain ``rest + change * x`` times region 0, ``lag`` volumes later."""
    drive = design.task[:, 0] / design.task[:, 0].max()
    planted = series.copy()
    planted[lag:, 1] += ((rest + change * drive) * series[:, 0])[: len(series) - lag]
    return planted


@cache
def pain_runs() -> tuple[list[str], dict[str, Floats]]:
    """The regions' names, and the runs by file name. One that repeats a region is left out."""
    paths = sorted(real_data("roi-pain").glob("*_timeseries.tsv"))
    runs = {path.name: np.loadtxt(path, skiprows=1) for path in paths}
    whole = {name: y for name, y in runs.items() if np.triu(np.corrcoef(y.T), 1).max() < 0.999}
    return paths[0].read_text().splitlines()[0].split("\t"), whole
