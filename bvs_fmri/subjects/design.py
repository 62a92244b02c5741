"""A design across subjects, its options and its checks."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.design import Column, Contrast, parse_contrast
from bvs_core.design.contrasts import resolve_contrasts
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_core.group.mixed import FEWEST_DEGREES_OF_FREEDOM
from bvs_core.settings import Settings, option
from bvs_fmri.files.codes import warn_of_codes
from bvs_fmri.files.table import column_key
from bvs_fmri.subjects.formula import INTERCEPT, formula_variables
from bvs_fmri.subjects.participants import warn_of_levels
from bvs_fmri.subjects.saved import SavedResults

MEAN = "mean"
"""The name of the contrast of a design that is only an intercept."""

_FEW_DEGREES_OF_FREEDOM = 7
_GROUPING = re.compile(
    r"((center|scale)\()?(\w+_)?(group|grp|site|scanner|sex|gender|diagnosis|dx|cohort|arm|batch"
    r"|condition|race|ethnicity)(_?(id|code))?\)?"
)


@dataclass(frozen=True, kw_only=True)
class GroupDesignSettings(Settings):
    """The design across subjects, and what to map of it.

    Parameters
    ----------
    group_formula
        The design, from columns of ``participants.tsv``. By default, the mean.
    group_contrast
        Contrasts of its columns, each as ``NAME=EXPR``. By default, each column is mapped.
    """

    group_formula: str | None = option(
        None,
        "the design across subjects, from columns of participants.tsv, such as "
        "'0 + group + center(age)' (default: the mean)",
        metavar="FORMULA",
    )
    group_contrast: tuple[str, ...] = option(
        (),
        "a contrast of that design, such as 'diff=group[patient]-group[control]', or an F "
        "contrast with semicolons between its rows; repeatable (default: each column)",
        metavar="NAME=EXPR",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.group_formula is not None:
            formula_variables(self.group_formula)
        for text in self.group_contrast:
            parse_contrast(text)


@dataclass(frozen=True, eq=False)
class GroupDesign:
    """A design across subjects, for one first-level contrast.

    Attributes
    ----------
    saved
        One row for each subject that is analysed.
    columns
        (n_subjects,) values, by name.
    entities
        What sets its files apart from those of other designs.
    variance_groups
        Each subject's group, if groups have their own variances between subjects.
    origin
        What the methods text calls it. By default, the text lists its columns.
    """

    saved: SavedResults
    columns: dict[str, Floats]
    contrasts: list[Contrast]
    entities: dict[str, str] = field(default_factory=dict)
    variance_groups: tuple[str, ...] = ()
    origin: str = ""

    @property
    def group_names(self) -> list[str]:
        """The groups that have their own variances, sorted."""
        return sorted(set(self.variance_groups))

    @property
    def groups(self) -> Ints | None:
        """(n_subjects,) indices into :attr:`group_names`, or None if the variance is shared."""
        return (
            np.unique(self.variance_groups, return_inverse=True)[1]
            if self.variance_groups
            else None
        )

    @property
    def subjects(self) -> list[str]:
        """The labels of the rows' subjects."""
        return self.saved.subjects

    @property
    def matrix(self) -> Floats:
        """(n_subjects, n_columns) the columns, in order."""
        return np.column_stack(list(self.columns.values()))

    def weights_of(self, contrast: Contrast) -> Floats:
        """(n_columns,) a contrast's weights, or the (n_rows, n_columns) rows of an F contrast."""
        names = list(self.columns)
        return contrast.matrix(names) if self.is_f(contrast) else contrast.vector(names)

    def is_f(self, contrast: Contrast) -> bool:
        """Whether a contrast gives an F map: by its own rows, or by those within subjects."""
        return contrast.is_f or self.saved.contrast.is_f

    @property
    def title(self) -> str:
        """The first-level contrast, and what sets this design apart."""
        where = f" ({listing(self.entities.values())})" if self.entities else ""
        return self.saved.contrast.name + where

    def describe(self, analysis: str) -> str:
        """The subjects, columns and contrasts, as a dry run prints them."""
        lines = [f"subjects: {listing(self.subjects)}", f"columns: {listing(self.columns)}"]
        lines += [f"within each subject: {text}" for text in self.saved.rows[0].formed_by]
        if self.variance_groups:
            lines.append(f"a variance between subjects for each of: {listing(self.group_names)}")
        lines += [f"contrast {c.name} = {c.expression()}" for c in self.contrasts]
        return "\n  ".join([f"group design of {self.title} in {analysis}", *lines])

    def entities_of(self, contrast: Contrast) -> dict[str, str]:
        """What sets the files of one of its contrasts apart. A plain mean adds nothing."""
        only_intercept = list(self.columns) == [INTERCEPT] and contrast.weights == {INTERCEPT: 1}
        if only_intercept and contrast.name == MEAN:
            return self.entities
        return {**self.entities, "comparison": contrast.label}


