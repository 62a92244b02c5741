"""First-level maps of other tools, as rows of the table of saved results."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bvs_core.design import Contrast
from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.files.names import is_label
from bvs_fmri.problems import Problems
from bvs_fmri.space import ImageSource, MapHeader, map_files, open_map
from bvs_fmri.subjects.saved import Observation, SavedResults

REQUIRED_COLUMNS = ("participant_id", "contrast", "estimate")
OPTIONAL_COLUMNS = ("variance", "session")
FILE_COLUMNS = ("estimate", "variance")

MapRow = Mapping[str, Any]
"""One subject's map, by those columns. An optional one is absent where it has no value."""

# How SPM, FSL, FitLins, nilearn and bvs-fmri name maps that are not estimates.
_NAMED_KINDS = {
    "t": r"spmT_\d+|tstat\d*|stat-t|t_?map",
    "z": r"zstat\d*|stat-z|z_?map|z_?score",
    "F": r"spmF_\d+|z?fstat\d*|stat-F",
    "p": r"stat-p|p_value",
    "variance": r"varcope\d*|stat-variance|effect_variance",
    "shrunk posterior mean": r"stat-effect_desc-(bvs|gmrf|hdp)",
}


def open_foreign_maps(rows: Iterable[MapRow]) -> SavedResults:
    """Check all rows, or raise one error that lists all that is wrong. Only headers are read."""
    problems, observations = Problems(), []
    unoriented: list[str] = []
    for row in rows:
        with problems.noting():
            observations.append(_observation(row, unoriented))
    saved = SavedResults(observations)
    problems.errors += _repeats(saved) + _partial_variances(saved)
    problems.raise_errors()
    if unoriented:
        InputWarning.issue(
            f"{listing(unoriented)} do not say which side is left. Check the results against the "
            "anatomy, or convert the maps to NIfTI with an orientation."
        )
    return saved


def files_of(rows: Iterable[MapRow]) -> list[Path]:
    """Every file that reading the rows' maps opens."""
    paths = (row[column] for row in rows for column in FILE_COLUMNS if column in row)
    return list(dict.fromkeys(file for path in paths for file in map_files(path)))


def sources_of(rows: Iterable[Observation]) -> list[str]:
    """The URIs of the other tools' maps that some rows were made from."""
    terms = (term for row in rows for part in row.parts or [row] for _, term in part.summands)
    paths = (f for term in terms if term.zero_is_outside for f in term.files if isinstance(f, Path))
    return [file.absolute().as_uri() for path in paths for file in map_files(path)]


def _observation(row: MapRow, unoriented: list[str]) -> Observation:
    if not set(REQUIRED_COLUMNS) <= set(row) <= {*REQUIRED_COLUMNS, *OPTIONAL_COLUMNS}:
        raise InputError(
            f"A map is described by {listing(row)}. Give {listing(REQUIRED_COLUMNS)}, and "
            f"optionally {listing(OPTIONAL_COLUMNS)}."
        )
    subject = row["participant_id"].removeprefix("sub-")
    session = row["session"].removeprefix("ses-") if "session" in row else None
    for label in (subject, session):
        if label is not None and not is_label(label):
            raise InputError(f"{row['estimate']}: {label!r} is no label. Use letters and digits.")
    paths = {
        c: Path(row[c]) if isinstance(row[c], str) else row[c] for c in FILE_COLUMNS if c in row
    }
    headers = [_open(path, column) for column, path in paths.items()]
    if len(headers) > 1 and (difference := headers[0].grid.grid_difference(headers[1].grid)):
        raise InputError(
            f"{paths['variance']} and {paths['estimate']} have different {difference}. Give the "
            "variance that belongs to this estimate."
        )
    if not headers[0].is_oriented:
        unoriented.append(row["estimate"])
    return Observation(
        subject,
        session,
        Contrast(row["contrast"], {row["contrast"]: 1.0}),
        files=tuple(paths.values()),
        grids=tuple(header.grid for header in headers),
        zero_is_outside=True,
    )


def _open(path: ImageSource, column: str) -> MapHeader:
    header = open_map(path)
    named = (
        kind
        for kind, pattern in _NAMED_KINDS.items()
        if re.search(rf"(?<![^_.])({pattern})(?=[_.])", map_files(str(path))[0].name)
    )
    kind = header.statistic or next(named, column)
    if kind != column:
        source = "header" if header.statistic else "name"
        wanted = {
            "estimate": (
                "SPM's con, FSL's cope, AFNI's Coef, stat-effect of FitLins and nilearn, or our "
                "stat-estimate"
            ),
            "variance": "FSL's varcope, or stat-variance of FitLins and nilearn",
        }
        raise InputError(
            f"{path} is a {kind} map, as its {source} says, and is given as the {column}. Give the "
            f"contrast's unshrunk {column}: {wanted[column]}."
        )
    return header


def _repeats(saved: SavedResults) -> list[str]:
    errors = []
    users: dict[Path, list[str]] = {}
    keys: dict[tuple[str, str | None, str], Observation] = {}
    names: dict[str, str] = {}
    for row in saved.rows:
        name = row.contrast.name
        for path in row.files:
            users.setdefault(Path(str(path)).absolute(), []).append(f"sub-{row.subject} ({name})")
        if (other := names.setdefault(row.label.lower(), name)) != name:
            errors.append(
                f"The contrasts {other!r} and {name!r} would share the file label {row.label!r}. "
                "Spell them alike, or rename one."
            )
        elif (first := keys.setdefault((row.subject, row.session, row.label), row)) is not row:
            errors.append(
                f"{first.files[0]} and {row.files[0]} hold {name} for the same subject. Give one "
                "of them, or a session for each."
            )
    errors += [
        f"{path} is given more than once, for {listing(named)}. Give each its own map."
        for path, named in users.items()
        if len(named) > 1
    ]
    return list(dict.fromkeys(errors))


def _partial_variances(saved: SavedResults) -> list[str]:
    with_variances = {row.label for row in saved.rows if row.has_variance}
    bare = [r.files[0] for r in saved.rows if r.label in with_variances and not r.has_variance]
    remedy = "Give a variance for all of a contrast's maps, or for none."
    return [f"{listing(bare)} have no variance, and others do. {remedy}"] if bare else []
