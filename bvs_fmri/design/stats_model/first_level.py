"""A Run node applied to events and confounds. Convolution is left to our own design code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bvs_core.design import Column, Condition, DesignSettings
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.design.confounds import (
    OPTIONAL_COLUMNS,
    Confounds,
    filled,
    matching,
    read_confounds,
    read_confounds_table,
    with_extra_confounds,
)
from bvs_fmri.design.events import read_events, warn_of_lookalikes
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.design.specification import RunFiles, Specification
from bvs_fmri.design.stats_model.model import ModelSource, read_model
from bvs_fmri.design.stats_model.run_node import DERIVATIVES, RunNode
from bvs_fmri.design.stats_model.schema import Json, listed
from bvs_fmri.design.stats_model.transformations import (
    COMPANIONS,
    inputs_and_outputs,
    keep_only,
    transform,
)
from bvs_fmri.design.stats_model.variables import Variable, Variables
from bvs_fmri.design.trials import Trials, checked_conditions

_ROUNDING = 1e-12


def from_model(
    model: ModelSource, settings: DesignSettings, regressors: RegressorSettings
) -> Specification:
    """The specification of a model's Run node. The settings give what the node leaves open."""
    node = read_model(model).run
    steps = dict.fromkeys(instruction["Name"] for instruction in node.instructions)
    cosines = [name for name in node.x if name.startswith("cosine")]
    references: dict[str, str] = {}

    def open_run(files: RunFiles) -> _ModelledRun:
        run = _ModelledRun(node, files, regressors)
        for name, level in run.events.references.items():
            if (other := references.setdefault(name, level)) != level:
                DesignWarning.issue(
                    f"{files.events.name}: Factor leaves out the {name} {level} here and {other} "
                    "in another run, so its columns differ in meaning. Give it a RefLevel."
                )
        return run

    return Specification(
        replace(settings, **node.design),
        regressors,
        open_run=open_run,
        contrasts=node.contrasts,
        mapped=node.dummies,
        confounds=["any confounds among those columns", *cosines],
        summary="The design followed a BIDS Stats Model, with the transformations "
        f"{listing(steps)} and the columns {listing(node.x)}.",
    )


class _ModelledRun:
    """One run's variables, after the node's transformations."""

    def __init__(self, node: RunNode, files: RunFiles, regressors: RegressorSettings) -> None:
        self.node, self.files, self.regressors = node, files, regressors
        table = read_events(files.events)
        timing = np.array([table.numbers("onset"), table.numbers("duration")])
        self.events = Variables(table, timing=timing, wording=repr(node))
        self.volumes = Variables(read_confounds_table(files.confounds)) if files.confounds else None
        self._extra = [read_confounds_table(path) for path in files.extra_confounds]
        self._convolved: set[str] = set()
        self._derivatives: set[str] = set()
        for instruction in node.instructions:
            self._apply(instruction)
        self.task, self._nuisance = self._sort_columns()

    def conditions(self, run_end: float) -> list[Condition]:
        """The convolved columns of X. Rows that are 0 or have no value are not modelled."""
        trials = []
        for name in self.task:
            amplitudes, timing = self.events.numbers(name), self.events[name].timing
            if (modelled := np.abs(amplitudes) > _ROUNDING).any() and timing is not None:
                trials.append(Trials.of(Column(name), modelled, timing, amplitudes))
        for column in self.events.text_columns:
            levels = sorted(set(filter(None, self.events.table.text(column))))
            warn_of_lookalikes(levels, self.events.table)
        if names := [
            n for n in ("onset", "duration") if n in self.events.derived.keys() - self.task
        ]:
            DesignWarning.issue(
                f"The model changes the variable {listing(names)}, which leaves the events' times "
                "as they are. To change those, use Assign with a TargetAttr."
            )
        if not trials:
            raise InputError(
                f"{self.files.events} has no event of {listing(self.task)}. Check the model, or "
                f"leave out the run. Its variables are: {listing(self.events.names)}."
            )
        return checked_conditions(self.events.table, trials, run_end)

    def confounds(self, n_volumes: int) -> Confounds:
        """The other columns of X, and the volumes to fit."""
        found, files = self._standard_confounds(n_volumes), self.files
        for table in self._extra:
            if not any(matching(table, pattern) for pattern in self.node.x):
                raise InputError(
                    f"The model's X has no column of {table.path}. Add those that it should use: "
                    f"{listing(table.columns)}."
                )
        return with_extra_confounds(found, files.extra_confounds, files.bold, self.node.x)

    def lacking(self, conditions: Sequence[Condition]) -> set[str]:
        """Levels that no event has, and columns of X that are 0 or missing in every event."""
        empty = set(self.task).intersection(self.node.x) - {c.name for c in conditions}
        return self.events.absent_levels | empty

    def _standard_confounds(self, n_volumes: int) -> Confounds:
        files, volumes = self.files, self.volumes
        if volumes is None:
            settings = replace(self.regressors, confounds=("none",))
            return read_confounds(None, files.bold, n_volumes, settings)
        derived = [name for name in self._nuisance if name in volumes.derived]
        # This pattern may match nothing, and unlike "none" it has the file's rows counted.
        nothing = ("non_steady_state_outlier",)
        plain = tuple(name for name in self._nuisance if name not in derived) or nothing
        settings = replace(self.regressors, confounds=plain)
        found = read_confounds(files.confounds, files.bold, n_volumes, settings)
        columns = {n: filled(volumes.table, n, volumes.numbers(n), found.kept) for n in derived}
        return Confounds(found.columns | columns, found.kept)

    def _apply(self, instruction: Json) -> None:
        kind, patterns = instruction["Name"], listed(instruction["Input"])
        if kind == "Convolve":
            self._convolve(instruction)
        elif kind in ("Select", "Delete"):
            for name in patterns:
                extra = kind == "Select" and any(matching(table, name) for table in self._extra)
                is_optional = extra or name.startswith(OPTIONAL_COLUMNS) or set(name) & set("*?")
                if not (is_optional or self.events.matching([name]) or self._in_volumes([name])):
                    raise self.events.unknown(name)
            for variables in filter(None, (self.events, self.volumes)):
                keep_only(variables, variables.matching(patterns), kind == "Select")
        elif self.events.matching(patterns) or not self._in_volumes(patterns):
            others = [n for k in COMPANIONS for n in listed(instruction.get(k))]
            names = self.events.matching([*patterns, *others]) + listed(instruction.get("Output"))
            if late := sorted(self._convolved.intersection(names)):
                raise InputError(
                    f"The model's {kind} of {listing(late)} comes after Convolve, which is not "
                    "supported. Convolve last."
                )
            if dense := [name for name in self._in_volumes(patterns) if name not in names]:
                raise InputError(
                    f"The model's {kind} takes events and the confounds {listing(dense)} at once, "
                    "which is not supported. Give each its own instruction."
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
            extra = [name for table in self._extra for name in matching(table, pattern)]
            if not (known or extra) and not pattern.startswith(OPTIONAL_COLUMNS):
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
        used = {name for contrast in self.node.contrasts for name in contrast.conditions}
        extra = [name for table in self._extra for name in table.columns]
        others = {*nuisance, *extra, *self._derivatives, "intercept"}.difference(task)
        if unmappable := sorted(others & used.union(self.node.dummies)):
            raise InputError(
                f"The model's contrasts use {listing(unmappable)}, which is not supported. Only "
                f"convolved columns of X can be mapped. These are: {listing(task)}."
            )
        return task, nuisance
