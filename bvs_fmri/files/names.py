"""BIDS file names, as ordered entities and a suffix."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlparse

from bvs_core.errors import InputError

_ACQUISITION = ("ses", "task", "acq", "ce", "rec", "dir", "run")
_ORDER = ("sub", *_ACQUISITION, "echo", "part", "hemi", "space", "cohort", "res", "den")
RUN_ENTITIES = ("dir", "run")
"""Entities that tell apart the runs of one analysis."""

NATIVE_SPACES = ("func", "T1w", "anat", "boldref", "fsnative")
"""Those in which a place is not the same in all subjects. "func" is the scanner's."""

GROUP = "group"

_GROUP_ENTITIES = ("ses", "task", "ce", "rec", "space", "cohort", "res", "den")


def name_of(source: object) -> str:
    """A file's name without its folder, or that of an image or a table in memory."""
    return Path(str(source)).name


def parse_name(path: object) -> tuple[dict[str, str], str, str]:
    """A file's entities, suffix and extension.

    >>> parse_name("func/sub-01_run-2_bold.nii.gz")
    ({'sub': '01', 'run': '2'}, 'bold', '.nii.gz')
    """
    pairs, suffix, extension = _parts(path)
    entities = {key: value for key, _, value in (pair.partition("-") for pair in pairs)}
    return entities, suffix, extension


def _parts(path: object) -> tuple[list[str], str, str]:
    stem, dot, extension = name_of(path).partition(".")
    *pairs, suffix = stem.split("_")
    # Up to 20.0, fMRIPrep gave its surface series no suffix.
    if suffix in ("hemi-L", "hemi-R") and extension.startswith("func.") and "_task-" in stem:
        pairs, suffix = [*pairs, suffix], "bold"
    return pairs, suffix, dot + extension


def is_label(text: str) -> bool:
    """Whether BIDS allows this as an entity's value."""
    return text.replace("+", "").isalnum()


def is_bids_name(path: object) -> bool:
    """Whether a name is made of entities and a suffix alone, which those of backups seldom are.

    >>> is_bids_name("task-a_bold.json"), is_bids_name("old_task-a_bold.json")
    (True, False)
    """
    pairs, suffix, _ = _parts(path)
    entities = parse_name(path)[0]
    well_formed = all(key.isalnum() and is_label(value) for key, value in entities.items())
    return well_formed and len(entities) == len(pairs) and suffix.isalnum()


def stem_of(entities: Mapping[str, str]) -> str:
    """``sub-01_task-x``: the standard entities in BIDS order, then the others as given."""
    keys = [key for key in _ORDER if key in entities] + [k for k in entities if k not in _ORDER]
    return "_".join(f"{key}-{entities[key]}" for key in keys)


def top_folder_of(entities: Mapping[str, str]) -> str:
    """The top folder, and the report's name: ``sub-01`` or ``group``."""
    return f"sub-{entities['sub']}" if "sub" in entities else GROUP


def data_path(entities: Mapping[str, str], suffix: str, extension: str) -> str:
    """Where a data file goes, from the top of the output dataset."""
    folder = PurePosixPath(top_folder_of(entities))
    if "sub" in entities:
        folder /= f"ses-{entities['ses']}/func" if "ses" in entities else "func"
    return str(folder / ("_".join(filter(None, [stem_of(entities), suffix])) + extension))


def sidecar_of(path: str) -> str:
    """The JSON file beside a data file."""
    return path.removesuffix(parse_name(path)[2]) + ".json"


def run_entities(bold_files: Sequence[object]) -> list[dict[str, str]]:
    """What sets each pooled run's own files apart. Runs without BIDS names are numbered."""
    named = [parse_name(file)[0] for file in bold_files]
    keys = [k for k in _ACQUISITION if k in RUN_ENTITIES or len({e.get(k) for e in named}) > 1]
    own = [{key: entities[key] for key in keys if key in entities} for entities in named]
    if len(set(map(stem_of, own))) == len(own):
        return own
    return [{"run": str(number)} for number in range(1, len(own) + 1)]


def shared_entities(runs: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """What names the results of pooled runs, given the entities of each."""
    dropped = (*RUN_ENTITIES, "desc", "part", "hemi")
    first = {key: value for key, value in runs[0].items() if key not in dropped}
    return {key: value for key, value in first.items() if all(r.get(key) == value for r in runs)}


def group_entities(entities: Mapping[str, str]) -> dict[str, str]:
    """Those of a participant result's entities that name its group analysis."""
    return {key: value for key, value in entities.items() if key in _GROUP_ENTITIES}


def checked_label(subject: str) -> str:
    """A subject's label without ``sub-``. It goes into file names, so it must be a BIDS label."""
    label = str(subject).removeprefix("sub-")
    if not re.fullmatch(r"[A-Za-z0-9+]+", label):
        raise InputError(f"{subject!r} is not a subject's label. Use letters and digits.")
    return label


def path_of_uri(uri: str) -> Path:
    """The file that a ``file:`` URI names."""
    return Path(unquote(urlparse(uri).path, errors="surrogateescape"))
