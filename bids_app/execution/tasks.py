"""Running the workflows of a subject, or of the group, in this process."""

import gc
import shutil
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock
from nipype import Workflow

from bids_app.execution.failures import ExitCode, Failure
from bids_app.execution.logs import log_for
from bids_app.options.request import Request
from bvs_interfaces.report.page import write_report
from bvs_interfaces.stage.progress import LOGGER


@dataclass(frozen=True)
class Task:
    """A workflow, and its name in messages."""

    label: str
    workflow: Workflow


@dataclass(frozen=True)
class Batch:
    """The work of a subject or of the group. Each builder gives None if it is up to date."""

    top_folder: str
    builders: Sequence[Callable[[], Task | None]]


def work_root(request: Request) -> Path:
    """Where intermediate files go."""
    return Path(request.execution.work_dir or request.output_dir / ".work").resolve()


def configure(workflow: Workflow, folder: Path) -> None:
    """Set where and how nipype runs a workflow."""
    workflow.base_dir = str(folder)
    workflow.config["execution"] = {
        "crashdump_dir": str(folder),
        "crashfile_format": "txt",
        "create_report": "false",
        "poll_sleep_duration": 0.1,
        "remove_unnecessary_outputs": "false",
        "stop_on_first_crash": "false",
    }


def run_batch(request: Request, batch: Batch) -> list[Failure]:
    """Run a batch's tasks in turn. One's failure does not stop the others, unless a full disk."""
    # Automatic collections are rare here, and the last batch's figures hold arrays in cycles.
    # What survives is not scanned again.
    gc.collect()
    gc.freeze()
    failures: list[Failure] = []
    folder = work_root(request) / batch.top_folder
    log_for(batch.top_folder)
    try:
        with work_lock(request, batch.top_folder):
            for build in batch.builders:
                if task := build():
                    failures += _run_task(task, folder)
                    if any(failure.code == ExitCode.RESOURCES for failure in failures):
                        break
                else:
                    LOGGER.info("results are up to date")
            if not failures:
                finish(request, batch.top_folder)
                if not request.execution.work_dir:
                    shutil.rmtree(folder, ignore_errors=True)
    except Exception as error:
        failures.append(Failure.of(batch.top_folder, error))
    log_for("")
    return failures


def finish(request: Request, top_folder: str) -> None:
    """Make sure of the report, which a kill may have kept from following its results."""
    report = request.output_dir / f"{top_folder}.html"
    LOGGER.info(
        "report: %s", report if report.exists() else write_report(report.parent, top_folder)
    )


def work_lock(request: Request, top_folder: str) -> FileLock:
    """Two jobs on one subject would trample each other's nipype cache, so the second waits."""
    root = work_root(request)
    root.mkdir(parents=True, exist_ok=True)
    return FileLock(root / f"{top_folder}.lock")


def _run_task(task: Task, folder: Path) -> list[Failure]:
    LOGGER.info("fitting %s", task.label)
    start = time.monotonic()
    for _ in range(2):
        configure(task.workflow, folder)
        task.workflow.config["execution"]["stop_on_first_crash"] = "true"
        resumed = (folder / task.workflow.name).exists()
        try:
            task.workflow.run(plugin="Linear")
        except Exception as error:
            failure = Failure.of(task.label, error)
            if not resumed or failure.code == ExitCode.RESOURCES:
                return [failure]
            # nipype does not write its cache atomically, so a kill may have damaged it.
            shutil.rmtree(folder / task.workflow.name)
        else:
            break
    LOGGER.info("done in %.1f s", time.monotonic() - start)
    return []
