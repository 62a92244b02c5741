"""Which subjects of a design share a variance between subjects."""

from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bvs_core.design.contrasts import file_label
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_core.group.mixed import FEWEST_DEGREES_OF_FREEDOM
from bvs_core.settings import Settings, option
from bvs_fmri.subjects.design import GroupDesign
from bvs_fmri.subjects.participants import covariate, is_missing, read_participants

_FEWEST_UNASKED = 5


@dataclass(frozen=True, kw_only=True)
class SpreadSettings(Settings):
    """Whether groups may differ in how much their subjects vary.

    Parameters
    ----------
    group_variance
        "auto", "shared", or a column of ``participants.tsv``.
    """

    group_variance: str = option(
        "auto",
        "a column of participants.tsv whose levels each get their own variance between subjects; "
        f"auto takes the design's groups if each has at least {_FEWEST_UNASKED} subjects; shared "
        "gives one to everyone",
        metavar="COLUMN",
    )

    @property
    def column(self) -> str | None:
        """The column that is named, if one is."""
        return None if self.group_variance in ("auto", "shared") else self.group_variance


def with_variance_groups(
    design: GroupDesign,
    settings: SpreadSettings,
    participants_file: Path | str | None,
) -> GroupDesign:
    """The design with its ``variance_groups``, unless all subjects share one variance."""
    if settings.group_variance == "shared":
        return design
    if settings.column:
        groups = _levels(design, settings.column, participants_file)
    else:
        groups = _cells(design)
    sizes = Counter(groups)
    if len(sizes) == 1:
        return design
    if design.saved.contrast.is_f:
        raise InputError(
            f"The F test {design.title} takes one covariance for all subjects. Leave out "
            "SpreadSettings.group_variance."
        )
    told = listing(f"{name} ({size})" for name, size in sorted(sizes.items()))
    if not settings.column and min(sizes.values()) < _FEWEST_UNASKED:
        if max(sizes.values()) >= 2 * min(sizes.values()):
            DesignWarning.issue(
                f"The groups {told} share one variance between subjects, since some have fewer "
                f"than {_FEWEST_UNASKED}. If they differ in spread, name a column with "
                "SpreadSettings.group_variance."
            )
        return design
    if min(sizes.values()) <= FEWEST_DEGREES_OF_FREEDOM:
        raise InputError(
            f"A variance of its own needs at least {FEWEST_DEGREES_OF_FREEDOM + 1} subjects, and "
            f"{design.title} has: {told}. Choose another SpreadSettings.group_variance."
        )
    if len({file_label(name).lower() for name in sizes}) < len(sizes):
        raise InputError(
            f"The groups {told} would share file names. Rename levels so that they differ in "
            "letters or digits."
        )
    return replace(design, variance_groups=tuple(groups))


def _cells(design: GroupDesign) -> list[str]:
    """Each subject's cell, named by the columns of zeros and ones that mark it."""
    marks = {
        name: values
        for name, values in design.columns.items()
        if set(np.unique(values)) == {0, 1} and ":" not in name
    }
    return [
        " ".join(name for name, values in marks.items() if values[row]) or "reference"
        for row in range(len(design.subjects))
    ]


def _levels(design: GroupDesign, column: str, path: Path | str | None) -> list[str]:
    table = read_participants(path, design.subjects, needed=True)
    values = covariate(table, column)
    if (absent := is_missing(values)).any():
        raise InputError(
            f"Subjects {listing(np.array(design.subjects)[absent])} have no {column} in {path}, "
            "which sets their variance. Fill it in, or leave them out."
        )
    return [f"{column}[{v:g}]" if isinstance(v, float) else f"{column}[{v}]" for v in values]
