"""``--maps``: first-level maps of another tool, from a table or from its output folder."""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from bids_app.discovery.groups import GroupAnalysis, group_label
from bids_app.discovery.saved import is_selected
from bids_app.options.general import DataSelection
from bvs_core.errors import InputError, InputWarning, collecting, listing
from bvs_fmri.derivatives.dataset import is_ours
from bvs_fmri.files.companions import first_files
from bvs_fmri.files.names import group_entities, is_bids_name, is_label, parse_name
from bvs_fmri.files.table import Table, column_key, read_table
from bvs_fmri.problems import Problems
from bvs_fmri.space import is_image, map_files
from bvs_fmri.subjects.foreign import FILE_COLUMNS, OPTIONAL_COLUMNS, REQUIRED_COLUMNS

_PREFIXES = {"participant_id": "sub-", "session": "ses-"}
_HEADERS = {"variance": ("variance", "varcope"), "session": ("session", "session_id", "ses")}
_MEANT_FOR_US = re.compile(r"(^|_)(var|ses|visit|time_?point|wave|mask|std|s[ed]$|standard_e)")


@dataclass(frozen=True)
class _Found:
    """A map's row, and the entities that place it in a group analysis."""

    row: dict[str, str]
    entities: dict[str, str]
    place: str


def find_map_groups(
    source: Path, output_dir: Path, subjects: Sequence[str], selection: DataSelection
) -> list[GroupAnalysis]:
    """Gather the maps that the selection allows. ``subjects`` that have none are named."""
    with collecting([]) as warnings:
        found = _in_folder(source) if source.is_dir() else _in_table(source)
        _check_labels(found, source)
    listed = {each.row["participant_id"] for each in found}
    if unknown := [label for label in selection.participant_label if label not in listed]:
        raise InputError(
            f"{source} has no map of subject {listing(unknown)}. Its subjects are: "
            f"{listing(sorted(listed))}."
        )
    chosen = [each for each in found if _is_chosen(each, selection)]
    if not chosen:
        there = sorted({group_label(each.entities) or "no session" for each in found})
        raise InputError(f"{source} has no maps that fit the selection. It has: {listing(there)}.")
    _require_files(chosen)
    groups: dict[str, GroupAnalysis] = {}
    for each in chosen:
        new = GroupAnalysis(output_dir, group_entities(each.entities), warnings=list(warnings))
        groups.setdefault(group_label(each.entities), new).maps.append(each.row)
    for group in groups.values():
        if absent := [subject for subject in subjects if subject not in group.subjects]:
            group.warnings.append(
                f"Subjects {listing(absent)} have no maps for {group.label} and are left out."
            )
    return list(groups.values())


def _is_chosen(found: _Found, selection: DataSelection) -> bool:
    """Maps whose names give no task or space are taken to have the one that is asked for."""
    labels, entities = selection.participant_label, dict(found.entities)
    if selection.task_id:
        entities.setdefault("task", selection.task_id[0])
    if "space" not in entities:
        selection = replace(selection, space=None)
    is_wanted = not labels or found.row["participant_id"] in labels
    return is_wanted and is_selected(entities, selection)


def _in_table(path: Path) -> list[_Found]:
    table, problems = read_table(path, REQUIRED_COLUMNS), Problems()
    columns = {name: table.text(header) for name, header in _headers(table).items()}
    found, lines = [], dict[tuple[str | None, ...], int]()
    for index in range(len(table)):
        place = table.place(index)
        row = {
            name: cell.removeprefix(_PREFIXES.get(name, ""))
            for name, cells in columns.items()
            if (cell := cells[index])
        }
        with problems.noting(f"{place}: "):
            if empty := [name for name in REQUIRED_COLUMNS if name not in row]:
                raise InputError(f"it has no {listing(empty)}. Fill it in, or remove the row.")
            if bad := [row[name] for name in _PREFIXES if name in row and not is_label(row[name])]:
                raise InputError(f"{bad[0]!r} is no BIDS label. Use letters and digits.")
            key = row["participant_id"], row.get("session"), row["contrast"]
            if (first := lines.setdefault(key, table.lines[index])) != table.lines[index]:
                raise InputError(
                    f"sub-{key[0]} has {key[2]} in line {first} too. Keep one row, or tell them "
                    "apart in a column named session."
                )
            row |= {name: str(path.parent / row[name]) for name in FILE_COLUMNS if name in row}
            found.append(_Found(row, {"ses": row["session"]} if "session" in row else {}, place))
    problems.raise_errors()
    if not found:
        raise InputError(f"{path} lists no maps. Add a row for each subject and contrast.")
    return found


def _headers(table: Table) -> dict[str, str]:
    """The header of each column that is read."""
    headers = {name: name for name in REQUIRED_COLUMNS}
    for name in OPTIONAL_COLUMNS:
        if header := next(filter(table.has, _HEADERS[name]), None):
            headers[name] = header
    unused = [column for column in table.columns if column_key(column) not in headers.values()]
    if doubtful := [column for column in unused if _MEANT_FOR_US.search(column_key(column))]:
        InputWarning.issue(
            f"{table.name}: the columns {listing(doubtful)} are not used. Maps of variances go in "
            "a column named variance, and sessions in one named session."
        )
    return headers


