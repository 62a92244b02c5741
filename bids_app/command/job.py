"""One call of the command: check everything, fit what is needed, and sum up."""

import sys
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from bids_app.discovery.groups import saved_records
from bids_app.discovery.study import locate_study, require_folder, select_subjects, subjects_in
from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.logs import new_log_file, start_logging
from bids_app.execution.resources import Resources
from bids_app.execution.tasks import Batch
from bids_app.execution.workers import run_batches
from bids_app.methods import method_named
from bids_app.methods.method import Method
from bids_app.options.request import Request, flag
from bids_app.options.stats_model import with_model
from bids_app.planning.group import all_subjects, group_task, plan_groups, with_saved_options
from bids_app.planning.participant import participant_task
from bids_app.planning.subjects import SubjectPlan, plan_subjects
from bvs_core.errors import InputError, listing
from bvs_interfaces.derivatives.dataset import existing_description
from bvs_interfaces.files.names import GROUP
from bvs_interfaces.report.page import write_report
from bvs_interfaces.stage.progress import LOGGER


def run_job(request: Request) -> ExitCode:
    """Do what was asked. No exception leaves this function."""
    start_logging(request.verbosity)
    job = _Job(request)
    try:
        job.run()
    except KeyboardInterrupt:
        LOGGER.error("Interrupted. Run the same command to resume.")
        return ExitCode.INTERRUPTED
    except Exception as error:
        job.fail([Failure.of("", error)])
    if labels := [failure.label for failure in job.failures if failure.label]:
        LOGGER.error("No results for: %s", listing(dict.fromkeys(labels)))
    if job.failures and job.log_file:
        LOGGER.info("The log is %s", job.log_file)
    return exit_code(job.failures)


