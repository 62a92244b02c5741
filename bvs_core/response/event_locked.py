"""The mean signal around the onsets, beside what two responses predict for it.

Events that follow each other closely overlap in such a mean, and drift takes part of it. So the
predictions are averaged in the same way as the data, and the three curves can be compared.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design.shape import ResponseShape
from bvs_core.response.sample import RunSample

_SECONDS_BEFORE, _SECONDS_AFTER, _LONGEST_STIMULUS = 8, 18, 40


@dataclass(frozen=True, eq=False)
class EventLocked:
    """Means over voxels and stimuli, weighted by effect over variance, so with its sign.

    Attributes
    ----------
    times : (n_times,)
        Seconds from the onset of an event or a block.
    data, learned, named : (n_times,)
        The signal without drift and confounds, and its prediction by the learned response and by
        the named one, with the same effects.
    duration
        The median length of the stimuli, in seconds.
    """

    times: Floats
    data: Floats
    learned: Floats
    named: Floats
    duration: float


def event_locked(runs: Sequence[RunSample], names: list[str], shape: ResponseShape) -> EventLocked:
    """The curves of the sampled voxels."""

    def cleaned(run: RunSample, columns: Floats) -> Floats:
        return columns - run.regression.nuisance @ (run.regression.nuisance.T @ columns)

    def tasks(own: ResponseShape) -> list[Floats]:
        return [cleaned(run, run.task(own, names)) for run in runs]

    series = [cleaned(run, run.series[run.design.kept]) for run in runs]
    learned, named = tasks(shape), tasks(ResponseShape())
    effects = np.linalg.lstsq(np.vstack(learned), np.vstack(series), rcond=1e-6)[0]
    # Otherwise a few large and noisy veins would make the picture.
    weights = effects / np.var(np.vstack(series), axis=0)

    stimuli = [[condition.repetitions() for condition in run.design.conditions] for run in runs]
    duration = float(np.median(np.concatenate([c.durations for own in stimuli for c in own])))
    times = np.arange(-_SECONDS_BEFORE, min(duration, _LONGEST_STIMULUS) + _SECONDS_AFTER)
    sums, weight = np.zeros((3, len(times))), np.zeros(len(times))
    for index, run in enumerate(runs):
        clock = run.design.frame_times[run.design.kept]
        signals = series[index], learned[index] @ effects, named[index] @ effects
        for condition in stimuli[index]:
            own = weights[names.index(condition.name)]
            at = condition.onsets[:, None] + times
            amplitudes = condition.amplitudes[:, None] * ((at >= clock[0]) & (at <= clock[-1]))
            for row, signal in zip(sums, signals, strict=True):
                row += (amplitudes * np.interp(at, clock, signal @ own)).sum(axis=0)
            weight += np.abs(amplitudes).sum(axis=0) * np.abs(own).sum()
    seen = weight > 0
    data, by_learned, by_named = sums[:, seen] / weight[seen]
    return EventLocked(times[seen], data, by_learned, by_named, duration)
