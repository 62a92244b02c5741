"""The group level's plan: whom it includes, the checks, and the workflows that it still needs."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bids_app.discovery.groups import (
    GroupAnalysis,
    across_sessions,
    find_groups,
    for_within,
)
from bids_app.discovery.labels import label_files
from bids_app.discovery.maps import find_map_groups
from bids_app.discovery.saved import doubts_about, pooled_sessions, selected_records
from bids_app.discovery.study import misnamed_subjects, require_folder, subjects_in
from bids_app.methods.method import Method
from bids_app.options.request import SHARED_SETTINGS, Request
from bids_app.planning.fingerprints import file_digests, is_up_to_date
from bids_app.planning.tasks import Task
from bvs_core.errors import InputError, collecting, listing
from bvs_fmri.derivatives.outdated import cell_marks
from bvs_fmri.files.companions import image_files
from bvs_fmri.files.digests import digest
from bvs_fmri.files.names import stem_of
from bvs_fmri.subjects.foreign import files_of
from bvs_fmri.subjects.participants import warn_of_exclusions
from bvs_fmri.subjects.within import Within
from bvs_fmri.version import code_version
from bvs_workflows.levels import init_group_wf


def check_dataset_nodes(request: Request, methods: Sequence[Method]) -> None:
    """Refuse a model whose Dataset nodes would not be run, or that has none for a method to run."""
    if request.stats_model is None:
        return
    nodes = [dataset.node for dataset in request.stats_model.datasets]
    will_run = any(method.group_level.runs_dataset_nodes for method in methods)
    if nodes and not will_run:
        raise InputError(
            f"{request.given['model']}: only --methods bvs runs the Dataset nodes "
            f"{listing(nodes)}. Add it, or choose other nodes with --model-nodes."
        )
    if will_run and not nodes:
        raise InputError(
            f"{request.given['model']} has no Dataset node to run. Add one, or drop --model."
        )


def group_subjects(request: Request) -> list[str]:
    """Those that were asked for, or all of the dataset and the results, so that none is missed."""
    if labels := request.selection.participant_label:
        return sorted(labels)
    folders = [require_folder(request.bids_dir, "BIDS_DIR"), request.output_dir]
    return sorted({subject for f in folders if f.is_dir() for subject in subjects_in(f)})


def group_request(request: Request, method: Method) -> Request:
    """The request of one method's group level.

    Where that makes participant results, their options are the saved ones unless they were typed.
    """
    request = replace(request, level="group", methods=(method.name,))
    if method.group_level.makes_participants:
        names = method.participant_options(request)
        for record in selected_records(
            request.output_dir, group_subjects(request), request.selection
        ):
            if record.step == method.name:
                saved = {name: value for name, value in record.options.items() if name in names}
                return replace(request, implied={**saved, **request.implied})
    return request


def plan_groups(
    request: Request, method: Method, failed: Collection[str] = ()
) -> list[GroupAnalysis]:
    """A method's group analyses, checked. The subjects that ``failed`` are left out."""
    subjects = [subject for subject in group_subjects(request) if subject not in failed]
    groups = _find(request, method, subjects)
    first_level = _first_level_options(request, method)
    for group in groups:
        group.warnings += group.compare_options(first_level, request.given)
        with collecting(group.warnings):
            method.group_level.check(request, group)
            # A model's Filter may use such a column.
            if not request.stats_model:
                warn_of_exclusions(request.bids_dir / "participants.tsv", group.subjects)
        _check_mask(request, method, group)
        if not request.selection.participant_label:
            group.warnings += misnamed_subjects(request.bids_dir)
        if flagged := [group.member(record) for record in group.records if record.warnings]:
            group.warnings.append(
                f"The {method.name} results of subjects {listing(flagged)} came with warnings. "
                "See their reports."
            )
        if failed:
            group.warnings.append(f"Subjects {listing(sorted(failed))} failed and are left out.")
    return groups


