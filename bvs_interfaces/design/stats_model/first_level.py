"""A Run node applied to events and confounds. Convolution is left to our own design code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Condition, Contrast, DesignSettings
from bvs_core.errors import InputError, listing
from bvs_interfaces.design.confounds import Confounds, RegressorSettings, read_confounds
from bvs_interfaces.design.events import event_times, read_events
from bvs_interfaces.design.reading import RunFiles
from bvs_interfaces.design.stats_model.model import read_model
from bvs_interfaces.design.stats_model.run_node import DERIVATIVES, RunNode
from bvs_interfaces.design.stats_model.schema import Json, listed
from bvs_interfaces.design.stats_model.transformations import (
    COMPANIONS,
    inputs_and_outputs,
    keep_only,
    transform,
)
from bvs_interfaces.design.stats_model.variables import Variable, Variables
from bvs_interfaces.files.table import Table, read_table

_ROUNDING = 1e-12
_OPTIONAL_CONFOUNDS = ("motion_outlier", "non_steady")


class FirstLevel:
    """A model's Run node for one set of pooled runs. ``settings`` has its response and filter."""

    def __init__(
        self,
        model: Path | str | Mapping[str, Any],
        settings: DesignSettings,
        regressors: RegressorSettings,
        contrasts: Sequence[str],
    ) -> None:
        if contrasts or regressors.confounds or regressors.modulators or settings.epochs:
            raise InputError(
                "A model takes the place of contrasts, confounds, modulators and epochs. "
                "Give one or the other."
            )
        self._node = read_model(model).run
        self._runs: dict[RunFiles, ModelledRun] = {}
        self.settings = self._node.design_settings(settings)

    def run(self, files: RunFiles) -> "ModelledRun":
        """One run's variables."""
        if files not in self._runs:
            self._runs[files] = ModelledRun(self._node, files.events, files.confounds)
        return self._runs[files]

    def contrasts(self, conditions: Sequence[str]) -> list[Contrast]:
        """What to map, once all runs have been read."""
        runs = [run.events for run in self._runs.values()]
        # A level may be absent from a run. One that is absent from all may be misspelt.
        if absent := set.intersection(*(run.absent_levels for run in runs)):
            names = {name for run in runs for name in run.names} - absent
            raise InputError(
                f"the model uses {listing(sorted(absent))}, which no run of this subject has. "
                f"The variables are: {listing(sorted(names))}."
            )
        asked = {name for run in self._runs.values() for name in run.task}
        if empty := sorted(asked.intersection(self._node.x) - set(conditions)):
            raise InputError(
                f"the model's X has {listing(empty)}, which is 0 or missing in every event of "
                "this subject. Remove it, or leave the subject out."
            )
        return self._node.resolve(conditions)