def _check_labels(found: Sequence[_Found], source: Path) -> None:
    """Slips that would split the group or a subject, or give a subject another's map."""
    for column in _PREFIXES:
        spelt: dict[str, str] = {}
        for label in (each.row[column] for each in found if column in each.row):
            key = re.sub(r"(?<!\d)0+(?=\d)", "", label.casefold())
            if (other := spelt.setdefault(key, label)) != label:
                raise InputError(
                    f"{source} spells one {column} as {other!r} and as {label!r}. Spell them alike."
                )
    if 0 < sum("session" in each.row for each in found) < len(found):
        InputWarning.issue(
            f"Some maps of {source.name} have no session, and are analysed apart from the others. "
            "Give each a session."
        )
    subjects = {each.row["participant_id"] for each in found}
    for each in found:
        for path in filter(None, map(each.row.get, FILE_COLUMNS)):
            named = re.findall(r"(?<![^/_])sub-([^\W_]+)", path)[-1:]
            if named and named[0] in subjects - {each.row["participant_id"]}:
                InputWarning.issue(
                    f"{each.place}: sub-{each.row['participant_id']} is given a map of "
                    f"sub-{named[0]}, by its path. Check that the rows have not slipped."
                )


def _require_files(found: Sequence[_Found]) -> None:
    errors = [
        f"{each.place}: there is no file {each.row[name]}. Paths are relative to the table."
        for each in found
        for name in FILE_COLUMNS
        if name in each.row and not os.path.lexists(map_files(each.row[name])[0])
    ]
    Problems(errors).raise_errors()


def _in_folder(folder: Path) -> list[_Found]:
    if is_ours(folder):
        raise InputError(
            f"{folder} holds results of bvs-fmri, whose stat-effect maps are shrunk. Give it as "
            "OUTPUT_DIR, without --maps."
        )
    found, f_contrasts = [], set()
    for path in _subject_level(folder, first_files(sorted(_effect_maps(folder)))):
        entities = parse_name(path)[0]
        if os.path.lexists(_with_stat(path, "F")):
            f_contrasts.add(entities["contrast"])
            continue
        row = {"participant_id": entities["sub"], "contrast": entities["contrast"]}
        row["estimate"] = str(path)
        if os.path.lexists(variance := _with_stat(path, "variance")):
            row["variance"] = str(variance)
        if "ses" in entities:
            row["session"] = entities["ses"]
        found.append(_Found(row, entities, str(folder)))
    if f_contrasts:
        InputWarning.issue(
            f"The F contrasts {listing(sorted(f_contrasts))} have no single effect, and are not "
            "mapped for the group."
        )
    if not found:
        raise InputError(
            f"{folder} has no maps of t contrasts named as by FitLins and nilearn, such as "
            "sub-01_contrast-x_stat-effect_statmap. List other maps in a table, and give that."
        )
    return found


def _effect_maps(folder: Path) -> Iterator[Path]:
    for path in folder.rglob("*sub-*_stat-effect_*statmap.*"):
        is_hidden = any(name.startswith(".") for name in path.relative_to(folder).parts)
        is_named = is_bids_name(path) and {"sub", "contrast"} <= parse_name(path)[0].keys()
        if is_image(path) and is_named and not is_hidden:
            yield path


def _subject_level(folder: Path, paths: Sequence[Path]) -> list[Path]:
    """FitLins has a folder for each node. Maps of single runs give way to those that pool them."""
    nodes: dict[str, list[Path]] = {}
    for path in paths:
        top = path.relative_to(folder).parts[0]
        nodes.setdefault(top if top.startswith("node-") else "", []).append(path)
    pooled = [name for name, own in nodes.items() if not any(map(_is_of_a_run, own))]
    if len(nodes) > 1 and len(pooled) != 1:
        raise InputError(
            f"{folder} has subjects' maps of several nodes: {listing(nodes)}. Give the folder of "
            "one of them."
        )
    paths = nodes[pooled[0]] if pooled else paths
    by_subject: dict[tuple[str, ...], list[Path]] = {}
    for path in paths:
        entities = parse_name(path)[0]
        key = entities["sub"], entities["contrast"], group_label(entities)
        by_subject.setdefault(key, []).append(path)
    chosen = []
    for own in by_subject.values():
        own = [path for path in own if not _is_of_a_run(path)] or own
        if len(own) > 1:
            raise InputError(
                f"{listing(own)} are of one subject and contrast. Pool runs in the tool that made "
                "them, or list the maps to use in a table."
            )
        chosen += own
    return chosen


def _is_of_a_run(path: Path) -> bool:
    return "run" in parse_name(path)[0]


def _with_stat(path: Path, stat: str) -> Path:
    return path.with_name(path.name.replace("_stat-effect_", f"_stat-{stat}_"))
