"""Running batches: each by itself in this process, or many as one graph through a plugin."""

import gc
import re
import shutil
import time
from collections.abc import Generator, Sequence
from contextlib import ExitStack
from pathlib import Path

from filelock import FileLock

from bids_app.execution.engine import Engine
from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.logs import log_for
from bids_app.execution.plugins import read_plugin
from bids_app.execution.resources import Resources
from bids_app.options.request import Request
from bids_app.planning.tasks import Batch
from bvs_fmri.derivatives.ownership import is_report_sound
from bvs_fmri.progress import LOGGER
from bvs_fmri.report.page import write_report

# Each subject of a graph holds an open lock file, and nipype slows as its graph grows.
_SUBJECTS_PER_GRAPH = 200

Endings = Generator[tuple[list[Batch], list[Failure]], None, None]
"""Batches as they end, with their failures."""


def run_batch(request: Request, batch: Batch, log_file: Path) -> list[Failure]:
    """Run a batch's tasks in turn. Only a lack of resources stops those that remain."""
    # Automatic collections are rare here, and the last batch's figures hold arrays in cycles.
    # What survives is not scanned again.
    gc.collect()
    gc.freeze()
    engine = Engine(request, log_file, re.sub(r"[^\w-]", "_", batch.top_folder))
    failures: list[Failure] = []
    log_for(batch.top_folder)
    try:
        with _lock(request, batch):
            for build in batch.builders:
                if (task := build(request.n_threads)) is None:
                    LOGGER.info("results are up to date")
                    continue
                LOGGER.info("fitting %s", task.label)
                start = time.monotonic()
                if failure := engine.run([task]).get(task.label):
                    failures.append(failure)
                else:
                    LOGGER.info("done in %.1f s", time.monotonic() - start)
                if exit_code(failures) == ExitCode.RESOURCES:
                    break
            if not failures:
                _ensure_report(request, batch)
                if not request.execution.work_dir:
                    shutil.rmtree(engine.folder, ignore_errors=True)
    except Exception as error:
        failures.append(Failure.of(batch.top_folder, error))
    log_for("")
    return failures


def run_with_plugin(
    request: Request, batches: Sequence[Batch], n_workers: int, log_file: Path
) -> Endings:
    """Run what is not up to date with the plugin that ``--use-plugin`` names."""
    plugin, arguments = read_plugin(str(request.execution.use_plugin))
    if plugin.endswith("MultiProc"):
        defaults = {
            "n_procs": n_workers * request.n_threads,
            "memory_gb": Resources.for_job(request.execution).megabytes / 1e3,
            "mp_context": "spawn",
            "raise_insufficient": False,
        }
        arguments = defaults | arguments
    engine = Engine(request, log_file, "study", plugin, arguments)
    # Jobs that take their locks in the same order cannot wait for each other.
    batches = sorted(batches, key=lambda batch: batch.top_folder)
    for start in range(0, len(batches), _SUBJECTS_PER_GRAPH):
        share = batches[start : start + _SUBJECTS_PER_GRAPH]
        yield share, _run_together(engine, share)


def _run_together(engine: Engine, batches: Sequence[Batch]) -> list[Failure]:
    request = engine.request
    with ExitStack() as locks:
        for batch in batches:
            locks.enter_context(_lock(request, batch))
        tasks = [
            [task for build in b.builders if (task := build(request.n_threads))] for b in batches
        ]
        every = [task for own in tasks for task in own]
        LOGGER.info("fitting %d analyses with the plugin %s", len(every), engine.plugin)
        failures = engine.run(every) if every else {}
        for batch, own in zip(batches, tasks, strict=True):
            if not any(task.label in failures for task in own):
                _ensure_report(request, batch)
    return list(failures.values())


def _lock(request: Request, batch: Batch) -> FileLock:
    """Two jobs on one subject would trample each other's nipype cache, so the second waits."""
    request.work_dir.mkdir(parents=True, exist_ok=True)
    return FileLock(request.work_dir / f"{batch.top_folder}.lock")


def _ensure_report(request: Request, batch: Batch) -> None:
    """A kill may have kept the report from following its results, or a copy have cut it off."""
    report = request.output_dir / f"{batch.top_folder}.html"
    if not is_report_sound(report):
        write_report(request.output_dir, batch.top_folder)
    LOGGER.info("report: %s", report)
