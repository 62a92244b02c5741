"""What a first-level design is to hold, whether options or a BIDS Stats Model asked for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any, Protocol

from bvs_core.design import Column, Condition, Contrast, DesignSettings
from bvs_core.design.contrasts import resolve_contrasts
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.design.confounds import Confounds
from bvs_fmri.design.settings import RegressorSettings


@dataclass(frozen=True)
class RunFiles:
    """The files and the clock of one run. Volume i is at ``start_time + i * repetition_time``.

    With ``n_volumes``, ``bold`` is not opened and may be a table of time series.
    ``extra_confounds`` are users' own tables, with a row for each volume. The others are paths,
    or an image and tables in memory. ``amplitudes`` names a column that scales each event, and
    ``used`` lists the volumes that may be fitted. ``timed_by`` says where the clock is from.
    """

    bold: Any
    events: Any
    confounds: Any
    repetition_time: float
    start_time: float = 0.0
    n_volumes: int | None = None
    extra_confounds: tuple[Path, ...] = ()
    amplitudes: str | None = None
    used: tuple[int, ...] | None = None
    timed_by: str = "sidecar"


class RunColumns(Protocol):
    """Gives the columns that a specification asks of one run."""

    def conditions(self, run_end: float) -> list[Condition]:
        """The events to convolve, for a run that ends after ``run_end`` seconds."""

    def confounds(self, n_volumes: int) -> Confounds:
        """The nuisance regressors, and the volumes to fit."""

    def lacking(self, conditions: Sequence[Condition]) -> set[str]:
        """The modulators, levels and columns that were asked for and are not in this run."""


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
    open_run: Callable[[RunFiles], RunColumns]
    contrasts: Sequence[Contrast] = ()
    mapped: Sequence[str] = ()
    confounds: Sequence[str] = ()
    summary: str = ""

    @property
    def mapped_conditions(self) -> set[str]:
        """The conditions that the contrasts name."""
        named = {name for name in self.mapped if set(name).isdisjoint("*?")}
        return named.union(*(contrast.conditions for contrast in self.contrasts))

    def contrasts_of(self, columns: Sequence[Column]) -> list[Contrast]:
        """The contrasts that these task columns can estimate. Others are warned of."""
        if not (self.contrasts or self.mapped):
            return resolve_contrasts([], columns)
        names: list[str] = []
        for pattern in self.mapped:
            found = [c.name for c in columns if c.name == pattern or fnmatchcase(c.name, pattern)]
            names += found or [pattern]
        asked = [*(Contrast(name, {name: 1.0}) for name in dict.fromkeys(names)), *self.contrasts]

        present = {name for column in columns for name in (column.name, column.series)}
        estimable, reasons = [], []
        for contrast in asked:
            if missing := [name for name in contrast.conditions if name not in present]:
                reason = f"uses {listing(map(repr, missing))}, which no run has"
            elif not resolve_contrasts([contrast], columns):
                reason = "uses conditions that share no epoch"
            else:
                estimable.append(contrast)
                continue
            reasons.append(f"Contrast {contrast.name!r} {reason}")
        there = f"The conditions are: {listing(dict.fromkeys(c.series for c in columns))}."
        if not estimable:
            raise InputError("\n".join(f"{reason}. Correct it. {there}" for reason in reasons))
        for reason in reasons:
            DesignWarning.issue(
                f"{reason}, so it is not mapped for this subject. If that is unexpected, correct "
                f"the contrast or the events. {there}"
            )
        return resolve_contrasts(estimable, columns)
