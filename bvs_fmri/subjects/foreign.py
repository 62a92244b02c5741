"""First-level maps of other tools, as rows of the table of saved results."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from bvs_core.design import Contrast
from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.files.names import is_label, parse_name
from bvs_fmri.problems import Problems
from bvs_fmri.space import ImageSource, MapHeader, map_files, open_map, warn_of_orientation
from bvs_fmri.subjects.saved import Observation, SavedResults

REQUIRED_COLUMNS = ("participant_id", "contrast", "estimate")
OPTIONAL_COLUMNS = ("variance", "session")
FILE_COLUMNS = ("estimate", "variance")

MapRow = Mapping[str, Any]
"""One subject's map, by those columns. An optional one is absent where it has no value."""

# How SPM, FSL, FreeSurfer, FitLins, nilearn and bvs-fmri name maps. SPM adds letters in front.
_NAMED_KINDS = {
    "t": r"[a-z\d]*spmT_\d+|(?i:tstat\d*|t_?map)|stat-t|^t(?=\.)",
    "z": r"(?i:zstat\d*|z_?map|z_?score)|stat-z|^z(?=\.)",
    "F": r"[a-z\d]*spmF_\d+|(?i:z?fstat\d*)|stat-F|^F(?=\.)",
    "p": r"stat-p|p_value|^sig(?=\.)",
    "sum of squares": r"(^[swr\d]+)?ess_\d{4}(?=\.)",
    "R squared": r"stat-r[sS]quared?",
    "variance": r"varcope\d*|stat-variance|effect_variance|cesvar|gammavar",
    "residual variance": r"^([swr]*ResMS|sigmasquareds|rvar)(?=\.)",
    "shrunk posterior mean": r"stat-effect_desc-(bvs|gmrf|hdp)",
    "contrast": r"^(con_\d+|cope\d+|ces)(?=\.)|stat-(effect|estimate)(?=_statmap)",
}
# SPM's description is cut at 80 characters, of which the contrast's number takes some.
_NAME_COMPARED = 55


def open_foreign_maps(rows: Iterable[MapRow]) -> SavedResults:
    """Check all rows, or raise one error that lists all that is wrong. Only headers are read."""
    problems, observations = Problems(), []
    stated: dict[str, dict[str, str]] = {}
    for row in rows:
        with problems.noting():
            observation, name = _observation(row)
            observations.append(observation)
            if name:
                stated.setdefault(row["contrast"], {})[observation.subject] = name
    saved = SavedResults(observations)
    problems.errors += _repeats(saved) + _partial_variances(saved)
    problems.raise_errors()
    warn_of_orientation(grid for row in saved.rows for grid in row.grids)
    for contrast, names in stated.items():
        _compare_names(contrast, names)
    return saved


def files_of(rows: Iterable[MapRow]) -> list[Path]:
    """Every file that reading the rows' maps opens."""
    paths = (row[column] for row in rows for column in FILE_COLUMNS if column in row)
    return list(dict.fromkeys(file for path in paths for file in map_files(path)))


def sources_of(rows: Iterable[Observation]) -> list[str]:
    """The URIs of the other tools' maps that some rows were made from."""
    terms = (term for row in rows for part in row.parts or [row] for _, term in part.summands)
    images = (image for term in terms if term.zero_is_outside for image in term.files)
    # A map that is chosen from a surface file is held under its path.
    paths = (str(each) for each in images if isinstance(each, Path) or str(each).endswith("]"))
    return [file.absolute().as_uri() for path in paths for file in map_files(path)]


def _observation(row: MapRow) -> tuple[Observation, str | None]:
    """A row, and the name that the tool which made its estimate gave the contrast."""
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
    numbers = {found[1] for path in paths.values() if (found := _fsl_number(path))}
    if len(numbers) > 1:
        raise InputError(
            f"{paths['variance']} and {paths['estimate']} have different contrast numbers. Give "
            "the variance that belongs to this estimate."
        )
    observation = Observation(
        subject,
        session,
        Contrast(row["contrast"], {row["contrast"]: 1.0}),
        files=tuple(header.source for header in headers),
        grids=tuple(header.grid for header in headers),
        zero_is_outside=True,
    )
    path = paths["estimate"]
    return observation, headers[0].contrast or parse_name(path)[0].get("contrast") or _in_feat(path)


def _fsl_number(path: ImageSource) -> re.Match[str] | None:
    return re.match(r"(?:var)?cope(\d+)\.", Path(str(path)).name)


def _in_feat(path: ImageSource) -> str | None:
    """The name that FEAT's folder has for a cope. A higher level keeps the first level's too."""
    feat = next((folder for folder in Path(str(path)).parents if folder.suffix == ".feat"), None)
    if feat and (number := _fsl_number(path)):
        with suppress(OSError):
            if (feat / "design.lev").exists():
                return (feat / "design.lev").read_text(errors="replace").strip()
            design = (feat / "design.con").read_text(errors="replace")
            if found := re.search(rf"/ContrastName{number[1]}[ \t]+(.*)", design):
                return found[1].strip(' \t"')
    return None


def _compare_names(contrast: str, names: Mapping[str, str]) -> None:
    """Tools number contrasts within each subject, so one number need not be one contrast."""
    alike: dict[str, list[str]] = {}
    for subject, name in names.items():
        # Workbench's names of maps often hold the subject's label.
        key = re.sub(rf"^(sub-)?{re.escape(subject)}_|[\s_]", "", name)
        alike.setdefault(key.casefold()[:_NAME_COMPARED], []).append(subject)
    if len(alike) > 1:
        told = "; ".join(f"{names[own[0]]!r} in subjects {listing(own)}" for own in alike.values())
        InputWarning.issue(
            f"The maps of {contrast} are of different contrasts by their own names: {told}. Unless "
            "these mean the same, list each subject's map of the right one."
        )


def _open(path: ImageSource, column: str) -> MapHeader:
    header = open_map(path)
    name = map_files(str(path))[0].name
    if header.source is not path:  # One of the maps of a CIFTI file, which has its own name.
        name = f"{header.contrast}.{name}"
    named = (k for k, p in _NAMED_KINDS.items() if re.search(rf"(?<![^_.])({p})(?=[_.])", name))
    fitting = (None, "contrast" if column == "estimate" else column)
    for source, kind in (("header", header.statistic), ("name", next(named, None))):
        if kind in fitting:
            continue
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
