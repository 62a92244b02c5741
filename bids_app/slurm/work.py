"""What a study still needs: the same checks and fingerprints as the jobs themselves use."""

from dataclasses import dataclass, replace

from bids_app.discovery.study import locate_study, select_subjects
from bids_app.methods import method_named
from bids_app.methods.method import Method
from bids_app.options.request import Request
from bids_app.options.stats_model import with_model
from bids_app.planning.group import all_subjects, group_task, plan_groups, with_saved_options
from bids_app.planning.participant import outdated_methods
from bids_app.planning.subjects import SubjectPlan, plan_subjects
from bvs_core.errors import listing
from bvs_interfaces.derivatives.dataset import existing_description
from bvs_interfaces.stage.progress import LOGGER


@dataclass(frozen=True)
class Work:
    """All subjects' plans, those among them to submit, and the group's methods to submit.

    ``faulty`` are the labels of subjects whose inputs have errors.
    """

    plans: list[SubjectPlan]
    outdated: list[SubjectPlan]
    group_methods: list[Method]
    faulty: list[str]


def find_work(typed: Request, *, with_group: bool) -> Work:
    """Check every subject, log the problems, and compare with the saved results."""
    request = with_model(typed)
    methods = _group_methods(typed, request) if with_group else []
    existing_description(request.output_dir)
    study = locate_study(request.bids_dir, request.selection)
    subjects = select_subjects(study.bold_root, request.selection.participant_label)
    LOGGER.info("Checking %d subject(s) in %s", len(subjects), study.bold_root)
    plans = plan_subjects(request, study, subjects)
    for plan in plans:
        for warning in plan.problems.warnings:
            LOGGER.warning("%s", warning)
        for error in plan.problems.errors:
            LOGGER.error("sub-%s: %s", plan.subject, error)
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


def _group_methods(typed: Request, request: Request) -> list[Method]:
    methods = [method for method in map(method_named, request.methods) if method.group]
    if request.stats_model and not request.stats_model.datasets:
        methods = [method for method in methods if method.name != "bvs"]
    if methods:  # Refuse now what the group job would refuse after hours in the queue.
        with_model(replace(typed, level="group"))
    return methods


def _is_outdated(request: Request, plan: SubjectPlan) -> bool:
    has_report = (request.output_dir / f"sub-{plan.subject}.html").exists()
    return any(not has_report or outdated_methods(request, a) for a in plan.analyses)


def _group_is_outdated(request: Request, method: Method) -> bool:
    assert method.group is not None
    request = replace(request, level="group", methods=(method.name,))
    subjects = sorted(request.selection.participant_label or all_subjects(request))
    if method.group.makes_participants:
        request = with_saved_options(request, method, subjects)
    groups = plan_groups(request, method, subjects)
    has_report = (request.output_dir / "group.html").exists()
    return any(not has_report or group_task(request, method, group) for group in groups)