def checked_design(
    design: GroupDesign, variables: Mapping[str, Any] | None = None, coded: Collection[str] = ()
) -> GroupDesign:
    """Refuse a design that cannot be estimated, and warn of one that may not be what was meant.

    A formula made its columns of ``variables``. Those in ``coded`` are known to have levels.
    """
    subjects, columns, contrasts = design.subjects, design.columns, design.contrasts
    about = f"The group design of {design.title}"
    if not columns:
        raise InputError(f"{about} has no column. Add an intercept.")
    dof = len(subjects) - len(columns)
    if dof < FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"{about} has the columns {listing(columns)}, which need at least "
            f"{len(columns) + FEWEST_DEGREES_OF_FREEDOM} subjects. It has: {listing(subjects)}."
        )
    if len(subjects) < (fewest := len(design.saved.contrast.rows) + FEWEST_DEGREES_OF_FREEDOM):
        raise InputError(f"{about} needs at least {fewest} subjects. It has: {listing(subjects)}.")
    if infinite := [name for name, values in columns.items() if not np.isfinite(values).all()]:
        raise InputError(f"{about} has values that are not finite in {listing(infinite)}.")
    scaled = design.matrix / np.maximum(np.linalg.norm(design.matrix, axis=0), 1e-300)
    basis, sizes, directions = np.linalg.svd(scaled, full_matrices=False)
    if sizes[-1] < 1e-8:
        involved = (n for n, w in zip(columns, directions[-1], strict=True) if abs(w) > 1e-4)
        raise InputError(
            f"{about} has columns that are collinear or all zero: {listing(involved)}. Drop one."
        )
    if dof < _FEW_DEGREES_OF_FREEDOM:
        DesignWarning.issue(
            f"A group design has only {dof} degrees of freedom, so the variance between subjects "
            "is poorly known."
        )
    # Such a subject is fitted exactly. One who is alone in the reference level has no column.
    for row in np.flatnonzero((basis**2).sum(axis=1) > 1 - 1e-10):
        own = [n for n, values in columns.items() if values[row] and np.count_nonzero(values) == 1]
        DesignWarning.issue(
            f"The group design's {f'column {own[0]}' if own else 'fit of one group'} rests on "
            f"subject {subjects[row]} alone. Check its spelling."
        )
    for name, values in (columns if variables is None else variables).items():
        if values.dtype == object:
            warn_of_levels(name, values)
        else:
            warn_of_codes("The group design", name, values)
    _warn_of_numbered_groups(columns, np.allclose(basis @ basis.sum(axis=0), 1), coded)
    for contrast in contrasts:
        if unknown := [name for name in contrast.conditions if name not in columns]:
            raise InputError(
                f"{about} has no column {listing(map(repr, unknown))}, which the contrast "
                f"{contrast.name!r} uses. Its columns are: {listing(columns)}."
            )
    design = replace(design, contrasts=resolve_contrasts(contrasts, list(map(Column, columns))))
    DesignWarning.issue(*_extrapolations(design))
    return design


def _warn_of_numbered_groups(
    columns: Mapping[str, Floats], has_constant: bool, coded: Collection[str]
) -> None:
    """A slope is the difference of two groups if there is a constant, and otherwise it is not."""
    for name, values in columns.items():
        levels, key = np.unique(values), column_key(name)
        is_grouping = key in coded or _GROUPING.fullmatch(key)
        is_doubtful = is_grouping or (not has_constant and set(levels) in ({1, 2}, {1, 2, 3}))
        if is_doubtful and 1 + has_constant < len(levels) <= len(values) / 2:
            variable = name.rpartition("(")[2].rstrip(")")
            DesignWarning.issue(
                f"The group design fits one slope to the {len(levels)} values of {variable}. If "
                f"they stand for groups, give each a column: write C({variable}) in a formula."
            )


def _extrapolations(design: GroupDesign) -> list[str]:
    """Warnings for contrasts that hold a covariate at 0, where no subject is."""
    matrix, names = design.matrix, list(design.columns)
    far = [name for name, values in design.columns.items() if values.min() * values.max() > 0]
    far = [name for name in far if np.ptp(design.columns[name])]
    constant = np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0]
    if not far or not np.allclose(matrix @ constant, 1):
        return []
    interacts = any(part in far for name in names if ":" in name for part in name.split(":"))
    return [
        f"The group contrast {contrast.name} is the effect where {listing(far)} is 0, which is "
        "outside the subjects' range. Centre the covariate to get the effect at its mean."
        for contrast in design.contrasts
        if np.abs(contrast.matrix(names) @ constant).max() > 1e-6
        or (interacts and not any(p in far for n in contrast.conditions for p in n.split(":")))
    ]
