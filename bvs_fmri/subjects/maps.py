"""Subjects' saved estimates and variances, as rows of the table and as arrays."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design import Contrast
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_fmri.files.companions import first_files
from bvs_fmri.files.names import parse_name, sidecar_of
from bvs_fmri.files.text import read_json
from bvs_fmri.space import Space, open_space
from bvs_fmri.subjects.correlations import read_correlation
from bvs_fmri.subjects.saved import Observation, SavedResults

_Key = tuple[str, str | None, str]
_NEGLIGIBLE = 1e-10
# Stored correlations are rounded, so nearly equal contrasts could leave a variance of 0 or less.
_SMALLEST_SHARE = 1e-5


def open_maps(
    estimate_files: Sequence[Path | str],
    variance_files: Sequence[Path | str],
    correlations_files: Sequence[Path | str] = (),
) -> SavedResults:
    """Pair files by the ``sub``, ``ses`` and ``contrast`` in their names. Only headers are read."""
    estimates, variances = _by_name(estimate_files), _by_name(variance_files)
    unpaired = estimates.keys() ^ variances.keys()
    if alone := [path for key, path in (estimates | variances).items() if key in unpaired]:
        raise InputError(f"Give each estimate with its variance. Alone are: {listing(alone)}.")
    correlations = {key[:2]: path for key, path in _by_name(correlations_files).items()}
    return SavedResults(
        replace(
            _observation(key, estimates[key], variances[key]),
            correlations=correlations.get(key[:2]),
        )
        for key in estimates
    )


def load_maps(saved: SavedResults) -> tuple[Space, Floats, Floats]:
    """The union of the rows' masks, and (n_rows, n_sites) estimates and variances.

    A variance of 0 marks a site that the row lacks. Unless all rows' variances are known, all get
    the same negligible one, which makes the mixed-effects model ordinary least squares.
    """
    has_variances = saved.has_variances
    parts = [_read_row(row, has_variances) for row in saved.rows]
    union = parts[0][0].union([space for space, *_ in parts])
    estimates, variances = np.zeros((2, len(parts), union.n_sites), dtype=np.float32)
    for row, (space, *values) in enumerate(parts):
        estimates[row, space.within(union)], variances[row, space.within(union)] = values
    if not has_variances:
        typical = np.median(
            [np.median(np.abs(estimate)) for _, estimate, _ in parts if estimate.size] or 0
        )
        variances *= max(_NEGLIGIBLE * float(typical) ** 2, float(np.finfo(np.float32).tiny))
    return union, estimates, variances


def warn_of_unused_variances(saved: SavedResults) -> None:
    """Warn if some of a contrast's maps have variances that cannot be carried through."""
    terms = [term for row in saved.rows for _, term in row.summands]
    if saved.has_variances or saved.contrast.is_f or not any(term.has_variance for term in terms):
        return
    if not all(term.has_variance for term in terms):
        cause, remedy = "some of its terms have none", "Give variances for all terms."
    else:
        unknown = listing(row.subject for row in saved.rows if not row.has_covariances)
        cause = f"its terms may share runs, and subjects {unknown} have no covariance of them"
        remedy = "To use them, make the difference a first-level contrast."
    DesignWarning.issue(
        f"{saved.contrast.name} is fitted without first-level variances, since {cause}. Subjects "
        f"weigh alike, as in an ordinary paired test, which is valid. {remedy}"
    )


def _read_row(row: Observation, with_variance: bool) -> tuple[Space, Floats, Floats]:
    """The sites that have every term, and the weighted sum there with its variance, or with 1."""
    grid = row.grids[0]
    weights, terms = zip(*row.summands, strict=True)
    maps = [_read_term(term, grid) for term in terms]
    valid = np.all([variance > 0 for _, variance in maps], axis=0)
    space = grid.restrict(valid)
    estimates, variances = np.array(
        [[values[valid] for values in pair] for pair in maps], float
    ).swapaxes(0, 1)
    estimate = np.array(weights) @ estimates
    if not with_variance:
        return space, estimate.astype(np.float32), np.ones(len(estimate), np.float32)
    scaled = np.array(weights)[:, None] * np.sqrt(variances)
    variance = np.square(weights) @ variances
    floor = _SMALLEST_SHARE * variance
    for (i, first), (j, second) in combinations(enumerate(terms), 2):
        if first.session == second.session and first.correlations:
            correlation = read_correlation(first.correlations, (first.label, second.label), space)
            variance += 2 * correlation * scaled[i] * scaled[j]
    return space, estimate.astype(np.float32), np.maximum(variance, floor).astype(np.float32)


def _read_term(row: Observation, grid: Space) -> tuple[Floats, Floats]:
    """A saved row's estimate and variance on the whole grid. The variance is 0 outside its mask."""
    estimate = grid.read(row.files[0])
    variance = grid.read(row.files[1]) if row.has_variance else np.ones_like(estimate)
    if (variance < 0).any():
        raise InputError(f"{row.files[1]} has negative values. Give variances.")
    valid = (variance > 0) & np.isfinite(variance) & np.isfinite(estimate)
    if row.zero_is_outside:
        valid &= estimate != 0
        if not valid.any():
            raise InputError(
                f"{listing(row.files)}: every value is 0 or NaN, which is outside the mask. Remove "
                "the row, or make the map again."
            )
    return estimate, np.where(valid, variance, 0)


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
