"""Subjects' saved estimates and variances, as rows of the table and as arrays."""

import hashlib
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
from bvs_fmri.space import Space, open_space, warn_of_orientation
from bvs_fmri.space.values import with_true_zeros
from bvs_fmri.subjects.correlations import read_correlation
from bvs_fmri.subjects.saved import Observation, SavedResults

_Key = tuple[str, str | None, str]
_NEGLIGIBLE = 1e-10
# Stored correlations are rounded, so nearly equal contrasts could leave a variance of 0 or less.
_SMALLEST_SHARE = 1e-5
# Interpolation makes variances ring around 0 outside the brain, by this share of a typical one.
_RINGING = 0.05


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
    saved = SavedResults(
        replace(
            _observation(key, estimates[key], variances[key]),
            correlations=correlations.get(key[:2]),
        )
        for key in estimates
    )
    warn_of_orientation(row.grids[0] for row in saved.rows)
    return saved


def load_maps(saved: SavedResults) -> tuple[Space, Floats, Floats]:
    """The union of the rows' masks, and (n_rows, n_sites) estimates and variances.

    A variance of 0 marks a site that the row lacks. Unless all rows' variances are known, all get
    the same negligible one, which makes the mixed-effects model ordinary least squares.
    """
    has_variances = saved.has_variances
    seen: dict[bytes, Observation] = {}
    parts = [_read_row(row, has_variances, seen) for row in saved.rows]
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


def _read_row(
    row: Observation, with_variance: bool, seen: dict[bytes, Observation]
) -> tuple[Space, Floats, Floats]:
    """The sites that have every term, and the weighted sum there with its variance, or with 1."""
    grid = row.grids[0]
    weights, terms = zip(*row.summands, strict=True)
    maps = [_read_term(term, grid, seen) for term in terms]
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


def _read_term(
    row: Observation, grid: Space, seen: dict[bytes, Observation]
) -> tuple[Floats, Floats]:
    """A saved row's estimate and variance on the whole grid. The variance is 0 outside its mask.

    ``seen`` has the other tools' maps that have been read, by a digest of their values.
    """
    estimate = grid.read(row.files[0])
    variance = grid.read(row.files[1]) if row.has_variance else np.ones_like(estimate)
    if row.zero_is_outside:
        estimate, variance = with_true_zeros(estimate), with_true_zeros(variance)
    floor = _height_of_ringing(variance, row.files[-1])
    valid = (variance > floor) & np.isfinite(variance) & np.isfinite(estimate)
    if row.zero_is_outside:
        valid &= estimate != 0
        if not valid.any():
            raise InputError(
                f"{listing(row.files)}: every value is 0 or NaN, which is outside the mask. Remove "
                "the row, or make the map again."
            )
        digest = hashlib.sha256(np.nan_to_num(estimate).data).digest()
        first = seen.setdefault(digest, row)
        if (first.subject, first.session) != (row.subject, row.session):
            raise InputError(
                f"{first.files[0]} and {row.files[0]} hold the same values, so one map is given "
                "more than once. Give each subject and session its own."
            )
    return estimate, np.where(valid, variance, 0)


def _height_of_ringing(variance: Floats, source: object) -> float:
    """What a variance must exceed. One that only rings above 0 would get a great weight."""
    if not (negative := variance[variance < 0]).size:
        return 0.0
    # About as many values ring above 0 as below it.
    sound = np.sort(variance[variance > 0])[negative.size :]
    typical = float(np.median(sound)) if sound.size else 0.0
    are_many = np.count_nonzero(negative < -typical / 4) > sound.size / 10
    if are_many and -negative.sum() > _RINGING * sound[np.isfinite(sound)].sum():
        raise InputError(f"{source} has many negative values. Give variances.")
    return min(-float(negative.min()), _RINGING * typical)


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
