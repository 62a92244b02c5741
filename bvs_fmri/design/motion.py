"""How much the head moved, for the reports. It plays no part in the fit."""

from collections.abc import Sequence

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError
from bvs_fmri.design.confounds import read_confounds_table
from bvs_fmri.files.table import TableSource

# Millimetres. Rotations count as the distance that they move a point this far from the centre.
_HEAD_RADIUS = 50.0


def framewise_displacement(confounds_files: Sequence[TableSource | None]) -> Floats | None:
    """Millimetres between successive volumes of all runs, or None unless every run tells them.

    A file's own column is used, or else the sum of the changes in the six motion parameters, in
    millimetres and radians (Power et al., 2012).
    """
    runs = []
    for path in confounds_files:
        try:
            values = _of_run(path) if path else np.empty(0)
        except InputError:
            # The design has already refused any file or column that the fit depends on.
            return None
        runs.append(values[np.isfinite(values)])
    return np.concatenate(runs) if all(map(len, runs)) else None


def _of_run(path: TableSource) -> Floats:
    table = read_confounds_table(path)
    if table.has("framewise_displacement"):
        return table.numbers("framewise_displacement")[1:]
    shifts = [table.numbers(f"trans_{axis}") for axis in "xyz"]
    turns = [_HEAD_RADIUS * table.numbers(f"rot_{axis}") for axis in "xyz"]
    return np.abs(np.diff([*shifts, *turns])).sum(axis=0)
