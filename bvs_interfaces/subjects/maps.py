"""Subjects' saved estimates and variances, as rows of the table and as arrays."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.companions import first_files
from bvs_interfaces.files.names import parse_name, sidecar_of
from bvs_interfaces.files.text import read_json
from bvs_interfaces.space import Space, open_space
from bvs_interfaces.subjects.saved import Observation, SavedResults

_Key = tuple[str, str | None, str]


def open_maps(
    estimate_files: Sequence[Path | str], variance_files: Sequence[Path | str]
) -> SavedResults:
    """Pair files by the ``sub``, ``ses`` and ``contrast`` in their names. Only headers are read."""
    estimates, variances = _by_name(estimate_files), _by_name(variance_files)
    unpaired = estimates.keys() ^ variances.keys()
    if alone := [path for key, path in (estimates | variances).items() if key in unpaired]:
        raise InputError(f"Give each estimate with its variance. Alone are: {listing(alone)}.")
    return SavedResults(_observation(key, estimates[key], variances[key]) for key in estimates)


def load_maps(saved: SavedResults) -> tuple[Space, Floats, Floats]:
    """The union of the rows' masks, and (n_rows, n_sites) estimates and variances."""
    parts = []
    for observation in saved.rows:
        grid = observation.grids[0]
        estimate, variance = map(grid.read, observation.files)
        if (variance < 0).any():
            raise InputError(f"{observation.files[1]} has negative values. Give variances.")
        valid = (variance > 0) & np.isfinite(variance) & np.isfinite(estimate)
        parts.append((grid.restrict(valid), estimate[valid], variance[valid]))
    union = parts[0][0].union([space for space, *_ in parts])
    estimates, variances = np.zeros((2, len(parts), union.n_sites), dtype=np.float32)
    for row, (space, *values) in enumerate(parts):
        estimates[row, space.within(union)], variances[row, space.within(union)] = values
    return union, estimates, variances


def _by_name(files: Sequence[Path | str]) -> dict[_Key, Path]:
    found: dict[_Key, Path] = {}
    for path in first_files(files):
        entities = parse_name(path)[0]
        if "sub" not in entities:
            raise InputError(f"{path} has no sub-<label> in its name. Rename it.")
        key = entities["sub"], entities.get("ses"), entities.get("contrast", "effect")
        if key in found:
            raise InputError(f"{found[key]} and {path} are of one subject and contrast. Give one.")
        found[key] = path
    return found


def _observation(key: _Key, estimate: Path, variance: Path) -> Observation:
    """The sidecar describes the contrast. Maps from elsewhere may have none."""
    subject, session, label = key
    path = Path(sidecar_of(str(estimate)))
    sidecar = read_json(path) if path.exists() else {}
    name = sidecar.get("Contrast", label)
    return Observation(
        subject,
        session,
        Contrast(name, sidecar.get("ContrastWeights", {name: 1.0})),
        files=(estimate, variance),
        units=sidecar.get("Units", "arbitrary"),
        grids=(open_space(estimate), open_space(variance)),
    )
