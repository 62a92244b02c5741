"""The file of one subject's summary of one contrast.

The file is complete in itself: the group fit opens nothing else. ``docs/models/hdp.md`` gives the
format.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.design import Contrast
from bvs_core.errors import InputError
from bvs_core.hdp import SubjectSummary, SummarySettings
from bvs_core.hdp.curves import LikelihoodCurves
from bvs_interfaces.files.names import parse_name
from bvs_interfaces.files.storage import damaged, load_arrays, save_arrays
from bvs_interfaces.space import Space, restore_space
from bvs_interfaces.subjects.saved import Observation, SavedResults

_KIND, _VERSION = "hdp summary", 1
_CURVES = ("start", "step", "misfit")
_MEANS = ("delay", "memory", "variance")
_FEWEST_KNOTS = 4


@dataclass(frozen=True, eq=False)
class SummaryFile:
    """What a summary file says of itself. ``grid`` is the whole grid of its voxels."""

    path: Path
    subject: str
    contrast: Contrast
    units: str
    settings: SummarySettings
    dof: float
    grid: Space

    def write(self, summary: SubjectSummary, space: Space) -> Path:
        """Write the summary. ``space`` holds its valid voxels alone."""
        geometry, arrays = space.stored()
        metadata = {
            "Subject": self.subject,
            "Contrast": self.contrast.name,
            "ContrastWeights": self.contrast.weights,
            "Units": self.units,
            "DelayRange": self.settings.delay_range,
            "MemoryRange": self.settings.memory_range,
            "DegreesOfFreedom": self.dof,
            **geometry,
        }
        arrays |= {name: getattr(summary.curves, name) for name in _CURVES}
        arrays |= {name: getattr(summary, name) for name in _MEANS}
        return save_arrays(self.path, _KIND, _VERSION, metadata, arrays)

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
            )
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(path, repr(error)) from error

    def read(self) -> tuple[SubjectSummary, Space]:
        """The summary and its voxels, checked, since compiled code will index them."""
        metadata, stored = load_arrays(self.path, _KIND, _VERSION)
        try:
            space = restore_space(metadata, stored)
            arrays = {name: stored[name] for name in (*_CURVES, *_MEANS)}
        except (KeyError, ValueError) as error:
            raise damaged(self.path, str(error)) from error
        n = space.n_sites
        n_knots = max([*arrays["misfit"].shape[1:], _FEWEST_KNOTS])
        shapes = {"start": (n,), "step": (n,), "misfit": (n, n_knots)}
        for name, values in arrays.items():
            fits = n and values.shape == shapes.get(name, (n, 2)) and values.dtype == np.float32
            if not (fits and np.isfinite(values).all()):
                raise damaged(self.path, f"{name} does not fit the mask or is not finite")
        if not (arrays["step"].min() > 0 and arrays["misfit"].min() >= 1 and self.dof > 0):
            raise damaged(self.path, "its curves are not likelihoods")
        start, step, misfit = (np.ascontiguousarray(arrays[name]) for name in _CURVES)
        summary = SubjectSummary(
            valid=np.ones(n, dtype=bool),
            curves=LikelihoodCurves(start, step, misfit, self.dof),
            delay_range=self.settings.delay_range,
            **{name: arrays[name] for name in _MEANS},
        )
        return summary, space


def checked_label(subject: str) -> str:
    """A subject's label without ``sub-``. It goes into file names, so it must be a BIDS label."""
    label = str(subject).removeprefix("sub-")
    if not re.fullmatch(r"[A-Za-z0-9+]+", label):
        raise InputError(f"{subject!r} is not a subject's label. Use letters and digits.")
    return label


def open_summaries(paths: Sequence[Path | str], warnings: list[str]) -> list[list[SummaryFile]]:
    """For each contrast, the subjects' files in order of their labels, once they agree."""
    files = {_observation(file): file for file in map(SummaryFile.open, paths)}
    tables = SavedResults(files).by_contrast(warnings)
    return [[files[row] for row in table.rows] for table in tables]


def _observation(file: SummaryFile) -> Observation:
    ranges = (*file.settings.delay_range, *file.settings.memory_range)
    return Observation(
        file.subject,
        parse_name(file.path)[0].get("ses"),
        file.contrast,
        files=(file.path,),
        units=file.units,
        grids=(file.grid,),
        settings="delays {:g} to {:g} s and long memory {:g} to {:g}".format(*ranges),
    )
