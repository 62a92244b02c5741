"""An F test over several first-level contrasts, for which each subject brings several maps."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.design.contrasts import row_space
from bvs_core.errors import InputError
from bvs_fmri.space import Space
from bvs_fmri.subjects.maps import load_maps
from bvs_fmri.subjects.saved import Observation, SavedResults
from bvs_fmri.subjects.within import Within


@dataclass(frozen=True)
class JointWithin(Within):
    """Several contrasts within each subject. ``weights`` only lists the terms of all ``rows``."""

    rows: Sequence[Within] = ()

    @classmethod
    def of(cls, contrast: Contrast) -> "JointWithin":
        """The test of an F contrast whose conditions are first-level contrasts."""
        rows = [Within(contrast.name, "contrast", row) for row in contrast.rows]
        return cls(contrast.name, "contrast", dict.fromkeys(contrast.conditions, 1.0), rows)

    def expression(self) -> str:
        """The rows, between semicolons."""
        return "; ".join(row.expression() for row in self.rows)

    def _combine(self, rows: Sequence[Observation]) -> Observation:
        by_label = dict(zip(self.labels, rows, strict=True))
        parts = [row._combine([by_label[label] for label in row.labels]) for row in self.rows]
        contrast = Contrast(self.name, {}, rows=[part.contrast.weights for part in parts])
        if len(row_space(contrast.matrix(contrast.conditions))) < len(parts):
            raise InputError(
                f"A row of the F test {self.name!r} follows from the others: "
                f"{contrast.expression()}. Remove it."
            )
        if len({part.units for part in parts}) > 1:
            raise InputError(
                f"The rows of the F test {self.name!r} differ in units. Fit all alike."
            )
        return replace(
            parts[0],
            contrast=contrast,
            files=tuple(file for part in parts for file in part.files),
            grids=tuple(grid for part in parts for grid in part.grids),
            formed_by=(*rows[0].formed_by, f"{self.name} = {self.expression()}"),
            parts=tuple(parts),
        )


def load_joint_maps(saved: SavedResults) -> tuple[Space, Floats, Floats]:
    """:func:`load_maps` for rows that have ``parts``, as (n_rows, n_parts, n_sites) arrays."""
    # A row's parts share their label, subject and session, so sorting keeps them in order.
    space, *maps = load_maps(SavedResults(part for row in saved.rows for part in row.parts))
    estimates, variances = (np.reshape(each, (len(saved.rows), -1, space.n_sites)) for each in maps)
    return space, estimates, variances
