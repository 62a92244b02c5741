"""What designs across subjects are to hold, whether options or a Dataset node asked for them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast, parse_contrast
from bvs_core.design.contrasts import file_label
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.files.table import Table
from bvs_fmri.subjects.design import MEAN, GroupDesign, GroupDesignSettings, checked_design
from bvs_fmri.subjects.formula import INTERCEPT, formula_columns, formula_variables
from bvs_fmri.subjects.participants import (
    complete_rows,
    covariate,
    described_as_levels,
    read_participants,
)
from bvs_fmri.subjects.saved import Observation, SavedResults
from bvs_fmri.subjects.within import Within


@dataclass(frozen=True)
class GroupSpecification:
    """Designs across subjects, as far as they are known before any result is read.

    Attributes
    ----------
    variables
        Gives the variables that the design uses, by name, from subjects' rows of
        ``participants.tsv``. Without ``reads_participants``, those rows are empty.
    formula, intercept
        Without a formula, the columns are the variables themselves, and perhaps an intercept.
    contrasts, mapped
        What to map, and the columns that are mapped under their own names: None for all.
    node
        The name of the Dataset node, if a model asked for the designs.
    filters
        The values of ``contrast``, ``subject`` or participants' columns to keep.
    split_by
        Participants' columns. Each combination of their values gets a design of its own.
    steps
        Contrasts within subjects that come first. Each one of a step takes each result of the step
        before it.
    """

    variables: Callable[[Table], dict[str, Any]]
    reads_participants: bool
    formula: str | None
    contrasts: Sequence[Contrast]
    mapped: Sequence[str] | None
    intercept: bool = True
    node: str | None = None
    filters: Mapping[str, list[Any]] = field(default_factory=dict)
    split_by: Sequence[str] = ()
    steps: Sequence[Sequence[Within]] = ()

    @classmethod
    def from_options(cls, settings: GroupDesignSettings) -> "GroupSpecification":
        """The specification of a formula and its contrasts."""
        names = formula_variables(settings.group_formula or "1")
        return cls(
            variables=lambda table: {name: covariate(table, name) for name in names},
            reads_participants=bool(names),
            formula=settings.group_formula,
            contrasts=[parse_contrast(text) for text in settings.group_contrast],
            mapped=() if settings.group_contrast else None,
        )

    def plan(self, saved: SavedResults, participants_file: Path | str | None) -> list[GroupDesign]:
        """:meth:`designs` for a whole table, after the contrasts within subjects."""
        if not self.steps:
            return self.designs(saved.by_contrast(), participants_file)
        tables = [saved.select(label=self._chosen(saved.rows))]
        for step in self.steps:
            tables = [within.apply(table) for table in tables for within in step]
        rest = replace(
            self, steps=(), filters={k: v for k, v in self.filters.items() if k != "contrast"}
        )
        return [design for table in tables for design in rest.plan(table, participants_file)]

    def _chosen(self, results: Sequence[SavedResults | Observation]) -> list[str]:
        """The labels of the contrasts that pass. Other tools' files keep no more of a name."""
        present = {each.contrast.label: each.contrast.name for each in results}
        names = [str(name) for name in self.filters.get("contrast", present.values())]
        if (unknown := [name for name in names if file_label(name) not in present]) or not names:
            raise InputError(
                f"its Filter asks for the contrasts {listing(unknown)}, and the saved ones are: "
                f"{listing(present.values())}. Correct it."
            )
        return list(map(file_label, names))

    def designs(
        self, saved: Sequence[SavedResults], participants_file: Path | str | None
    ) -> list[GroupDesign]:
        """A checked design for each first-level contrast and subset of subjects."""
        by_label = {each.contrast.label: each for each in saved}
        n_subjects = len({subject for each in saved for subject in each.subjects})
        designs, refusals = [], []
        for each in (by_label[label] for label in self._chosen(saved)):
            try:
                designs += list(self._designs_of(each, participants_file))
            except InputError as error:
                # A contrast that only some subjects have must not stop the others.
                if len(each.subjects) == n_subjects:
                    raise
                refusals.append(error)
                DesignWarning.issue(
                    f"Contrast {each.contrast.name} is not mapped for the group, since only "
                    f"{len(each.subjects)} of {n_subjects} subjects have it. {error}"
                )
        if not designs:
            raise refusals[0]
        return designs

    def _designs_of(self, saved: SavedResults, path: Path | str | None) -> Iterator[GroupDesign]:
        for entities, subjects, table in self._subsets(saved, path):
            rows = complete_rows(table, subjects, self.variables(table))
            kept = saved.select(subject=[subjects[row] for row in rows])
            # The variables are made again, so that they are centred over the subjects that remain.
            variables = self.variables(remaining := table.select(rows))
            columns = self._columns(remaining, variables)
            entities = {**entities, **kept.rows[0].entities}
            design = GroupDesign(
                kept, columns, self._contrasts(columns), entities, (), self._origin
            )
            yield checked_design(design, variables, described_as_levels(table))

    @property
    def _origin(self) -> str:
        if self.node:
            return "the dataset-level designs of a BIDS Stats Model"
        return f"the design {self.formula}" if self.formula else "an intercept"

    def _subsets(
        self, saved: SavedResults, path: Path | str | None
    ) -> Iterator[tuple[dict[str, str], list[str], Table]]:
        asked = [str(s).removeprefix("sub-") for s in self.filters.get("subject", saved.subjects)]
        subjects = saved.select(subject=asked).subjects
        if absent := [label for label in asked if label not in subjects]:
            DesignWarning.issue(f"Node {self.node!r}: subjects {listing(absent)} have no results.")
        filters = {k: v for k, v in self.filters.items() if k not in ("contrast", "subject")}
        needed = any([self.reads_participants, filters, self.split_by]) and bool(subjects)
        table = read_participants(path, subjects, needed=needed)
        values = {name: covariate(table, name) for name in (*filters, *self.split_by) if subjects}
        subsets: dict[str, list[int]] = {}
        for row in complete_rows(table, subjects, values):
            levels = {name: _level(column[row]) for name, column in values.items()}
            if all(levels[name] in map(_level, wanted) for name, wanted in filters.items()):
                key = " ".join(f"{name} {levels[name]}" for name in self.split_by)
                subsets.setdefault(key, []).append(row)
        if not subsets:
            raise InputError(f"no subject passes its Filter {self.filters}. Correct it.")
        for name, wanted in filters.items():
            if unmet := sorted(set(map(_level, wanted)) - set(map(_level, values[name]))):
                DesignWarning.issue(
                    f"Node {self.node!r}: no subject has the {name} {listing(unmet)}, which its "
                    "Filter lists. Check the spelling."
                )
        for key, rows in sorted(subsets.items()):
            names = {"node": self.node, "subset": key}
            entities = {entity: file_label(name) for entity, name in names.items() if name}
            yield entities, [subjects[row] for row in rows], table.select(rows)

    def _columns(self, table: Table, variables: dict[str, Any]) -> dict[str, Floats]:
        if self.formula:
            return formula_columns(self.formula, table, variables)
        constant = {INTERCEPT: np.ones(len(table))} if self.intercept else {}
        return constant | variables

    def _contrasts(self, columns: dict[str, Floats]) -> list[Contrast]:
        def column(name: str) -> str:
            """Models follow older formulaic, which wrote ``[T.level]`` where none was dropped."""
            current = name.replace("[T.", "[")
            return current if self.node and name not in columns and current in columns else name

        mean_only = list(columns) == [INTERCEPT]
        own = [
            Contrast(MEAN if mean_only else name, {name: 1.0})
            for name in (columns if self.mapped is None else self.mapped)
        ]
        return [contrast.renamed(column) for contrast in (*own, *self.contrasts)]


def _level(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)
