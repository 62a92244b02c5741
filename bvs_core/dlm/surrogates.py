"""The surrogate test: is an edge locked to the task, or would resting fluctuations give it too?

The model reads any lagged correlation during the task as coupling. Surrogates keep the regions'
spectra and cross-spectra, and with them that correlation, but are not locked to the task.

An edge's statistic has two factors. The refit gives the direction that the model claims,
``P(phi > 0) - P(phi < 0)``. The series give a z-score for how much more the target follows the
source with the task on than off. The size of phi alone has less power, because a true edge leaves
its lagged correlation in the surrogates too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import Progress, blocks, thread_map
from bvs_core.dlm.chain import DLMChain
from bvs_core.dlm.runs import FEWEST_SPARE_VOLUMES, Run, region_scales, residuals
from bvs_core.dlm.settings import DLMSettings
from bvs_core.errors import InputError
from bvs_core.seeds import random_stream

_REFITS_PER_REPORT = 32


@dataclass(frozen=True, eq=False)
class SurrogateTest:
    """P-values, (n_regions, n_regions): of each edge alone, and among all edges."""

    p_value: Floats
    p_familywise: Floats


def check_testable(runs: Sequence[Run], n_regions: int) -> None:
    """Refuse data too short for :func:`gating_scores`."""
    n_pairs = sum(int(_pairs(run).sum()) - run.locked.shape[1] for run in runs)
    if n_pairs < 2 * n_regions + FEWEST_SPARE_VOLUMES:
        raise InputError(
            f"The data have {max(n_pairs, 0)} pairs of successive volumes to spare, and the "
            f"surrogate test of {n_regions} regions needs {2 * n_regions + FEWEST_SPARE_VOLUMES}. "
            "Choose fewer regions or confounds."
        )


def surrogate_test(
    series: Sequence[Floats],
    runs: Sequence[Run],
    effect: Floats,
    settings: DLMSettings,
    *,
    seed: int,
    n_threads: int,
    progress: Progress,
) -> SurrogateTest:
    """Rank each edge's statistic among the surrogates', and among their largest over all edges."""

    def statistic(number: int) -> Floats:
        # Number 0 is the data. They get the same short refit, so that under the null hypothesis
        # they are exchangeable with the surrogates.
        rng = random_stream(seed, "dlm", "surrogate", number)
        pairs = zip(series, runs, strict=True)
        values = [phase_randomised(y, run, rng) if number > 0 else y for y, run in pairs]
        return _claimed_direction(values, runs, settings, rng) * gating_scores(values, runs)

    numbers, found = range(settings.surrogates + 1), []
    for block in blocks(len(numbers), _REFITS_PER_REPORT):
        progress("surrogates", block.start, len(numbers))
        found += thread_map(statistic, numbers[block], n_threads)
    progress("surrogates", len(numbers), len(numbers))

    statistics = np.array(found)
    largest = statistics.max(axis=(1, 2), keepdims=True)
    # The short refit may have settled on the other sign than the effect that is reported.
    contradicted = effect * gating_scores(series, runs) <= 0
    observed = np.where(contradicted, -np.inf, statistics[0])
    return SurrogateTest((statistics >= observed).mean(axis=0), (largest >= observed).mean(axis=0))


def phase_randomised(values: Floats, run: Run, rng: np.random.Generator) -> Floats:
    """Turn the phases of all regions' residuals by the same random angles, and add back the fit."""
    left = residuals(values, run.locked)
    # Gaps are bridged: zeros would whiten the surrogates and so make them too easy to beat.
    volumes = np.arange(len(left))
    bridged = np.column_stack([np.interp(volumes, volumes[run.kept], y[run.kept]) for y in left.T])
    spectrum = np.fft.rfft(bridged, axis=0)
    turns = np.exp(2j * np.pi * rng.random(len(spectrum)))
    # The series must stay real: its mean is not turned, and a Nyquist term can only change sign.
    turns[0] = 1
    if len(left) % 2 == 0:
        turns[-1] = np.sign(turns[-1].real)
    shuffled = np.fft.irfft(spectrum * turns[:, None], len(left), axis=0)
    return values - left + shuffled * run.kept[:, None]


def gating_scores(series: Sequence[Floats], runs: Sequence[Run]) -> Floats:
    """(target, source) z-scores of the change in lag-one dependence that comes with the task.

    Residuals are regressed on those of the volume before, and on their product with
    ``x[t] * x[t - 1]``. Standard errors are HC2, since variance changes with the task too.
    """
    targets, columns = [], []
    for values, run in zip(series, runs, strict=True):
        left, pairs = residuals(values, run.locked), _pairs(run)
        gate = (run.drive[1:] * run.drive[:-1])[:, None]
        targets.append(left[1:][pairs])
        columns.append(np.hstack([left[:-1], gate * left[:-1]])[pairs])
    target, design = np.concatenate(targets), np.concatenate(columns)
    design /= np.maximum(np.linalg.norm(design, axis=0), 1e-300)
    inverse = np.linalg.pinv(design)
    slopes = inverse @ target
    leverage = np.einsum("tk,kt->t", design, inverse)
    squares = (target - design @ slopes) ** 2 / np.maximum(1 - leverage, 1e-8)[:, None]
    scores = slopes / np.maximum(np.sqrt(inverse**2 @ squares), 1e-300)
    return scores[target.shape[1] :].T


def _pairs(run: Run) -> Bools:
    return run.kept[1:] & run.kept[:-1]


def _claimed_direction(
    series: Sequence[Floats], runs: Sequence[Run], settings: DLMSettings, rng: np.random.Generator
) -> Floats:
    scales = region_scales(series, runs)
    chain = DLMChain([values / scales for values in series], runs, settings, rng)
    burn_in = settings.surrogate_iterations // 3
    chain.burn(burn_in)
    chain.advance(settings.surrogate_iterations - burn_in)
    return np.sign(chain.coupling.draws).mean(axis=0)
