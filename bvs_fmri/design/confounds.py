"""Confounds files, read as nuisance regressors and as volumes to leave out."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.design.settings import RegressorSettings
from bvs_fmri.files import limits
from bvs_fmri.files.codes import warn_of_codes
from bvs_fmri.files.names import name_of
from bvs_fmri.files.table import Table, TableSource, column_key, read_table
from bvs_fmri.files.text import read_json

_MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
_NON_STEADY = "non_steady_state_outlier*"
_N_COMPCOR = 6
_Columns = dict[str, Floats]

OPTIONAL_COLUMNS = ("motion_outlier", "non_steady", "cosine")
"""The starts of names that may match nothing, since fMRIPrep writes them only where needed."""


@dataclass(frozen=True, eq=False)
class Confounds:
    """(n_volumes,) regressors by name, and the (n_volumes,) volumes to fit."""

    columns: _Columns
    kept: Bools

    @property
    def has_drift(self) -> bool:
        """Whether the regressors include fMRIPrep's cosine basis."""
        return any(re.fullmatch(r"cosine_?\d+", column_key(name)) for name in self.columns)


def read_confounds(
    path: TableSource | None,
    bold_file: object,
    n_volumes: int,
    settings: RegressorSettings,
    used: Sequence[int] | None = None,
) -> Confounds:
    """The confounds of a run, whose ``path`` may be None. Only ``used`` volumes can be kept."""
    kept = np.arange(n_volumes) >= (settings.dummy_scans or 0)
    if used is not None:
        kept &= np.isin(np.arange(n_volumes), used)
    unused = settings.confounds == ("none",)
    if unused and settings.fd_threshold is None:
        return Confounds({}, kept)
    if path is None:
        if settings.confounds or settings.fd_threshold:
            raise InputError(
                f"{bold_file} has no confounds file. Use preprocessed data that has one, or "
                "ask for no confounds and no displacement threshold."
            )
        DesignWarning.issue(
            f"{name_of(bold_file)} has no confounds file, so motion is not modelled."
        )
        return Confounds({}, kept)

    table = _with_a_row_per_volume(path, bold_file, n_volumes)
    if settings.dummy_scans is None and not unused:
        for name in matching(table, _NON_STEADY):
            kept &= ~(table.numbers(name) > 0)
    if settings.fd_threshold:
        displacement = table.numbers("framewise_displacement")
        kept &= ~(displacement > settings.fd_threshold)
        if gaps := np.count_nonzero(np.isnan(displacement[1:])):
            DesignWarning.issue(
                f"{table.path.name}: {gaps} volumes have no framewise_displacement, so none of "
                "them is left out for motion. Fill it in."
            )

    columns = {} if unused else _selected(table, settings.confounds)
    return _regressors(table, columns, kept)


def read_confounds_table(path: TableSource) -> Table:
    """The table of a confounds file."""
    return read_table(path, most_rows=limits.VOLUMES)


def with_extra_confounds(
    found: Confounds, paths: Sequence[Path], bold_file: Path, patterns: Sequence[str] = ("*",)
) -> Confounds:
    """Add the columns of users' own tables that fit any of the patterns."""
    for path in paths:
        table = _with_a_row_per_volume(path, bold_file, len(found.kept))
        columns = _read(table, [name for p in patterns for name in matching(table, p)])
        if twice := [name for name in columns if name in found.columns]:
            raise InputError(
                f"{path} has {listing(twice)}, which the design already has from another file. "
                "Rename or remove that column."
            )
        extra = _regressors(table, columns, found.kept.copy())
        found = Confounds(found.columns | extra.columns, extra.kept)
    return found


def _with_a_row_per_volume(path: TableSource, bold_file: object, n_volumes: int) -> Table:
    table = read_confounds_table(path)
    if len(table) != n_volumes:
        raise InputError(
            f"{path} has {len(table)} rows and {name_of(bold_file)} has {n_volumes} volumes. "
            "Give a header and one row for each volume of this very run; to drop volumes, use "
            "RegressorSettings.dummy_scans."
        )
    return table


