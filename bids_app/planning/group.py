"""The workflows that the group level still needs."""

from collections.abc import Sequence
from typing import Any

from bids_app.discovery.groups import GroupAnalysis, find_groups, saved_records
from bids_app.discovery.study import require_folder, subjects_in
from bids_app.execution.tasks import Task
from bids_app.methods.method import Method
from bids_app.options.request import SHARED_SETTINGS, Request
from bids_app.options.stats_model import REPLACED
from bids_app.planning.fingerprints import SHARED_DIGESTS, digest, files_digest, is_up_to_date
from bvs_core.errors import listing
from bvs_interfaces.stage.version import code_version
from bvs_workflows.levels import init_group_wf


def all_subjects(request: Request) -> list[str]:
    """Those of the dataset too, so that a subject without results is noticed."""
    folders = [require_folder(request.bids_dir, "BIDS_DIR"), request.output_dir]
    return sorted({subject for f in folders if f.is_dir() for subject in subjects_in(f)})


def with_saved_options(request: Request, method: Method, subjects: Sequence[str]) -> Request:
    """Take first-level options that were not typed from the saved results.

    Otherwise a bare ``group`` command would remake every subject with the defaults.
    """
    names = _first_level_options(request, method)
    if not request.given.keys().isdisjoint(REPLACED):
        del names["model"]
    for part in (method.name, "bvs", "design"):
        for record in saved_records(request.output_dir, subjects, part, request.selection):
            return request.with_defaults({n: v for n, v in record.options.items() if n in names})
    return request


def plan_groups(request: Request, method: Method, subjects: Sequence[str]) -> list[GroupAnalysis]:
    """A method's groups, checked."""
    assert method.group is not None
    groups = find_groups(request.output_dir, subjects, method.name, request.selection)
    first_level = _first_level_options(request, method)
    for group in groups:
        group.warnings += group.compare_options(first_level, request.given)
        group.warnings += method.group.check(request, group)
        flagged = [record.entities["sub"] for record in group.records if record.warnings]
        if flagged:
            group.warnings.append(
                f"The {method.name} results of subjects {listing(flagged)} came with warnings. "
                "See their reports."
            )
    return groups


def group_task(request: Request, method: Method, group: GroupAnalysis) -> Task | None:
    """The task of one group, or None if its results are up to date."""
    assert method.group is not None
    options = method.group_options(request)
    if request.stats_model:
        options["model"] = request.stats_model.content
    extra = method.group.files(request, group)
    members = [(record.entities, record.fingerprint) for record in group.records]
    own = digest(members, options, files_digest(extra), code_version(), group.warnings)
    # Methods share group.html only while they agree on each subject that they have in common.
    subjects = {
        f"sub-{record.entities['sub']}": digest(*map(record.fingerprint.get, SHARED_DIGESTS))
        for record in group.records
    }
    fingerprints = {method.name: {method.name: own, **subjects}}
    if is_up_to_date(request.output_dir, group.entities, fingerprints):
        return None
    workflow = init_group_wf(
        [method.group.workflow(request, group)],
        output_dir=request.output_dir,
        entities=group.entities,
        provenance={
            "sources": [f"bids::{record.path}" for record in group.records],
            "options": {method.name: options},
            "warnings": {method.name: group.warnings},
            "fingerprints": fingerprints,
        },
        name=f"{group.label.replace('+', '_')}_{method.name}_{own[:8]}",
    )
    return Task(f"group {group.label} ({method.name})", workflow)


def _first_level_options(request: Request, method: Method) -> dict[str, Any]:
    options = {"model": request.first_level_model} | request.values(*SHARED_SETTINGS)
    options |= method.participant_options(request)
    assert method.group is not None
    own = {} if method.group.makes_participants else method.group_options(request)
    return {name: value for name, value in options.items() if name not in own}
