"""BOLD runs: streamed, masked and scaled to percent signal change."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.errors import InputError
from bvs_interfaces.space.base import Space
from bvs_interfaces.space.formats import open_run

PERCENT = "percent signal change"
UNSCALED = "arbitrary"


@dataclass(frozen=True, eq=False)
class MaskedRun:
    """One run inside a mask.

    Attributes
    ----------
    data : (n_volumes, n_sites) float32
        Centred on the mean of the kept volumes. Invalid voxels and left-out volumes hold 0.
    valid : (n_sites,) bool
        False for voxels that are constant, not finite, or have no mean to scale by.
    units
        :data:`PERCENT`, or :data:`UNSCALED` if the mean had already been removed.
    """

    data: Floats
    valid: Bools
    units: str
    warnings: tuple[str, ...]


def read_run(
    bold_file: Path | str, space: Space, kept: Bools, smoothing: float | None = None
) -> MaskedRun:
    """Read a run, smoothed by a FWHM in millimetres if one is given. ``kept`` is (n_volumes,)."""
    header = open_run(bold_file)
    header.grid.require_same_grid(space)
    if header.n_volumes != len(kept):
        raise InputError(
            f"{bold_file} has {header.n_volumes} volumes and its design has {len(kept)}. "
            "Give the runs in the same order to every step."
        )
    data = np.zeros((len(kept), space.n_sites), dtype=np.float32)
    total = np.zeros(space.n_sites)
    with np.errstate(invalid="ignore", over="ignore"):
        for row, keep, frame in zip(data, kept, space.frames(bold_file, smoothing), strict=True):
            if keep:
                row[:] = frame
                total += row
        mean = (total / kept.sum()).astype(np.float32)
        scatter = np.zeros(space.n_sites, dtype=np.float32)
        for volume_index in np.flatnonzero(kept):
            row = data[volume_index]
            row -= mean
            scatter += row * row
    return _scaled(data, mean, np.sqrt(scatter / kept.sum()), Path(bold_file))


def common_units(units: Sequence[str], bold_files: Sequence[Path | str]) -> str:
    """The units of runs that are to be pooled, which must agree."""
    if len(set(units)) > 1:
        raise InputError(
            f"{bold_files[units.index(UNSCALED)]} has had its mean removed and "
            f"{bold_files[units.index(PERCENT)]} has not, so their effects have different units. "
            "Preprocess all runs alike."
        )
    return units[0]


def _scaled(data: Floats, mean: Floats, sd: Floats, path: Path) -> MaskedRun:
    valid = np.isfinite(sd) & (sd > 1e-7 * np.abs(mean))
    if not valid.any():
        raise InputError(f"{path} has no voxel in the mask that varies. Check the image and mask.")
    has_mean = valid & (mean > sd)
    units, warnings = PERCENT, []
    if 2 * has_mean.sum() < valid.sum():
        units = UNSCALED
        warnings.append(
            f"{path.name} has had its mean removed, so effects are in its own units and not in "
            "percent signal change."
        )
    else:
        valid = has_mean
    if not valid.all():
        data[:, ~valid] = 0
        warnings.append(
            f"{path.name}: {np.count_nonzero(~valid)} voxels in the mask are constant, not finite "
            "or without signal, and are left out."
        )
    if units == PERCENT:
        data *= np.float32(100) / np.where(valid, mean, np.float32(1))
    return MaskedRun(data, valid, units, tuple(warnings))
