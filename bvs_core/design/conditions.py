"""Conditions: trains of events, their convolution, and their division into epochs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.compute import blocks
from bvs_core.design.columns import Column
from bvs_core.design.hrf import Response
from bvs_core.errors import InputError

IMPULSE_AREA = 1.0
"""Seconds: an event of duration 0 evokes as much signal as a stimulus this long."""

BLOCK_GAP = 2.0
"""Seconds: events of one condition that are closer than this belong to one repetition."""


@checked(onsets="events", durations="events", amplitudes="events")
@dataclass(frozen=True, eq=False)
class Condition:
    """The events of one regressor in one run.

    Parameters
    ----------
    name
        What binds it to the same regressor in other runs.
    onsets, durations : (n_events,)
        Seconds. A duration of 0 is an impulse.
    amplitudes : (n_events,)
        What each response is multiplied by.
    origin
        The column that the name was made from, if it is a modulator or an epoch.
    """

    name: str
    onsets: Floats
    durations: Floats
    amplitudes: Floats
    origin: Column | None = None

    @property
    def column(self) -> Column:
        """What the regressor stands for."""
        return self.origin or Column(self.name)

    @classmethod
    @checked()
    def of(
        cls,
        name: str | Column,
        onsets: Sequence[float] | Floats,
        durations: float | Sequence[float] | Floats,
        amplitudes: float | Sequence[float] | Floats = 1.0,
    ) -> "Condition":
        """Build a condition from numbers or sequences.

        Parameters
        ----------
        name
            Its name, or the column that it makes.
        onsets : (n_events,)
            Seconds, in any order.
        durations, amplitudes
            One for all events, or one for each.

        Returns
        -------
        Condition
            The events, sorted by onset.
        """
        column = name if isinstance(name, Column) else Column(name)
        if len({np.size(onsets), np.size(durations), np.size(amplitudes)} - {1}) > 1:
            raise InputError(
                f"{column.name} has {np.size(onsets)} onsets, {np.size(durations)} durations and "
                f"{np.size(amplitudes)} amplitudes. Give one value for each onset, or one for all."
            )
        events = np.array(np.broadcast_arrays(np.ravel(onsets), durations, amplitudes), dtype=float)
        events = events[:, np.argsort(events[0], kind="stable")]
        return cls(column.name, events[0], events[1], events[2], column)

    def convolve(self, frame_times: Floats, response: Response) -> Floats:
        """The regressor, from the response's integral and so free of a time grid.

        Parameters
        ----------
        frame_times : (n_volumes,)
            Seconds on the events' clock.
        response
            The haemodynamic response.

        Returns
        -------
        (n_volumes,) array
        """
        regressor = np.zeros(len(frame_times))
        for part in blocks(len(self.onsets), 256):
            lag = frame_times[:, None] - self.onsets[part]
            signal = response.to_step(lag) - response.to_step(lag - self.durations[part])
            impulses = self.durations[part] == 0
            signal[:, impulses] = IMPULSE_AREA * response.to_impulse(lag[:, impulses])
            regressor += (signal * self.amplitudes[part]).sum(axis=1)
        return regressor

    def select(self, name: str | Column, chosen: Bools) -> "Condition":
        """Some of the events, under a new name.

        Parameters
        ----------
        name
            The new name, or the column that the events make.
        chosen : (n_events,) bool
            The events to keep.

        Returns
        -------
        Condition
        """
        return self.of(name, self.onsets[chosen], self.durations[chosen], self.amplitudes[chosen])

    def repetitions(self) -> "Condition":
        """The condition with the events of each block joined into one, of their mean amplitude.

        Returns
        -------
        Condition
        """
        if not len(self.onsets):
            return self
        numbers = _repetitions({0: self})[0][0]
        _, firsts, counts = np.unique(numbers, return_index=True, return_counts=True)
        onsets = self.onsets[firsts]
        ends = np.maximum.reduceat(self.onsets + self.durations, firsts)
        amplitudes = np.add.reduceat(self.amplitudes, firsts) / counts
        return replace(self, onsets=onsets, durations=ends - onsets, amplitudes=amplitudes)


def split_into_epochs(
    runs: Sequence[Sequence[Condition]], n_epochs: int | None
) -> list[list[Condition]]:
    """Give each epoch of each condition a regressor of its own (Lee et al., equation 10).

    A condition's repetitions are counted through all runs, and shared out in order among
    ``n_epochs`` epochs. With None, each repetition is an epoch. A modulator's trials are in the
    epochs that they have in its condition, also where some trials have no value.
    """
    split: list[list[Condition]] = [[] for _ in runs]
    for name in sorted({condition.name for run in runs for condition in run}):
        own = {i: c for i, run in enumerate(runs) for c in run if c.name == name}
        whole = Column(next(iter(own.values())).column.condition)
        counted = {i: c for i, run in enumerate(runs) for c in run if c.column == whole}
        if not own.keys() <= counted.keys():
            counted = own
        repetitions, count = _repetitions(counted)
        if n_epochs is not None and n_epochs > count:
            raise InputError(
                f"Condition {name!r} is repeated {count} times, too few for {n_epochs} epochs. "
                "Ask for fewer epochs."
            )
        for run, condition in own.items():
            trials = np.searchsorted(counted[run].onsets, condition.onsets, side="right") - 1
            epochs = repetitions[run][np.maximum(trials, 0)] * (n_epochs or count) // count
            split[run] += [
                condition.select(replace(condition.column, epoch=epoch + 1), epochs == epoch)
                for epoch in np.unique(epochs).tolist()
            ]
    return split


def _repetitions(by_run: Mapping[int, Condition]) -> tuple[dict[int, Ints], int]:
    """The repetition of each event, counted from 0 through the runs, and how many there are."""
    repetitions, count = {}, 0
    for run, condition in by_run.items():
        ends = np.maximum.accumulate(condition.onsets + condition.durations)
        starts_block = np.r_[True, condition.onsets[1:] - ends[:-1] >= BLOCK_GAP]
        repetitions[run] = count + np.cumsum(starts_block) - 1
        count += int(starts_block.sum())
    return repetitions, count