def _find(request: Request, method: Method, subjects: Sequence[str]) -> list[GroupAnalysis]:
    options, output_dir = method.group_options(request), request.output_dir
    if maps := options.get("maps"):
        groups = find_map_groups(Path(maps).absolute(), output_dir, subjects, request.selection)
    else:
        groups = find_groups(output_dir, subjects, method.name, request.selection)
        if request.stats_model and not request.stats_model.pools_sessions:
            groups = _with_sessions_apart(groups, request)
        for group in groups:
            group.warnings += doubts_about(group.records, request.bids_dir, output_dir)
    model = request.stats_model if method.group_level.runs_dataset_nodes else None
    if within := options.get("within"):
        groups = [group for text in within for group in for_within(groups, Within.parse(text))]
    elif model and model.session_contrasts:
        groups = across_sessions(groups, model.session_contrasts)
    return [replace(group, name=options.get("group_name")) for group in groups]


def _check_mask(request: Request, method: Method, group: GroupAnalysis) -> None:
    """Refuse a mask that neither this group level nor the subjects' fits applied."""
    mask = request.selection.mask_file
    if mask is None or method.group_level.applies_mask:
        return
    if others := [r.entities["sub"] for r in group.records if r.selection.get("mask") != str(mask)]:
        raise InputError(
            f"The method {method.name} takes --mask at the participant level, and subjects "
            f"{listing(others)} were fitted without this one. Run that level with it first."
        )


def _with_sessions_apart(groups: Sequence[GroupAnalysis], request: Request) -> list[GroupAnalysis]:
    """Those whose results did not pool sessions. A task that has no others is refused."""
    pooled = [g for g in groups if any(pooled_sessions(r, g.output_dir) for r in g.records)]
    apart = [group for group in groups if group not in pooled]
    tasks = {group.entities.get("task") for group in apart}
    if labels := [group.label for group in pooled if group.entities.get("task") not in tasks]:
        raise InputError(
            f"{request.given['model']} keeps sessions apart, but the saved results for "
            f"{listing(labels)} pooled them. Run the participant level with this model."
        )
    return apart


def _subject_digests(group: GroupAnalysis) -> dict[str, str]:
    return {f"sub-{group.member(record)}": record.shared_digest for record in group.records}


def group_task(
    request: Request, method: Method, group: GroupAnalysis, n_threads: int = 1
) -> Task | None:
    """The task of one group analysis, or None if its results are up to date."""
    request = replace(request, n_threads=n_threads)
    options = method.group_options(request)
    if request.stats_model:
        options["model"] = request.stats_model.content
    images = []
    if request.selection.mask_file and method.group_level.applies_mask:
        images += image_files(request.selection.mask_file)
    images += label_files(request, options)
    extra = [*method.group_level.files(request, group), *files_of(group.maps), *images]
    files, marks = file_digests(extra, request.output_dir), group.marks()
    members = [*((record.entities, record.fingerprint) for record in group.records), *group.maps]
    named = [(path.name, each) for path, each in files.items()]
    own = digest(members, marks, options, named, code_version(), group.warnings)
    # Methods share group.html only while they agree on each subject that they have in common.
    fingerprints = {method.name: {method.name: own, **_subject_digests(group)}}
    if is_up_to_date(request.output_dir, group.output_entities, fingerprints):
        return None
    if (table := request.participants_file) and table in files:
        files[table] = " ".join(sorted(cell_marks(table, str(list(options.values())))))
    label = stem_of(group.output_entities) or group.label
    workflow = init_group_wf(
        [method.group_level.workflow(request, group)],
        output_dir=request.output_dir,
        entities=group.output_entities,
        provenance={
            # Another tool's maps are listed by the results that were made from them.
            "sources": [*marks, *(file.as_uri() for file in images)],
            "input_digests": {method.name: marks | {f.as_uri(): d for f, d in files.items()}},
            "options": {method.name: options},
            "warnings": {method.name: group.warnings},
            "fingerprints": fingerprints,
            "setting_names": dict(request.flags),
        },
        name=f"{label.replace('+', '_')}_{method.name}_{own[:8]}",
    )
    return Task(f"group {label} ({method.name})", workflow)


def _first_level_options(request: Request, method: Method) -> dict[str, Any]:
    options = {"model": request.first_level_model} | request.values(*SHARED_SETTINGS)
    options |= method.participant_options(request)
    own = {} if method.group_level.makes_participants else method.group_options(request)
    return {name: value for name, value in options.items() if name not in own}
