"""Subjects' saved estimates and variances, gathered by contrast and checked against each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.names import parse_name, sidecar_of
from bvs_interfaces.files.text import read_json
from bvs_interfaces.space import Space, open_space
from bvs_interfaces.stage.problems import Problems

_Pair = tuple[Path, Path]


@dataclass(frozen=True)
class SavedContrast:
    """One first-level contrast. ``files`` has each subject's estimate and variance, by label."""

    contrast: Contrast
    units: str
    files: dict[str, _Pair]

    def load(self, subjects: Sequence[str]) -> tuple[Space, Floats, Floats]:
        """The union of the subjects' masks, and (n_subjects, n_voxels) estimates and variances."""
        grid, parts = open_space(self.files[subjects[0]][0]), []
        for subject in subjects:
            estimate, variance = map(grid.read, self.files[subject])
            if (variance < 0).any():
                raise InputError(f"{self.files[subject][1]} has negative values. Give variances.")
            valid = (variance > 0) & np.isfinite(variance) & np.isfinite(estimate)
            parts.append((grid.restrict(valid), estimate[valid], variance[valid]))
        union = parts[0][0].union([space for space, *_ in parts])
        estimates, variances = np.zeros((2, len(subjects), union.n_sites), dtype=np.float32)
        for row, (space, *values) in enumerate(parts):
            estimates[row, space.within(union)], variances[row, space.within(union)] = values
        return union, estimates, variances


def gather_contrasts(
    estimate_files: Sequence[Path | str], variance_files: Sequence[Path | str]
) -> list[SavedContrast]:
    """Sort files by the ``contrast`` and ``sub`` in their names. Only headers are read."""
    estimates, variances = _by_name(estimate_files), _by_name(variance_files)
    if single := [{**estimates, **variances}[key] for key in sorted({*estimates} ^ {*variances})]:
        raise InputError(f"Give each estimate with its variance. Alone are: {listing(single)}.")
    by_contrast: dict[str, dict[str, _Pair]] = {}
    for label, subject in sorted(estimates):
        pair = estimates[label, subject], variances[label, subject]
        by_contrast.setdefault(label, {})[subject] = pair
    problems, gathered = Problems(), []
    for label, files in by_contrast.items():
        with problems.noting():
            _require_one_grid(files)
            gathered.append(_described(label, files))
    problems.raise_errors()
    return gathered


def _by_name(files: Sequence[Path | str]) -> dict[tuple[str, str], Path]:
    found: dict[tuple[str, str], Path] = {}
    for path in map(Path, files):
        entities = parse_name(path)[0]
        if "sub" not in entities:
            raise InputError(f"{path} has no sub-<label> in its name. Rename it.")
        key = entities.get("contrast", "effect"), entities["sub"]
        if key in found:
            raise InputError(f"{found[key]} and {path} are of one subject and contrast. Give one.")
        found[key] = path
    return found


def _require_one_grid(files: dict[str, _Pair]) -> None:
    grids: list[tuple[Any, list[str]]] = []
    for subject, pair in files.items():
        for image in map(open_space, pair):
            known = next((names for first, names in grids if first.same_grid(image)), None)
            if known is None:
                grids.append((image, [subject]))
            elif subject not in known:
                known.append(subject)
    if len(grids) > 1:
        sets = "; ".join(f"{image.describe_grid()} for {listing(names)}" for image, names in grids)
        raise InputError(
            f"The subjects' maps differ in shape or affine: {sets}. Run the participant level in "
            "one standard space and resolution, or leave subjects out."
        )


def _described(label: str, files: dict[str, _Pair]) -> SavedContrast:
    """From the sidecars. Maps from elsewhere may have none."""
    paths = {subject: Path(sidecar_of(str(pair[0]))) for subject, pair in files.items()}
    sidecars = {name: read_json(path) if path.exists() else {} for name, path in paths.items()}
    for key, noun in (("ContrastWeights", "weights"), ("Units", "units")):
        kinds: dict[str, list[str]] = {}
        for subject, sidecar in sidecars.items():
            value = sidecar.get(key, "not stated")
            shown = dict(sorted(value.items())) if isinstance(value, dict) else value
            kinds.setdefault(str(shown), []).append(subject)
        if len(kinds) > 1:
            sets = "; ".join(f"{kind} for {listing(names)}" for kind, names in kinds.items())
            raise InputError(
                f"The {noun} of the contrast {label} differ between subjects: {sets}. Run the "
                "participant level alike for all, or leave subjects out."
            )
    first = next(iter(sidecars.values()))
    name = first.get("Contrast", label)
    contrast = Contrast(name, first.get("ContrastWeights", {name: 1.0}))
    return SavedContrast(contrast, first.get("Units", "arbitrary"), files)
