"""Conditions: trains of events, their convolution, and their division into epochs."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import blocks
from bvs_core.design.hrf import Response
from bvs_core.errors import InputError

IMPULSE_AREA = 1.0
"""Seconds: an event of duration 0 evokes as much signal as a stimulus this long."""

BLOCK_GAP = 2.0
"""Seconds: events of one condition that are closer than this belong to one repetition."""


@dataclass(frozen=True, eq=False)
class Condition:
    """The events of one regressor in one run. Arrays are (n_events,), times in seconds."""

    name: str
    onsets: Floats
    durations: Floats
    amplitudes: Floats

    @classmethod
    def of(
        cls,
        name: str,
        onsets: Sequence[float] | Floats,
        durations: float | Sequence[float] | Floats,
        amplitudes: float | Sequence[float] | Floats = 1.0,
    ) -> "Condition":
        """Build a condition, sorted by onset, from numbers or sequences."""
        columns = np.array(np.broadcast_arrays(onsets, durations, amplitudes), dtype=float)
        return cls(name, *columns[:, np.argsort(columns[0], kind="stable")])

    def convolve(self, frame_times: Floats, response: Response) -> Floats:
        """(n_volumes,) the regressor, from the response's integral and so free of a time grid."""
        regressor = np.zeros(len(frame_times))
        for part in blocks(len(self.onsets), 256):
            lag = frame_times[:, None] - self.onsets[part]
            signal = response.to_step(lag) - response.to_step(lag - self.durations[part])
            impulses = self.durations[part] == 0
            signal[:, impulses] = IMPULSE_AREA * response.to_impulse(lag[:, impulses])
            regressor += (signal * self.amplitudes[part]).sum(axis=1)
        return regressor

    def select(self, name: str, chosen: Bools) -> "Condition":
        """Some of the events, under a new name."""
        return Condition(name, self.onsets[chosen], self.durations[chosen], self.amplitudes[chosen])


def epoch_name(name: str, epoch: int) -> str:
    """The name of a condition or contrast in one epoch, counted from 1."""
    return f"{name}Epoch{epoch:02d}"


def split_epoch_name(name: str) -> tuple[str, int | None]:
    """Undo :func:`epoch_name`. The epoch is None for any other name."""
    match = re.fullmatch(r"(.+)Epoch(\d{2,})", name)
    return (match[1], int(match[2])) if match else (name, None)


def split_into_epochs(
    runs: Sequence[Sequence[Condition]], n_epochs: int | None
) -> list[list[Condition]]:
    """Give each epoch of each condition a regressor of its own (Lee et al., equation 10).

    A condition's repetitions are counted through all runs, and shared out in order among
    ``n_epochs`` epochs. With None, each repetition is an epoch.
    """
    split: list[list[Condition]] = [[] for _ in runs]
    for name in sorted({condition.name for run in runs for condition in run}):
        numbered, count = [], 0
        for run, conditions in enumerate(runs):
            for condition in (c for c in conditions if c.name == name):
                ends = np.maximum.accumulate(condition.onsets + condition.durations)
                starts_block = np.r_[True, condition.onsets[1:] - ends[:-1] >= BLOCK_GAP]
                numbered.append((run, condition, count + np.cumsum(starts_block) - 1))
                count += int(starts_block.sum())
        if n_epochs is not None and n_epochs > count:
            raise InputError(
                f"Condition {name!r} is repeated {count} times, too few for {n_epochs} epochs. "
                "Ask for fewer epochs."
            )
        for run, condition, repetition in numbered:
            epochs = repetition * (n_epochs or count) // count
            split[run] += [
                condition.select(epoch_name(name, epoch + 1), epochs == epoch)
                for epoch in np.unique(epochs)
            ]
    return split