def _regressors(table: Table, columns: _Columns, kept: Bools) -> Confounds:
    limits.within_limit(table.path, len(columns), limits.CONFOUNDS, "chosen columns", "Use fewer.")
    # A regressor for one volume removes that volume; leaving it out keeps it from the mean too.
    spikes = [name for name, values in columns.items() if np.count_nonzero(values) == 1]
    for name in spikes:
        kept &= ~(np.abs(columns.pop(name)) > 0)
    return Confounds({n: filled(table, n, values, kept) for n, values in columns.items()}, kept)


def _selected(table: Table, names: Sequence[str] | None) -> _Columns:
    if names is None:
        if not any(map(table.has, _MOTION)):
            DesignWarning.issue(
                f"{table.path.name} has none of the columns {listing(_MOTION)}, so motion is not "
                "modelled. Name its columns as confounds."
            )
            return {}
        names = ["motion6"]
    columns: _Columns = {}
    for name in names:
        if name in NAMED_SETS:
            columns |= NAMED_SETS[name](table)
        elif found := matching(table, name):
            columns |= _read(table, found)
        elif not column_key(name).startswith(OPTIONAL_COLUMNS):
            raise InputError(
                f"{table.path} has no column like {name!r}. The named sets are "
                f"{listing(NAMED_SETS)}, and its columns are: {listing(table.columns)}."
            )
    return columns


def matching(table: Table, pattern: str) -> list[str]:
    """The columns that a name or a wildcard stands for, whatever their case and spacing."""
    if pattern in table.columns:
        return [pattern]
    key = pattern.casefold() if "[" in pattern else column_key(pattern)
    return [name for name in table.columns if fnmatchcase(column_key(name), key)]


def _read(table: Table, names: Sequence[str]) -> _Columns:
    """Columns whose names differ only in case or spacing keep their own spelling."""
    keys = Counter(map(column_key, set(table.columns)))
    return {n if keys[column_key(n)] > 1 else column_key(n): table.numbers(n) for n in names}


def _motion24(table: Table) -> _Columns:
    """Computed here, because early fMRIPrep versions wrote only the six."""
    columns = _read(table, _MOTION)
    columns |= {f"{n}_derivative1": np.diff(v, prepend=np.nan) for n, v in columns.items()}
    return columns | {f"{name}_power2": values**2 for name, values in columns.items()}


def _compcor(table: Table) -> _Columns:
    """The leading anatomical components of the combined white matter and CSF mask."""
    names = [column_key(name) for name in matching(table, "a_comp_cor_*")]
    sidecar = table.path.with_suffix(".json")
    if sidecar.is_symlink() or sidecar.exists():
        described = read_json(sidecar)
        masks = {n: about.get("Mask") for n, about in described.items() if isinstance(about, dict)}
        if unknown := [name for name in names if not isinstance(masks.get(name), str)]:
            raise InputError(
                f"{sidecar} gives no Mask for {listing(unknown)}. Use the run's own JSON, or name "
                "the columns as confounds."
            )
        names = [name for name in names if str(masks[name]).strip().lower() == "combined"]
    elif len(names) > _N_COMPCOR:
        raise InputError(
            f"{sidecar} is missing, and it alone says which mask each CompCor column is from. "
            "Fetch it, or name the columns as confounds."
        )
    if not names:
        raise InputError(
            f"{table.path} has no a_comp_cor column of the combined mask. Choose other confounds."
        )
    return _read(table, sorted(names, key=lambda name: (len(name), name))[:_N_COMPCOR])


def filled(table: Table, name: str, values: Floats, kept: Bools) -> Floats:
    """A difference has no value at the first volume, which takes the second's."""
    values = values.copy()
    if np.isnan(values[0]):
        values[0] = values[1]
    missing = np.isnan(values)
    if (missing & kept).any():
        row = int(np.flatnonzero(missing & kept)[-1])
        raise InputError(f"{table.place(row)}: {name} has no value. Fill it in or drop the column.")
    warn_of_codes(table.name, name, values[kept], short=False)
    return np.where(missing, 0, values)


NAMED_SETS: dict[str, Callable[[Table], _Columns]] = {
    "motion6": lambda table: _read(table, _MOTION),
    "motion24": _motion24,
    "compcor": _compcor,
    "wmcsf": lambda table: _read(table, ("white_matter", "csf")),
}
