"""BOLD runs: streamed, masked and scaled to percent signal change."""

from dataclasses import dataclass, field
from itertools import compress
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.errors import InputError
from bvs_interfaces.space.base import Space
from bvs_interfaces.space.formats import open_run
from bvs_interfaces.stage.bundle import Bundle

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
    """

    data: Floats
    valid: Bools


@dataclass(eq=False)
class RunReader:
    """Reads the runs of one analysis, which must have the same units.

    Parameters
    ----------
    space : Space
    bundle : Bundle
        Takes the warnings.
    smoothing : float, optional
        Gaussian FWHM in millimetres.
    """

    space: Space
    bundle: Bundle
    smoothing: float | None = None
    _file_by_units: dict[str, Path] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.bundle.wording = self.space.wording

    @property
    def units(self) -> str:
        """:data:`PERCENT`, or :data:`UNSCALED` if the runs' means had already been removed."""
        return next(iter(self._file_by_units))

    def read(self, bold_file: Path | str, kept: Bools) -> MaskedRun:
        """Read a run. ``kept`` (n_volumes,) is false for the volumes to leave out."""
        header = open_run(bold_file)
        self.space.require_covered_by(header.grid)
        if header.n_volumes != len(kept):
            raise InputError(
                f"{bold_file} has {header.n_volumes} volumes and its design has {len(kept)}. "
                "Give the runs in the same order to every step."
            )
        data = np.zeros((len(kept), self.space.n_sites), dtype=np.float32)
        total, frames = np.zeros(data.shape[1]), self.space.frames(bold_file, self.smoothing)
        with np.errstate(invalid="ignore", over="ignore"):
            for row, keep, frame in zip(data, kept, frames, strict=True):
                if keep:
                    row[:] = frame
                    total += row
            mean = (total / kept.sum()).astype(np.float32)
            scatter = np.zeros_like(mean)
            for row in compress(data, kept):
                row -= mean
                scatter += row * row
        return self._scaled(data, mean, np.sqrt(scatter / kept.sum()), Path(bold_file))

    def _scaled(self, data: Floats, mean: Floats, sd: Floats, path: Path) -> MaskedRun:
        valid = np.isfinite(sd) & (sd > 1e-7 * np.abs(mean))
        if not valid.any():
            raise InputError(
                f"{path} has no {self.space.noun.singular} in the mask that varies. Check the "
                "image and mask."
            )
        has_mean = valid & (mean > sd)
        units = UNSCALED if 2 * has_mean.sum() < valid.sum() else PERCENT
        self._file_by_units.setdefault(units, path)
        if len(self._file_by_units) > 1:
            raise InputError(
                f"{self._file_by_units[UNSCALED]} has had its mean removed and "
                f"{self._file_by_units[PERCENT]} has not, so their effects have different units. "
                "Preprocess all runs alike."
            )
        if units == PERCENT:
            valid = has_mean
        else:
            self.bundle.warn(
                f"{path.name} has had its mean removed, so effects are in its own units and not in "
                "percent signal change."
            )
        if not valid.all():
            data[:, ~valid] = 0
            self.bundle.warn(
                f"{path.name}: {np.count_nonzero(~valid)} voxels in the mask are constant, not "
                "finite or without signal, and are left out."
            )
        if units == PERCENT:
            data *= np.float32(100) / np.where(valid, mean, np.float32(1))
        return MaskedRun(data, valid)
