"""The table of subjects' saved results, from which every group method starts."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any

from bvs_core.design import Contrast
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.problems import Problems
from bvs_fmri.space import Space


@dataclass(frozen=True, eq=False)
class Observation:
    """One row: what was saved of one contrast, in one session of one subject.

    Attributes
    ----------
    session
        None where there are no sessions, or they were pooled.
    files
        What the method reads, such as an estimate and its variance. They may be in memory.
    grids, regions
        Where the values lie: the grid of each file, or the names of regions.
    settings
        In words, the first-level settings that subjects should share.
    zero_is_outside
        Whether an estimate of 0 marks a place outside the mask, as in other tools' maps.
    correlations
        The file with the correlations between this session's contrasts, if there is one.
    terms, formed_by, entities
        For a contrast within the subject: the saved rows that it sums, each with its weight; the
        expressions that made it; and what it adds to file names.
    parts
        For an F test over first-level contrasts, the subject's result for each of its rows.
    """

    subject: str
    session: str | None
    contrast: Contrast
    files: tuple[Any, ...]
    units: str = "arbitrary"
    grids: tuple[Space, ...] = ()
    regions: tuple[str, ...] = ()
    settings: str = ""
    zero_is_outside: bool = False
    correlations: Path | None = None
    terms: tuple[tuple[float, "Observation"], ...] = ()
    formed_by: tuple[str, ...] = ()
    entities: Mapping[str, str] = field(default_factory=dict)
    parts: tuple["Observation", ...] = ()

    @property
    def label(self) -> str:
        """The contrast's label in file names."""
        return self.contrast.label

    @property
    def summands(self) -> tuple[tuple[float, "Observation"], ...]:
        """``terms``, or this row alone if it was saved as it is."""
        return self.terms or ((1.0, self),)

    @property
    def has_variance(self) -> bool:
        """Whether each term has a map of variances."""
        return all(len(term.files) > 1 for _, term in self.summands)

    @property
    def has_covariances(self) -> bool:
        """Whether the terms that share a session, and so perhaps runs, have their correlations."""
        pairs = combinations((term for _, term in self.summands), 2)
        return all(a.session != b.session or a.correlations for a, b in pairs)


class SavedResults:
    """Observations, in the order of their contrasts' labels, subjects and sessions."""

    def __init__(self, rows: Iterable[Observation]) -> None:
        self.rows = sorted(rows, key=lambda row: (row.label, row.subject, row.session or ""))

    @property
    def subjects(self) -> list[str]:
        """The subjects' labels, sorted."""
        return sorted({row.subject for row in self.rows})

    @property
    def contrast(self) -> Contrast:
        """The contrast of a table from :meth:`by_contrast`."""
        return self.rows[0].contrast

    @property
    def units(self) -> str:
        """The units of a table from :meth:`by_contrast`."""
        return self.rows[0].units

    @property
    def has_variances(self) -> bool:
        """Whether the first-level variance of every row's map is known."""
        # An F test over first-level contrasts weighs subjects alike.
        return all(row.has_variance and row.has_covariances and not row.parts for row in self.rows)

    def select(self, **allowed: Collection[str | None]) -> "SavedResults":
        """The rows whose ``subject``, ``session`` and ``label`` are among exactly these values."""
        return SavedResults(
            row
            for row in self.rows
            if all(getattr(row, name) in values for name, values in allowed.items())
        )

    def by_contrast(self) -> list["SavedResults"]:
        """Split the table into sets that can be compared, or raise one error that says why not.

        Each has one contrast, and one row per subject, all with the same grid, units and weights.
        Subjects who lack a contrast, or were fitted with other settings, are warned of.
        """
        if not self.rows:
            raise InputError("There are no saved results. Run the participant level first.")
        if told := self._differences(lambda row: [row.settings]):
            DesignWarning.issue(f"The subjects were fitted with different settings ({told}).")
        tables = [self.select(label=[label]) for label in sorted({row.label for row in self.rows})]
        problems = Problems()
        for table in tables:
            with problems.noting():
                table._require_alike()
            if absent := sorted(set(self.subjects) - set(table.subjects)):
                DesignWarning.issue(
                    f"Subjects {listing(absent)} have no contrast {table.contrast.name} and are "
                    "left out of it."
                )
        problems.raise_errors()
        return tables

    def _require_alike(self) -> None:
        for first, second in zip(self.rows, self.rows[1:], strict=False):
            if first.subject == second.subject:
                raise InputError(
                    f"{first.files[0]} and {second.files[0]} hold {first.label} for the same "
                    "subject. Give one of them."
                )
        known: list[Space] = []

        def describe(grid: Space) -> str:
            if not any(map(grid.same_grid, known)):
                known.append(grid)
            index = next(i for i, other in enumerate(known) if grid.same_grid(other))
            return f"grid {index + 1}, {known[index].describe_grid()}"

        traits: dict[str, Callable[[Observation], Iterable[str]]] = {
            "grids": lambda row: map(describe, row.grids),
            "regions": lambda row: [", ".join(row.regions)],
            "weights": lambda row: [_sorted_expression(row.contrast)],
            "units": lambda row: [row.units],
        }
        for noun, trait in traits.items():
            if told := self._differences(trait):
                raise InputError(
                    f"The {noun} of {self.contrast.label} differ between subjects ({told}). Fit "
                    "all alike, in one standard space and resolution, or leave subjects out."
                )

    def _differences(self, trait: Callable[[Observation], Iterable[str]]) -> str:
        """Which subjects have each value of a trait, or nothing if all agree."""
        subjects: dict[str, set[str]] = {}
        for row in self.rows:
            for value in trait(row):
                subjects.setdefault(value, set()).add(f"sub-{row.subject}")
        told = "; ".join(f"{listing(sorted(own))}: {value}" for value, own in subjects.items())
        return told if len(subjects) > 1 else ""


def _sorted_expression(contrast: Contrast) -> str:
    rows = [dict(sorted(row.items())) for row in contrast.rows or [contrast.weights]]
    return Contrast(contrast.name, {}, rows=rows).expression()
