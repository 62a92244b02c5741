"""A model's Dataset nodes, as designs across subjects."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.design.contrasts import file_label
from bvs_core.errors import InputError, listing
from bvs_interfaces.design.stats_model.schema import (
    Json,
    read_contrasts,
    unsupported_options,
    with_intercept,
)
from bvs_interfaces.design.stats_model.transformations import check_instruction, transform
from bvs_interfaces.design.stats_model.variables import Variables
from bvs_interfaces.files.table import Table
from bvs_interfaces.stage.problems import Problems
from bvs_interfaces.subjects.design import MEAN, GroupDesign, checked_design
from bvs_interfaces.subjects.formula import INTERCEPT, formula_columns, formula_variables
from bvs_interfaces.subjects.participants import complete_rows, covariate, read_participants
from bvs_interfaces.subjects.saved import SavedResults

_KEPT_APART = ("contrast", "session", "task", "space")


@dataclass(frozen=True)
class DatasetNode:
    """A checked Dataset node.

    Attributes
    ----------
    filters
        Of the edges that lead here: on ``contrast``, ``subject`` or participants' columns.
    split_by
        Participants' columns. Each combination of their values gets a design of its own.
    dummies
        The columns that are mapped under their own names; None for all.
    """

    name: str
    filters: dict[str, list[Any]]
    split_by: list[str]
    instructions: list[Json]
    x: list[str]
    formula: str | None
    contrasts: list[Contrast]
    dummies: list[str] | None

    def designs(
        self, saved: Sequence[SavedResults], participants_file: Path | str | None, notes: list[str]
    ) -> list[GroupDesign]:
        """A design for each first-level contrast and subset of subjects."""
        by_name = {each.contrast.name: each for each in saved}
        names = self.filters.get("contrast", list(by_name))
        if (unknown := [name for name in names if str(name) not in by_name]) or not names:
            raise InputError(
                f"its Filter asks for the contrasts {listing(unknown)}, and the saved ones are: "
                f"{listing(by_name)}. Correct it."
            )
        designs = []
        for each in (by_name[str(name)] for name in names):
            for entities, subjects, table in self._subsets(each, participants_file, notes):
                variables = self._transformed(table)
                values = {name: variables[name].values for name in self._used(variables)}
                rows = complete_rows(table, subjects, values, notes)
                # Transforming again centres covariates over the subjects that are analysed.
                columns = self._columns(self._transformed(table.select(rows)))
                kept = each.select(subject=[subjects[row] for row in rows])
                design = GroupDesign(kept, columns, self._contrasts(columns), entities)
                designs.append(checked_design(design, notes))
        return designs

    def _subsets(
        self, saved: SavedResults, path: Path | str | None, notes: list[str]
    ) -> Iterator[tuple[dict[str, str], list[str], Table]]:
        asked = [str(s).removeprefix("sub-") for s in self.filters.get("subject", saved.subjects)]
        subjects = saved.select(subject=asked).subjects
        if absent := [label for label in asked if label not in subjects]:
            notes.append(f"Node {self.name!r}: subjects {listing(absent)} have no results.")
        filters = {k: v for k, v in self.filters.items() if k not in ("contrast", "subject")}
        used = formula_variables(self.formula) if self.formula else set(self.x) - {INTERCEPT}
        needed = any([used, filters, self.split_by, self.instructions]) and bool(subjects)
        table = read_participants(path, subjects, needed=needed)
        values = {name: covariate(table, name) for name in (*filters, *self.split_by) if subjects}
        subsets: dict[str, list[int]] = {}
        for row in complete_rows(table, subjects, values, notes):
            levels = {name: _level(column[row]) for name, column in values.items()}
            if all(levels[name] in map(_level, wanted) for name, wanted in filters.items()):
                key = " ".join(f"{name} {levels[name]}" for name in self.split_by)
                subsets.setdefault(key, []).append(row)
        if not subsets:
            raise InputError(f"no subject passes its Filter {self.filters}. Correct it.")
        for key, rows in sorted(subsets.items()):
            entities = {"node": file_label(self.name)}
            entities |= {"subset": file_label(key)} if key else {}
            yield entities, [subjects[row] for row in rows], table.select(rows)

    def _transformed(self, table: Table) -> Variables:
        variables = Variables(table, covariate)
        for instruction in self.instructions:
            transform(variables, instruction)
        return variables

    def _used(self, variables: Variables) -> list[str]:
        if self.formula:
            return list(formula_variables(self.formula))
        patterns = [name for name in self.x if name != INTERCEPT]
        return [name for p in patterns for name in variables.matching([p]) or [p]]

    def _columns(self, variables: Variables) -> dict[str, Floats]:
        if self.formula:
            data = {name: variables[name].values for name in self._used(variables)}
            return formula_columns(self.formula, variables.table, data)
        constant = {INTERCEPT: np.ones(len(variables.table))} if INTERCEPT in self.x else {}
        return constant | {name: variables.numbers(name) for name in self._used(variables)}

    def _contrasts(self, columns: dict[str, Floats]) -> list[Contrast]:
        def column(name: str) -> str:
            """Older formulaic wrote ``[T.level]`` also where no level was dropped."""
            current = name.replace("[T.", "[")
            return current if name not in columns and current in columns else name

        mean_only = list(columns) == [INTERCEPT]
        dummies = [
            Contrast(MEAN if mean_only else name, {name: 1.0})
            for name in (columns if self.dummies is None else self.dummies)
        ]
        return [
            Contrast(contrast.name, {column(n): w for n, w in contrast.weights.items()})
            for contrast in (*dummies, *self.contrasts)
        ]


def read_dataset_node(node: Json, filters: dict[str, list[Any]]) -> DatasetNode:
    """Check a node, with a line in the error for each thing that is not supported."""
    model = node["Model"]
    problems = Problems(unsupported_options(model.get("Options", {})))
    if model["Type"] != "glm":
        problems.errors.append(
            f"the Type {model['Type']} is not supported across subjects. Use glm, which is fitted "
            "with mixed effects."
        )
    if "HRF" in model:
        problems.errors.append("an HRF is not supported across subjects. Remove it.")
    for where, keys, refused in (
        ("GroupBy", node["GroupBy"], {"subject", "run"}),
        ("a Filter on", filters, {"session", "task", "space", "run"}),
    ):
        if found := sorted(refused.intersection(keys)):
            problems.errors.append(f"{where} {listing(found)} is not supported here. Use Input.")
    with problems.noting():
        formula_variables(model.get("Formula", "1"))
    instructions = node.get("Transformations", {}).get("Instructions", [])
    for instruction in instructions:
        with problems.noting():
            check_instruction(instruction)
            if instruction.get("ReplaceNa") or instruction.get("ReplaceNA"):
                raise InputError("ReplaceNa is not supported: a covariate is never filled in.")
    contrasts, dummies = read_contrasts(node, INTERCEPT, problems)
    problems.raise_errors()
    return DatasetNode(
        name=node["Name"],
        filters=filters,
        split_by=[name for name in node["GroupBy"] if name not in _KEPT_APART],
        instructions=instructions,
        x=with_intercept(model["X"], INTERCEPT),
        formula=model.get("Formula"),
        contrasts=contrasts,
        dummies=dummies,
    )


def _level(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
