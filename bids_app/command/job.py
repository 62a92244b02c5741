"""One call of the command: check everything, fit what is needed, and sum up."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

from bids_app.discovery.saved import selected_records
from bids_app.discovery.study import require_folder, select_subjects
from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.interrupts import raise_if_interrupted
from bids_app.execution.logs import new_log_file, say, start_logging
from bids_app.execution.plugins import read_plugin
from bids_app.execution.resources import Resources
from bids_app.execution.workers import run_batches
from bids_app.methods import group_only_options, method_named
from bids_app.methods.method import Method
from bids_app.options.request import Request, flag
from bids_app.options.stats_model import with_model
from bids_app.planning.fingerprints import note_refit
from bids_app.planning.group import (
    check_dataset_nodes,
    group_request,
    group_subjects,
    group_task,
    plan_groups,
)
from bids_app.planning.participant import participant_task
from bids_app.planning.prerequisites import plan_prerequisites
from bids_app.planning.subjects import (
    SubjectPlan,
    check_folders,
    find_subjects,
    log_problems,
    plan_subjects,
)
from bids_app.planning.tasks import Batch
from bvs_core.errors import InputError, handling, listing
from bvs_fmri.derivatives.outdated import outdated_warnings
from bvs_fmri.derivatives.records import read_records
from bvs_fmri.files.names import GROUP
from bvs_fmri.progress import LOGGER
from bvs_fmri.report.page import write_report


def run_job(request: Request) -> ExitCode:
    """Do what was asked. Only an interrupt leaves this function as an exception."""
    start_logging(request)
    job = _Job()
    try:
        with handling(partial(LOGGER.warning, "%s")):
            job.run(with_model(request))
    except Exception as error:
        job.fail([Failure.of("", error)])
    if labels := [failure.label for failure in job.failures if failure.label]:
        LOGGER.error("No results for: %s", listing(dict.fromkeys(labels)))
    if job.failures and job.log_file:
        LOGGER.info("The log is %s", job.log_file)
    return exit_code(job.failures)


class _Job:
    """The failures so far, and the log file once there is something to write."""

    def __init__(self) -> None:
        self.failures: list[Failure] = []
        self.log_file: Path | None = None

    def run(self, request: Request) -> None:
        methods = [method_named(name) for name in request.methods]
        if request.level == "group":
            check_dataset_nodes(request, methods)
        check_folders(request)
        if request.execution.reports_only:
            _rebuild_reports(request)
            return
        if request.execution.use_plugin:
            read_plugin(request.execution.use_plugin)
        if request.level == "participant":
            self._participant_level(request)
        else:
            for method in methods:
                try:
                    self._group(replace(request, methods=(method.name,)), method)
                except InputError as error:
                    self.fail([Failure.of(f"group ({method.name})", error)])
        # A job for one subject of a large study must not read the records of all the others.
        labels = request.selection.participant_label if request.level == "participant" else ()
        only = [f"sub-{label}" for label in labels] or None
        with suppress(InputError):
            groups = read_records(request.output_dir, GROUP)
            for warning in outdated_warnings(groups, request.output_dir, only):
                LOGGER.warning("%s", warning)

    def fail(self, failures: Sequence[Failure]) -> None:
        raise_if_interrupted()
        for failure in failures:
            for line in failure.message.splitlines():
                LOGGER.error("%s", f"{failure.label}: {line}" if failure.label else line)
            if failure.detail and failure.code != ExitCode.DATA:
                in_log = self.log_file or failure.code == ExitCode.RESOURCES
                (LOGGER.debug if in_log else LOGGER.info)("%s", failure.detail)
        self.failures += failures

    def _open_log(self, request: Request) -> Path:
        if self.log_file is None:
            log_file = new_log_file(request.output_dir)
            start_logging(request, log_file)
            self.log_file = log_file
            LOGGER.debug("%s", request)
        return self.log_file

    def _participant_level(self, request: Request) -> None:
        study, subjects = find_subjects(request)
        if not request.execution.dry_run:
            self._open_log(request)
        if later := group_only_options(request):
            LOGGER.warning("%s takes effect at the group level only.", listing(map(flag, later)))
        plans = plan_subjects(request, study, subjects)
        if not request.execution.dry_run:
            self._note_failed_refits(request, plans)
        self._participants(request, plans)

    def _participants(self, request: Request, plans: Sequence[SubjectPlan]) -> None:
        for plan in plans:
            for line in plan.summary:
                say(line)
            log_problems(plan)
            self.failures += [
                Failure(f"sub-{plan.subject}", ExitCode.DATA, error)
                for error in plan.problems.errors
            ]
        plans = [plan for plan in plans if plan.analyses]
        batches = [
            Batch(f"sub-{plan.subject}", [partial(participant_task, *work) for work in plan.work])
            for plan in plans
        ]
        if batches and not request.execution.dry_run:
            self._execute(request, batches, max(plan.megabytes for plan in plans))

    def _execute(self, request: Request, batches: Sequence[Batch], needed: float = 0) -> None:
        """``needed`` is the memory of the largest batch, in megabytes."""
        resources = Resources.for_job(request.execution)
        if needed > resources.megabytes:
            who = "The group's null maps" if batches[0].top_folder == GROUP else "A subject"
            LOGGER.warning(
                "%s may need %d MB, and %d MB is allowed.", who, needed, resources.megabytes
            )
        n_workers, n_threads = resources.share(len(batches), needed, request.execution.omp_nthreads)
        request = replace(request, n_threads=n_threads)
        self.fail(run_batches(request, batches, n_workers, self._open_log(request)))

    def _group(self, request: Request, method: Method) -> None:
        makes_participants = method.group_level.makes_participants
        stale: list[str] = []
        if makes_participants:
            plans, stale = plan_prerequisites(request, method)
            if not request.execution.dry_run:
                self._open_log(request)
            self._participants(request, plans)
            if exit_code(self.failures) == ExitCode.RESOURCES:
                return
        elif given := [n for n in ("derivatives", "bids_filter_file") if n in request.given]:
            LOGGER.warning(
                "%s: the group level uses the saved results as they are.", flag(given[0])
            )
        faulty = {failure.label.partition("_")[0] for failure in self.failures}
        subjects = group_subjects(request)
        failed = [subject for subject in subjects if f"sub-{subject}" in faulty]
        if request.execution.dry_run and makes_participants:
            say(
                f"group ({method.name}): subjects {listing(s for s in subjects if s not in failed)}"
            )
            return

        request = group_request(request, method)
        groups = plan_groups(request, method, failed)
        if not request.execution.dry_run:
            self._open_log(request)
        for group in groups:
            group.warnings += stale
            for warning in group.warnings:
                LOGGER.warning("%s", warning)
            if request.execution.dry_run:
                say(f"group {group.label} ({method.name}): subjects {listing(group.subjects)}")
        if not request.execution.dry_run:
            builders = [partial(group_task, request, method, group) for group in groups]
            self._execute(request, [Batch(GROUP, builders)], max(g.megabytes for g in groups))

    def _note_failed_refits(self, request: Request, plans: Sequence[SubjectPlan]) -> None:
        """Results that were to be fitted again and cannot be stay in place, with a note."""
        for plan in (plan for plan in plans if plan.problems.errors):
            sound = [analysis.entities for analysis in plan.analyses]
            for record in selected_records(request.output_dir, [plan.subject], request.selection):
                if record.step in request.methods and record.entities not in sound:
                    note_refit(request.output_dir, record)


def _rebuild_reports(request: Request) -> None:
    require_folder(request.output_dir, "OUTPUT_DIR")
    top_folders = [GROUP]
    if request.level == "participant":
        subjects = select_subjects(request.output_dir, request.selection.participant_label)
        top_folders = [f"sub-{subject}" for subject in subjects]
    for top_folder in top_folders:
        LOGGER.info("report: %s", write_report(request.output_dir, top_folder))
