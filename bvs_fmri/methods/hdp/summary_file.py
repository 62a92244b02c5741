"""The file of one subject's summary of one contrast.

The file is complete in itself: the group fit opens nothing else. ``docs/models/hdp.md`` gives the
format.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Ints
from bvs_core.design import Contrast
from bvs_core.hdp import SubjectSummary, SummarySettings
from bvs_core.hdp.curves import LikelihoodCurves
from bvs_core.hdp.response import POISSON
from bvs_core.hdp.z_map import ZMap
from bvs_fmri.files.names import checked_label, parse_name
from bvs_fmri.files.storage import damaged, load_arrays, save_arrays
from bvs_fmri.response.fit import UsedResponse
from bvs_fmri.space import Space, restore_space
from bvs_fmri.subjects.saved import Observation, SavedResults

_KIND, _VERSION = "hdp summary", 3
_CURVES = ("start", "step", "misfit")
_MEANS = ("delay", "memory", "variance")
_FEWEST_KNOTS = 4


@dataclass(frozen=True, eq=False)
class SummaryFile:
    """What a summary file says of itself.

    ``grid`` is the whole grid of its voxels. The defaults are those of version 1, which always has
    the Poisson response and never has null maps. A summary that has just been made is ``held`` in
    memory, and ``grid`` then has its valid voxels alone. Version 3 adds ``used_response``, whose
    delay moves the range in ``settings``.
    """

    path: Path
    subject: str
    contrast: Contrast
    units: str
    settings: SummarySettings
    dof: float
    grid: Space
    response: str = POISSON
    n_null_maps: int = 0
    held: SubjectSummary | None = None
    used_response: UsedResponse | None = None

    @property
    def delay_range(self) -> tuple[float, float]:
        """The times to peak that its voxels could have."""
        low, high = self.settings.delay_range
        shift = self.used_response.shape.delay if self.used_response else 0
        return low + shift, high + shift

    def described_response(self) -> dict[str, Any]:
        """What the sidecars of its results say of its response."""
        used = self.used_response.as_metadata() if self.used_response else {}
        return {"Response": self.response, **used}

    def described(self) -> dict[str, Any]:
        """What the file and the sidecar of a held summary both say."""
        assert self.held is not None
        return {
            "Units": self.units,
            "Contrast": self.contrast.name,
            "ContrastWeights": self.contrast.weights,
            "DegreesOfFreedom": self.dof,
            **self.described_response(),
            "NullMaps": self.n_null_maps,
            "DelayOfZ": self.held.z_map and self.held.z_map.delay,
        }

    def write(self, path: Path) -> Path:
        """Write a held summary."""
        summary, (geometry, arrays) = self.read()[0], self.grid.stored()
        ranges = {
            "DelayRange": self.settings.delay_range,
            "MemoryRange": self.settings.memory_range,
        }
        metadata = {"Subject": self.subject, **self.described(), **ranges, **geometry}
        arrays |= {name: getattr(summary.curves, name) for name in _CURVES}
        arrays |= {name: getattr(summary, name) for name in _MEANS}
        if z_map := summary.z_map:
            arrays |= {"z": z_map.z, "error": z_map.error, "null_maps": z_map.null_maps.codes}
        return save_arrays(path, _KIND, _VERSION, metadata, arrays)

    @classmethod
    def open(cls, path: Path | str) -> "SummaryFile":
        """Read the description, and none of the arrays."""
        found = load_arrays(path, _KIND, _VERSION, names=())[0]
        try:
            return cls(
                Path(path),
                checked_label(found["Subject"]),
                Contrast(str(found["Contrast"]), dict(found["ContrastWeights"])),
                str(found["Units"]),
                SummarySettings(delay_range=found["DelayRange"], memory_range=found["MemoryRange"]),
                float(found["DegreesOfFreedom"]),
                restore_space(found),
                str(found.get("Response", POISSON)),
                int(found.get("NullMaps", 0)),
                used_response=UsedResponse.stored_in(found),
            )
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(path, repr(error)) from error

    def read(self) -> tuple[SubjectSummary, Space]:
        """The summary and its voxels, checked, since compiled code will index them.

        The null maps stay in the file until they are used.
        """
        if self.held:
            return replace(self.held, valid=np.ones(self.grid.n_sites, dtype=bool)), self.grid
        metadata, stored = load_arrays(self.path, _KIND, _VERSION, without=("null_maps",))
        try:
            space = restore_space(metadata, stored)
            arrays = {name: stored[name] for name in (*_CURVES, *_MEANS)}
            z_map = None
            if self.n_null_maps:
                arrays |= {name: stored[name] for name in ("z", "error")}
                null_maps = _StoredNullMaps(self.path, self.n_null_maps, space.n_sites)
                z_map = ZMap(stored["z"], stored["error"], float(metadata["DelayOfZ"]), null_maps)
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self.path, str(error)) from error
        n = space.n_sites
        n_knots = max([*arrays["misfit"].shape[1:], _FEWEST_KNOTS])
        shapes = {"start": (n,), "step": (n,), "z": (n,), "error": (n,), "misfit": (n, n_knots)}
        for name, values in arrays.items():
            fits = n and values.shape == shapes.get(name, (n, 2)) and values.dtype == np.float32
            if not (fits and np.isfinite(values).all()):
                raise damaged(self.path, f"{name} does not fit the mask or is not finite")
        if not (arrays["step"].min() > 0 and arrays["misfit"].min() >= 1 and self.dof > 0):
            raise damaged(self.path, "its curves are not likelihoods")
        if z_map and z_map.error.min() <= 0:
            raise damaged(self.path, "its standard errors are not positive")
        start, step, misfit = (np.ascontiguousarray(arrays[name]) for name in _CURVES)
        summary = SubjectSummary(
            valid=np.ones(n, dtype=bool),
            curves=LikelihoodCurves(start, step, misfit, self.dof),
            delay_range=self.delay_range,
            z_map=z_map,
            **{name: arrays[name] for name in _MEANS},
        )
        return summary, space


@dataclass(frozen=True)
class _StoredNullMaps:
    path: Path
    n_maps: int
    n_sites: int

    @property
    def codes(self) -> Ints:
        codes = load_arrays(self.path, _KIND, _VERSION, names=["null_maps"])[1]["null_maps"]
        if codes.shape != (self.n_maps, self.n_sites) or codes.dtype != np.int8:
            raise damaged(self.path, "null_maps does not fit the mask")
        return np.ascontiguousarray(codes)


def open_summaries(paths: Sequence[Path | str]) -> list[list[SummaryFile]]:
    """:func:`by_contrast` for the files at some paths."""
    return by_contrast(map(SummaryFile.open, paths))


def by_contrast(summaries: Iterable[SummaryFile]) -> list[list[SummaryFile]]:
    """For each contrast, the subjects' files in order of their labels, once they agree."""
    files = {_observation(file): file for file in summaries}
    tables = SavedResults(files).by_contrast()
    return [[files[row] for row in table.rows] for table in tables]


def _observation(file: SummaryFile) -> Observation:
    ranges = (*file.settings.delay_range, *file.settings.memory_range)
    priors = "delays {:g} to {:g} s and long memory {:g} to {:g}".format(*ranges)
    return Observation(
        file.subject,
        parse_name(file.path)[0].get("ses"),
        file.contrast,
        files=(file.path,),
        units=file.units,
        grids=(file.grid,),
        settings=f"the {file.response} response, {priors}",
    )
