"""What a first-level design is to hold, whether options or a BIDS Stats Model asked for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Protocol

from bvs_core.design import Column, Condition, Contrast, DesignSettings
from bvs_core.design.contrasts import resolve_contrasts
from bvs_interfaces.design.confounds import Confounds
from bvs_interfaces.design.settings import RegressorSettings


@dataclass(frozen=True)
class RunFiles:
    """The files and the clock of one run. Volume i is at ``start_time + i * repetition_time``.

    With ``n_volumes``, ``bold`` is not opened and may be a table of time series.
    """

    bold: Path
    events: Path
    confounds: Path | None
    repetition_time: float
    start_time: float = 0.0
    n_volumes: int | None = None


class RunReader(Protocol):
    """Gives the columns that a specification asks of one run."""

    def conditions(self, run_end: float, warnings: list[str]) -> list[Condition]:
        """The events to convolve, for a run that ends after ``run_end`` seconds."""

    def confounds(self, n_volumes: int, warnings: list[str]) -> Confounds:
        """The nuisance regressors, and the volumes to fit."""

    def lacking(self, conditions: Sequence[Condition]) -> dict[str, str]:
        """What was asked for and is not in this run, each with a message for when no run has it."""


@dataclass(frozen=True)
class Specification:
    """A first-level design, as far as it is known before any run is read.

    Attributes
    ----------
    settings, regressors
        The response and the drift model; the modulators and the volumes to leave out.
    open_run
        Gives the reader of a run's columns.
    contrasts
        What to map. With neither these nor ``mapped``, each condition is mapped.
    mapped
        Names and wildcards of conditions that are mapped under their own names.
    confounds, summary
        For the methods text: the confounds that were chosen, and a sentence on a model.
    """

    settings: DesignSettings
    regressors: RegressorSettings
    open_run: Callable[[RunFiles], RunReader]
    contrasts: Sequence[Contrast] = ()
    mapped: Sequence[str] = ()
    confounds: Sequence[str] = ()
    summary: str = ""

    def contrasts_of(self, columns: Sequence[Column]) -> list[Contrast]:
        """The contrasts to map, for a design with these task columns."""
        names: list[str] = []
        for pattern in self.mapped:
            found = [c.name for c in columns if c.name == pattern or fnmatchcase(c.name, pattern)]
            names += found or [pattern]
        own = [Contrast(name, {name: 1.0}) for name in dict.fromkeys(names)]
        return resolve_contrasts([*own, *self.contrasts], columns)