class ModelledRun:
    """One run's variables, after the node's transformations."""

    def __init__(self, node: RunNode, events: Path, confounds: Path | None) -> None:
        table = read_events(events)
        timing = np.array([table.numbers("onset"), table.numbers("duration")])
        self.node, self.events = node, Variables(table, timing=timing)
        self.volumes = Variables(read_table(confounds)) if confounds else None
        self._convolved: set[str] = set()
        self._derivatives: set[str] = set()
        for instruction in node.instructions:
            self._apply(instruction)
        self.task, self._nuisance = self._sort_columns()

    def conditions(self, run_end: float, warnings: list[str]) -> list[Condition]:
        """The convolved columns of X. Rows that are 0 or have no value are not modelled."""
        found, lines = [], {}
        for name in self.task:
            amplitudes, timing = self.events.numbers(name), self.events[name].timing
            rows = np.flatnonzero(np.abs(amplitudes) > _ROUNDING)
            if len(rows) and timing is not None:
                found.append(Condition.of(name, timing[0, rows], timing[1, rows], amplitudes[rows]))
                for row in rows.tolist():
                    cells = tuple(str(float(time)) for time in timing[:, row])
                    lines[row, cells] = self.events.table.lines[row]
        path = self.events.table.path
        if not found:
            raise InputError(
                f"{path} has no event of {listing(self.task)}. Check the model, or leave out the "
                f"run. Its variables are: {listing(self.events.names)}."
            )
        rows_as_text = [cells for _, cells in lines]
        modelled = Table(path, ("onset", "duration"), rows_as_text, list(lines.values()))
        event_times(modelled, run_end, warnings)
        return found

    def confounds(
        self, bold: Path, n_volumes: int, settings: RegressorSettings, warnings: list[str]
    ) -> Confounds:
        """The other columns of X, and the volumes to fit."""
        if self.volumes is None:
            return read_confounds(
                None, bold, n_volumes, replace(settings, confounds=("none",)), warnings
            )
        derived = [name for name in self._nuisance if name in self.volumes.derived]
        # This pattern may match nothing, and unlike "none" it has the file's rows counted.
        nothing = ("non_steady_state_outlier",)
        plain = tuple(name for name in self._nuisance if name not in derived) or nothing
        found = read_confounds(
            self.volumes.table.path, bold, n_volumes, replace(settings, confounds=plain), warnings
        )
        columns = {name: self._filled(self.volumes, name, found) for name in derived}
        return Confounds(found.columns | columns, found.kept)

    def _apply(self, instruction: Json) -> None:
        kind, patterns = instruction["Name"], listed(instruction["Input"])
        if kind == "Convolve":
            self._convolve(instruction)
        elif kind in ("Select", "Delete"):
            for variables in filter(None, (self.events, self.volumes)):
                keep_only(variables, variables.matching(patterns), kind == "Select")
        elif self.events.matching(patterns) or not self._in_volumes(patterns):
            others = [n for k in COMPANIONS for n in listed(instruction.get(k))]
            names = self.events.matching([*patterns, *others, *listed(instruction.get("Output"))])
            if late := sorted(self._convolved.intersection(names)):
                raise InputError(
                    f"The model's {kind} of {listing(late)} comes after Convolve, which is not "
                    "supported. Convolve last."
                )
            transform(self.events, instruction)
        elif self.volumes is not None:
            transform(self.volumes, instruction)

    def _in_volumes(self, patterns: Sequence[str]) -> list[str]:
        return self.volumes.matching(patterns) if self.volumes is not None else []

    def _convolve(self, instruction: Json) -> None:
        if dense := self._in_volumes(
            [name for name in listed(instruction["Input"]) if not self.events.matching([name])]
        ):
            raise InputError(
                f"The model convolves the confounds {listing(dense)}, which is not supported."
            )
        for name, output in inputs_and_outputs(self.events, instruction):
            if name in self._convolved:
                raise InputError(f"The model convolves {name} twice. Do it once.")
            output = output or name
            self.events.put(output, Variable(self.events.numbers(name), self.events[name].timing))
            self._convolved.add(output)
            for kind in (kind for kind in DERIVATIVES if instruction.get(kind.capitalize())):
                self.events.put(f"{output}_{kind}", self.events[output])
                self._derivatives.add(f"{output}_{kind}")

    def _sort_columns(self) -> tuple[list[str], list[str]]:
        """The names in X that are conditions, and those that are confounds."""
        own = self.events.matching(self.node.x)
        nuisance = [name for name in self._in_volumes(self.node.x) if name not in own]
        for pattern in self.node.x:
            known = self.events.matching([pattern]) or self._in_volumes([pattern])
            if not known and not pattern.startswith(_OPTIONAL_CONFOUNDS):
                where = self.volumes.table.path if self.volumes else "a confounds file"
                raise InputError(
                    f"The model's X has {pattern!r}, which is neither in {self.events.table.path} "
                    f"nor in {where}. The events' variables are: {listing(self.events.names)}."
                )
        for name in own:
            self.events[name]  # notes a level that this run lacks
        task = [name for name in own if name in self._convolved]
        modelled = {*task, *self._derivatives}
        if plain := [n for n in own if n not in modelled and n in self.events.names]:
            raise InputError(
                f"The model's X has {listing(plain)} from {self.events.table.path.name} without a "
                "Convolve, which is not supported. Convolve it."
            )
        kinds = DERIVATIVES[: self.node.design["hrf_derivatives"]]
        if self._derivatives.intersection(own) != {f"{n}_{kind}" for n in task for kind in kinds}:
            raise InputError(
                "The model's X has the derivatives of only some conditions, which is not "
                "supported. List them for all, or for none."
            )
        return task, nuisance

    @staticmethod
    def _filled(volumes: Variables, name: str, found: Confounds) -> Floats:
        """As for other confounds, the first volume takes the second's value if it has none."""
        values = volumes.numbers(name).copy()
        values[0] = values[1] if np.isnan(values[0]) else values[0]
        if len(gaps := np.flatnonzero(np.isnan(values) & found.kept)):
            raise InputError(
                f"{volumes.table.place(gaps[-1])}: {name} has no value. Fill it in or drop it."
            )
        return np.nan_to_num(values)