class _Job:
    """The failures so far, and the log file once there is something to write."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.failures: list[Failure] = []
        self.log_file: Path | None = None

    def run(self) -> None:
        request = self.request = with_model(self.request)
        existing_description(request.output_dir)
        if request.execution.reports_only:
            _rebuild_reports(request)
        elif request.level == "participant":
            self._participants(request, self._plan(request))
        else:
            for method in map(method_named, request.methods):
                try:
                    self._group(method)
                except InputError as error:
                    self.fail([Failure(f"group ({method.name})", ExitCode.DATA, str(error))])

    def fail(self, failures: Sequence[Failure]) -> None:
        for failure in failures:
            for line in failure.message.splitlines():
                LOGGER.error("%s", f"{failure.label}: {line}" if failure.label else line)
            if failure.detail and failure.code != ExitCode.DATA:
                in_log = self.log_file or failure.code == ExitCode.RESOURCES
                (LOGGER.debug if in_log else LOGGER.info)("%s", failure.detail)
        self.failures += failures

    def _open_log(self) -> Path:
        if self.log_file is None:
            log_file = new_log_file(self.request.output_dir)
            start_logging(self.request.verbosity, log_file)
            self.log_file = log_file
            LOGGER.debug("%s", self.request)
        return self.log_file

    def _plan(self, request: Request) -> list[SubjectPlan]:
        labels = request.selection.participant_label
        study = locate_study(request.bids_dir, request.selection)
        subjects = select_subjects(study.bold_root, labels)
        if not request.execution.dry_run:
            self._open_log()
        if not labels and (lost := sorted(set(subjects_in(study.raw)) - set(subjects))):
            LOGGER.warning("Subjects %s are not in %s.", listing(lost), study.bold_root)
        if self.request.level == "participant" and (later := _group_only_flags(request)):
            LOGGER.warning("%s takes effect at the group level only.", listing(later))
        LOGGER.info("Checking %d subject(s) in %s", len(subjects), study.bold_root)
        return plan_subjects(request, study, subjects)

    def _participants(self, request: Request, plans: Sequence[SubjectPlan]) -> None:
        for plan in plans:
            top_folder = f"sub-{plan.subject}"
            for line in plan.summary:
                _say(line)
            for warning in dict.fromkeys(plan.problems.warnings):
                LOGGER.warning("%s", warning)
            self.fail([Failure(top_folder, ExitCode.DATA, error) for error in plan.problems.errors])
        plans = [plan for plan in plans if plan.analyses]
        if request.execution.dry_run or not plans:
            return

        resources, needed = Resources.for_job(request.execution), max(p.megabytes for p in plans)
        if needed > resources.megabytes:
            LOGGER.warning(
                "A subject may need %d MB, and %d MB is allowed.", needed, resources.megabytes
            )
        n_workers, n_threads = resources.share(len(plans), needed, request.execution.omp_nthreads)
        request = replace(request, n_threads=n_threads)
        batches = [
            Batch(
                f"sub-{plan.subject}",
                [partial(participant_task, request, a) for a in plan.analyses],
            )
            for plan in plans
        ]
        self._execute(request, batches, n_workers)

    def _group(self, method: Method) -> None:
        assert method.group is not None
        request = replace(self.request, methods=(method.name,))
        if method.group.makes_participants:
            request = self._make_participants(request, method)
            if exit_code(self.failures) == ExitCode.RESOURCES:
                return
        elif given := [n for n in ("derivatives", "bids_filter_file") if n in request.given]:
            LOGGER.warning(
                "%s: the group level uses the saved results as they are.", flag(given[0])
            )
        failed = {failure.label.partition("_")[0] for failure in self.failures}
        labels = request.selection.participant_label or all_subjects(request)
        subjects = [subject for subject in sorted(labels) if f"sub-{subject}" not in failed]
        if request.execution.dry_run and method.group.makes_participants:
            _say(f"group ({method.name}): subjects {listing(subjects)}")
            return
        groups = plan_groups(request, method, subjects)
        if not request.execution.dry_run:
            self._open_log()
        for group in groups:
            if lost := sorted(set(labels) - set(subjects)):
                group.warnings.append(f"Subjects {listing(lost)} failed and are left out.")
            for warning in group.warnings:
                LOGGER.warning("%s", warning)
            if request.execution.dry_run:
                _say(f"group {group.label} ({method.name}): subjects {listing(group.subjects)}")
        if not request.execution.dry_run:
            resources = Resources.for_job(request.execution)
            request = replace(
                request, n_threads=resources.share(1, 0, request.execution.omp_nthreads)[1]
            )
            builders = [partial(group_task, request, method, group) for group in groups]
            self._execute(request, [Batch(GROUP, builders)], 1)

    def _make_participants(self, request: Request, method: Method) -> Request:
        """Bring participant results up to date. Where the images are gone, saved ones stand."""
        subjects = request.selection.participant_label or all_subjects(request)
        request = with_saved_options(request, method, subjects)
        plans = self._plan(request)
        for plan in plans:
            saved = saved_records(
                request.output_dir, [plan.subject], method.name, request.selection
            )
            if saved and plan.problems.errors and all(map(_is_absence, plan.problems.errors)):
                plan.problems.errors.clear()
                plan.problems.warnings.append(
                    f"sub-{plan.subject}: its images are not there, so its saved {method.name} "
                    "results are used without a check that they are up to date."
                )
        self._participants(request, plans)
        return request

    def _execute(self, request: Request, batches: Sequence[Batch], n_workers: int) -> None:
        if plugin := request.execution.use_plugin:
            from bids_app.execution.plugins import run_with_plugin

            self.fail(run_with_plugin(request, batches, plugin, n_workers, self._open_log()))
        else:
            self.fail(run_batches(request, batches, n_workers, self._open_log()))


def _say(line: str) -> None:
    """Print a line of a dry run, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def _is_absence(error: str) -> bool:
    return "has not been fetched" in error or "has no func/" in error


def _group_only_flags(request: Request) -> list[str]:
    methods = [method_named(name) for name in request.methods]
    now = {name for method in methods for name in method.participant_options(request)}
    later = {name for method in methods for name in method.group_options(request)}
    return [flag(name) for name in request.given if name in later - now]


def _rebuild_reports(request: Request) -> None:
    require_folder(request.output_dir, "OUTPUT_DIR")
    top_folders = [GROUP]
    if request.level == "participant":
        subjects = select_subjects(request.output_dir, request.selection.participant_label)
        top_folders = [f"sub-{subject}" for subject in subjects]
    for top_folder in top_folders:
        LOGGER.info("report: %s", write_report(request.output_dir, top_folder))
