"""What a study still needs, according to the jobs' own planner."""

from dataclasses import dataclass

from bids_app.discovery.saved import selected_records
from bids_app.methods import method_named
from bids_app.methods.method import Method
from bids_app.options.request import Request
from bids_app.planning.group import check_dataset_nodes, group_request, group_task, plan_groups
from bids_app.planning.participant import outdated_methods
from bids_app.planning.subjects import SubjectPlan, find_subjects, log_problems, plan_subjects
from bvs_core.errors import listing
from bvs_fmri.derivatives.ownership import is_report_sound
from bvs_fmri.progress import LOGGER


@dataclass(frozen=True)
class Work:
    """All subjects' plans, those among them to submit, and the group's methods to submit.

    ``faulty`` are the labels of subjects whose inputs have errors.
    """

    plans: list[SubjectPlan]
    outdated: list[SubjectPlan]
    group_methods: list[Method]
    faulty: list[str]


def find_work(request: Request, *, with_group: bool) -> Work:
    """Check every subject, log the problems, and compare with the saved results."""
    methods = _group_methods(request) if with_group else []
    plans = plan_subjects(request, *find_subjects(request))
    for plan in plans:
        log_problems(plan)
    faulty = [plan.subject for plan in plans if plan.problems.errors]
    outdated = [plan for plan in plans if _is_outdated(request, plan)]
    LOGGER.info("%d subject(s) have missing or stale results.", len(outdated))

    if methods and faulty:
        LOGGER.error(
            "There is no group job. Correct subjects %s, or leave them out with "
            "--participant-label.",
            listing(faulty),
        )
    if faulty or len(plans) < 2:
        methods = []
    elif not outdated:
        methods = [method for method in methods if _group_is_outdated(request, method)]
    return Work(plans, outdated, methods, faulty)


def _group_methods(request: Request) -> list[Method]:
    methods = [method for method in map(method_named, request.methods) if method.group]
    if request.stats_model and not request.stats_model.datasets:
        methods = [method for method in methods if not method.group_level.runs_dataset_nodes]
    if methods:  # Refuse now what the group job would refuse after hours in the queue.
        check_dataset_nodes(request, methods)
    return methods


def _is_outdated(request: Request, plan: SubjectPlan) -> bool:
    has_report = is_report_sound(request.output_dir / f"sub-{plan.subject}.html")
    # Only a participant job can clear the note of a failed fit, even if the results are current.
    records = selected_records(request.output_dir, [plan.subject], request.selection)
    notes = (request.output_dir / r.refit_note for r in records if r.step in request.methods)
    is_in_doubt = not has_report or any(note.exists() for note in notes)
    return any(is_in_doubt or outdated_methods(request, a) for a in plan.analyses)


def _group_is_outdated(request: Request, method: Method) -> bool:
    request = group_request(request, method)
    has_report = is_report_sound(request.output_dir / "group.html")
    groups = plan_groups(request, method)
    return any(not has_report or group_task(request, method, group) for group in groups)
