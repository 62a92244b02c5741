"""Surrogates, and the test that the paper's model makes with them.

Surrogates keep the regions' spectra and cross-spectra, and with them all coupling that is there at
rest, but are not locked to the task. The paper's model needs them because it reads any lagged
correlation during the task as coupling.

Its statistic for an edge has two factors. The refit gives the direction that the model claims,
``P(phi > 0) - P(phi < 0)``. The series give a z-score for how much more the target follows the
source with the task on than off. The size of phi alone has less power, because a true edge leaves
its lagged correlation in the surrogates too.
"""

from collections.abc import Callable, Sequence

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import Progress, blocks, thread_map
from bvs_core.dlm.chain import DLMChain
from bvs_core.dlm.family import PValues
from bvs_core.dlm.runs import FEWEST_SPARE_VOLUMES, Run, bridged, region_scales, residuals
from bvs_core.dlm.settings import DLMSettings
from bvs_core.errors import InputError
from bvs_core.seeds import random_stream

_REFITS_PER_REPORT = 32


def check_testable(runs: Sequence[Run], n_regions: int) -> None:
    """Refuse data too short for :func:`gating_scores`."""
    n_pairs = sum(int(_pairs(run).sum()) - run.locked.shape[2] for run in runs)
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
) -> PValues:
    """Rank each edge's statistic among the surrogates', and among their largest over all edges."""

    # The data get the same short refit, so that under the null hypothesis they are exchangeable
    # with the surrogates.
    def statistic(values: Sequence[Floats], rng: np.random.Generator) -> Floats:
        return _claimed_direction(values, runs, settings, rng) * gating_scores(values, runs)

    statistics = over_surrogates(
        statistic, series, runs, settings, seed=seed, n_threads=n_threads, progress=progress
    )
    largest = statistics.max(axis=(1, 2), keepdims=True)
    # The short refit may have settled on the other sign than the effect that is reported.
    contradicted = effect * gating_scores(series, runs) <= 0
    observed = np.where(contradicted, -np.inf, statistics[0])
    return PValues((statistics >= observed).mean(axis=0), (largest >= observed).mean(axis=0))


def over_surrogates(
    statistic: Callable[[Sequence[Floats], np.random.Generator], Floats],
    series: Sequence[Floats],
    runs: Sequence[Run],
    settings: DLMSettings,
    *,
    seed: int,
    n_threads: int,
    progress: Progress,
) -> Floats:
    """(1 + n_surrogates, ...) a statistic of the runs' series, and then of each surrogate."""

    def of_number(number: int) -> Floats:
        rng = random_stream(seed, "dlm", "surrogate", number)
        pairs = zip(series, runs, strict=True)
        return statistic([phase_randomised(y, run, rng) if number else y for y, run in pairs], rng)

    numbers, found = range(settings.surrogates + 1), []
    for block in blocks(len(numbers), _REFITS_PER_REPORT):
        progress("surrogates", block.start, len(numbers))
        found += thread_map(of_number, numbers[block], n_threads)
    progress("surrogates", len(numbers), len(numbers))
    return np.array(found)


def phase_randomised(values: Floats, run: Run, rng: np.random.Generator) -> Floats:
    """Turn the phases of all regions' residuals by the same random angles, and add back the fit."""
    left = residuals(values, run.locked)
    # Gaps are bridged: zeros would whiten the surrogates and so make them too easy to beat.
    spectrum = np.fft.rfft(bridged(left, run.kept), axis=0)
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
    the source's ``x[t] * x[t - 1]``. Standard errors are HC2, as variance changes with the task.
    """
    targets, columns = [], []
    for values, run in zip(series, runs, strict=True):
        left, pairs = residuals(values, run.locked), _pairs(run)
        gate = (run.drive[:, 1:] * run.drive[:, :-1]).T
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
