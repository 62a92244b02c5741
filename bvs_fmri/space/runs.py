"""BOLD runs: streamed, masked and scaled to percent signal change."""

from dataclasses import dataclass, field

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import blocks, kernel, thread_map
from bvs_core.design import RunDesign
from bvs_core.errors import InputError, InputWarning
from bvs_fmri.files.names import name_of
from bvs_fmri.space.base import ImageSource, Space
from bvs_fmri.space.formats import open_run
from bvs_fmri.space.screening import is_standardised, sample_of, screened, without_blanks

PERCENT = "percent signal change"
UNSCALED = "arbitrary"
RUNS_AT_ONCE = 2
"""The most runs whose series a stage holds in memory."""

# Few enough that a block stays in the cache between its passes.
_SITES_PER_BLOCK = 4096


@dataclass(frozen=True, eq=False)
class MaskedRun:
    """One run inside a mask.

    Attributes
    ----------
    data : (n_volumes, n_sites) float32
        Centred on the mean of the kept volumes. Invalid voxels and left-out volumes hold 0.
    valid : (n_sites,) bool
        False for voxels that are constant, not finite, or have no mean to scale by.
    kept : (n_volumes,) bool
    """

    data: Floats
    valid: Bools
    kept: Bools


@dataclass(eq=False)
class RunReader:
    """Reads the runs of one analysis, which must have the same units.

    ``smoothing`` is a Gaussian FWHM in millimetres. The result does not depend on ``n_threads``.
    """

    space: Space
    smoothing: float | None = None
    n_threads: int = 1
    _file_by_units: dict[str, ImageSource] = field(default_factory=dict)

    @property
    def units(self) -> str:
        """:data:`PERCENT`, or :data:`UNSCALED` if the runs' means had already been removed."""
        return next(iter(self._file_by_units))

    def read(self, bold_file: ImageSource, kept: Bools) -> MaskedRun:
        """Read a run without its blank volumes, and those for which ``kept`` is false."""
        data = self._series(bold_file, len(kept))
        kept = without_blanks(sample_of(data), kept, name_of(bold_file))
        return self._scaled(data, kept, bold_file)

    def read_for(
        self, bold_file: ImageSource, design: RunDesign, unfiltered_for: str = ""
    ) -> tuple[MaskedRun, RunDesign]:
        """Read a run, and give the design as :func:`screened` has suited it to the series."""
        data = self._series(bold_file, len(design.kept))
        design = screened(sample_of(data), design, name_of(bold_file), unfiltered_for)
        return self._scaled(data, design.kept, bold_file), design

    def _series(self, bold_file: ImageSource, n_volumes: int) -> Floats:
        header = open_run(bold_file)
        self.space.require_covered_by(header.grid)
        if header.n_volumes != n_volumes:
            raise InputError(
                f"{bold_file} has {header.n_volumes} volumes and its design has {n_volumes}. "
                "Give the runs in the same order to every step."
            )
        data = np.empty((n_volumes, self.space.n_sites), dtype=np.float32)
        frames = zip(data, self.space.frames(bold_file, self.smoothing), strict=True)

        def fill() -> None:
            with np.errstate(over="ignore"):
                for row, frame in frames:
                    row[:] = frame

        def load_kernel() -> None:
            _centre(np.zeros((1, 1), np.float32), np.ones(1, bool), 0, 1)

        # A process's first kernel takes a while to load, and decompressing keeps one thread busy.
        thread_map(lambda job: job(), [fill, load_kernel], self.n_threads)
        return data

    def _scaled(self, data: Floats, kept: Bools, path: ImageSource) -> MaskedRun:
        standardised = is_standardised(sample_of(data))
        data[~kept] = 0
        parts = thread_map(
            lambda sites: _centre(data, kept, sites.start, sites.stop),
            blocks(self.space.n_sites, _SITES_PER_BLOCK),
            self.n_threads,
        )
        mean, sd = np.hstack(parts)
        valid = np.isfinite(sd) & (sd > 1e-7 * np.abs(mean))
        if not valid.any():
            raise InputError(
                f"{path} has no {self.space.noun} in the mask that varies. Check the "
                "image and mask."
            )
        has_mean = valid & (mean > sd)
        units = UNSCALED if standardised or 2 * has_mean.sum() < valid.sum() else PERCENT
        self._file_by_units.setdefault(units, path)
        if len(self._file_by_units) > 1:
            raise InputError(
                f"{self._file_by_units[UNSCALED]} has had its mean removed and "
                f"{self._file_by_units[PERCENT]} has not, so their effects have different units. "
                "Preprocess all runs alike."
            )
        if units == PERCENT:
            valid = has_mean
        elif standardised:
            InputWarning.issue(
                f"{name_of(path)} has been standardised, so effects are in its own units, and "
                "strong ones are too small beside weak ones. Give the series as they were before."
            )
        else:
            InputWarning.issue(
                f"{name_of(path)} has had its mean removed, so effects are in its own units and "
                "not in percent signal change."
            )
        if not valid.all():
            data[:, ~valid] = 0
            InputWarning.issue(
                f"{name_of(path)}: {np.count_nonzero(~valid)} {self.space.noun.plural} in the mask "
                "are constant, not finite or without signal, and are left out."
            )
        if units == PERCENT:
            data *= np.float32(100) / np.where(valid, mean, np.float32(1))
        return MaskedRun(data, valid, kept)


@kernel()
def _centre(data: Floats, kept: Bools, start: int, stop: int) -> Floats:
    """Take their mean off the kept volumes of some sites. Return it and their sd, (2, n)."""
    volumes, total = np.flatnonzero(kept), np.zeros(stop - start)
    for volume in volumes:
        row = data[volume, start:stop]
        for site in range(len(row)):
            total[site] += row[site]
    mean, scatter = (total / len(volumes)).astype(np.float32), np.zeros(len(total), np.float32)
    for volume in volumes:
        row = data[volume, start:stop]
        for site in range(len(row)):
            row[site] -= mean[site]
            scatter[site] += row[site] * row[site]
    return np.stack((mean, np.sqrt(scatter / len(volumes)).astype(np.float32)))
