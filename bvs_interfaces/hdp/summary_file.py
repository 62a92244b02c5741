"""The file of one subject's summary of one contrast, and the check that files belong together.

The file is complete in itself: the group fit opens nothing else. ``docs/models/hdp.md`` gives the
format.
"""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_core.hdp import SubjectSummary, SummarySettings
from bvs_core.hdp.curves import LikelihoodCurves
from bvs_interfaces.files.storage import load_arrays, save_arrays
from bvs_interfaces.space import Space, restore_space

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
            raise _damaged(path, repr(error)) from error

    def read(self) -> tuple[SubjectSummary, Space]:
        """The summary and its voxels, checked, since compiled code will index them."""
        metadata, stored = load_arrays(self.path, _KIND, _VERSION)
        try:
            space = restore_space(metadata, stored)
            arrays = {name: stored[name] for name in (*_CURVES, *_MEANS)}
        except (KeyError, ValueError) as error:
            raise _damaged(self.path, str(error)) from error
        n = space.n_sites
        n_knots = max([*arrays["misfit"].shape[1:], _FEWEST_KNOTS])
        shapes = {"start": (n,), "step": (n,), "misfit": (n, n_knots)}
        for name, values in arrays.items():
            fits = n and values.shape == shapes.get(name, (n, 2)) and values.dtype == np.float32
            if not (fits and np.isfinite(values).all()):
                raise _damaged(self.path, f"{name} does not fit the mask or is not finite")
        if not (arrays["step"].min() > 0 and arrays["misfit"].min() >= 1 and self.dof > 0):
            raise _damaged(self.path, "its curves are not likelihoods")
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


def open_study(paths: Sequence[Path | str]) -> tuple[list[list[SummaryFile]], list[str]]:
    """For each contrast, the subjects' files in order of their labels; and warnings."""
    files = sorted(map(SummaryFile.open, paths), key=lambda file: file.subject)
    _require_one_grid(files)
    if told := _differences(files, lambda file: file.units):
        raise InputError(f"The subjects' effects have different units ({told}). Preprocess alike.")
    warnings = []
    if told := _differences(files, lambda file: _ranges(file.settings)):
        warnings.append(f"The subjects were summarised with different settings ({told}).")

    by_label: dict[str, list[SummaryFile]] = {}
    for file in files:
        by_label.setdefault(file.contrast.label, []).append(file)
    for label, own in by_label.items():
        counts = Counter(file.subject for file in own)
        if twice := [file.path for file in own if counts[file.subject] > 1]:
            raise InputError(
                f"{listing(twice)} hold contrast {label} for the same subject. Give one summary "
                "for each subject and contrast."
            )
        if told := _differences(own, lambda file: _sorted_expression(file.contrast)):
            raise InputError(
                f"Contrast {label} does not mean the same in all subjects ({told}). Run the "
                "participant level again with one definition."
            )
        if lacking := sorted({file.subject for file in files} - set(counts)):
            warnings.append(f"Subjects {listing(lacking)} lack contrast {label} and are left out.")
    return [by_label[label] for label in sorted(by_label)], warnings


def _require_one_grid(files: Sequence[SummaryFile]) -> None:
    grids: list[Any] = []

    def grid_of(file: SummaryFile) -> str:
        grid = next((grid for grid in grids if grid.same_grid(file.grid)), None)
        if grid is None:
            grids.append(grid := file.grid)
        number = next(i for i, known in enumerate(grids, start=1) if known is grid)
        return f"grid {number}, {grid.describe_grid()}"

    if told := _differences(files, grid_of):
        raise InputError(
            f"The subjects are not on one grid ({told}). Preprocess them into one standard space "
            "and resolution and choose it with --space, or leave some out with --participant-label."
        )


def _differences(files: Sequence[SummaryFile], trait: Callable[[SummaryFile], Hashable]) -> str:
    """Which subjects have each value of a trait, or nothing if all agree."""
    subjects: dict[Hashable, dict[str, None]] = {}
    for file in files:
        subjects.setdefault(trait(file), {})[f"sub-{file.subject}"] = None
    told = "; ".join(f"{listing(labels)}: {value}" for value, labels in subjects.items())
    return told if len(subjects) > 1 else ""


def _ranges(settings: SummarySettings) -> str:
    return "delays {:g} to {:g} s, long memory {:g} to {:g}".format(
        *settings.delay_range, *settings.memory_range
    )


def _sorted_expression(contrast: Contrast) -> str:
    return Contrast(contrast.name, dict(sorted(contrast.weights.items()))).expression()


def _damaged(path: Path | str, reason: str) -> InputError:
    return InputError(f"{path} is damaged ({reason}). Delete it and run again.")
