"""Running many subjects as one graph, through one of nipype's plugins."""

import multiprocessing
import os
import shutil
import tempfile
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from traceback import format_exception
from typing import Any

from nipype import Workflow
from nipype.pipeline import plugins

from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.resources import Resources
from bids_app.execution.tasks import Batch, Task, configure, finish, work_lock, work_root
from bids_app.execution.workers import KILLED, start_worker
from bids_app.options.request import Request
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.text import read_text
from bvs_interfaces.stage.progress import LOGGER

# The graph plugins return before their jobs have run, so nothing could be checked.
_LOCAL = ("Linear", "MultiProc", "LegacyMultiProc")
_QUEUED = ("SLURM", "SGE", "PBS", "LSF", "OAR", "Condor")
# Each subject of a graph holds an open lock file, and nipype slows as its graph grows.
_SUBJECTS_PER_GRAPH = 200
_GRAPH = "study"
_SIGNS_OF_A_KILL = ("BrokenProcessPool", "results file does not exist after")


class _WatchedMultiProc(plugins.MultiProcPlugin):
    """nipype's own waits for ever for a worker that has been killed."""

    def __init__(self, arguments: dict[str, Any], verbosity: int, log_file: Path) -> None:
        super().__init__(plugin_args=arguments)
        context = multiprocessing.get_context(arguments["mp_context"])
        self.pool = ProcessPoolExecutor(
            self.processors, context, start_worker, (verbosity, log_file)
        )

    def _async_callback(self, future: Future[Any]) -> None:
        """``_get_result`` asks the future itself."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if error := future.exception():
            return {"result": None, "traceback": format_exception(error), "taskid": taskid}
        return future.result()


@dataclass(frozen=True)
class _Engine:
    """A plugin's name and arguments, and where its workers log."""

    name: str
    arguments: dict[str, Any]
    request: Request
    log_file: Path

    def run(self, tasks: Sequence[Task]) -> dict[str, Failure]:
        """Run the tasks as one graph. Failures are by task label, or under "" if nobody's."""
        graph, root = Workflow(name=_GRAPH), work_root(self.request)
        graph.add_nodes([task.workflow for task in tasks])
        configure(graph, root)
        if self.name in _QUEUED:
            graph.config["execution"]["poll_sleep_duration"] = 2
            os.environ.setdefault("LOGNAME", str(os.getuid()))  # nipype names jobs with it
        failures = {}
        # Crash files are the one account of a node's failure that every plugin gives.
        with tempfile.TemporaryDirectory(prefix="crashes-", dir=root) as crashes:
            graph.config["execution"]["crashdump_dir"] = crashes
            try:
                graph.run(self._plugin())
            except Exception as error:
                failures[""] = _failure("", "".join(format_exception(error)))
            labels = {task.workflow.name: task.label for task in tasks}
            for file in sorted(Path(crashes).glob("crash-*.txt")):
                text = file.read_text(errors="replace")
                label = labels[text.partition("\n")[0].split(".")[1]]
                trace = text.partition("When creating this crashfile")[0]
                failures.setdefault(label, _failure(label, trace))
        return failures

    def _plugin(self) -> Any:
        if self.name == "MultiProc":
            return _WatchedMultiProc(self.arguments, self.request.verbosity, self.log_file)
        return getattr(plugins, f"{self.name}Plugin")(plugin_args=self.arguments)


def read_plugin(choice: str) -> tuple[str, dict[str, Any]]:
    """The name and arguments that ``--use-plugin`` gives."""
    import yaml

    known = (*_LOCAL, *_QUEUED)
    content: Any = {"plugin": choice}
    if choice not in known and (Path(choice).suffix or Path(choice).exists()):
        try:
            content = yaml.safe_load(read_text(choice))
        except yaml.YAMLError as error:
            raise InputError(f"{choice} is not valid YAML. Correct it: {error}") from error
    if not isinstance(content, dict) or content.get("plugin") not in known:
        raise InputError(f"--use-plugin {choice} names none of the plugins {listing(known)}.")
    arguments = content.get("plugin_args") or {}
    if not isinstance(arguments, dict):
        raise InputError(f"{choice}: plugin_args must be names with values, such as 'n_procs: 4'.")
    return content["plugin"], arguments


def run_with_plugin(
    request: Request, batches: Sequence[Batch], choice: str, n_workers: int, log_file: Path
) -> list[Failure]:
    """Run the batches that are not up to date, and say which of them failed."""
    name, arguments = read_plugin(choice)
    if name.endswith("MultiProc"):
        defaults = {
            "n_procs": n_workers * request.n_threads,
            "memory_gb": Resources.for_job(request.execution).megabytes / 1e3,
            "mp_context": "spawn",
            "raise_insufficient": False,
        }
        arguments = defaults | arguments
    engine = _Engine(name, arguments, request, log_file)
    # Jobs that take their locks in the same order cannot wait for each other.
    batches = sorted(batches, key=lambda batch: batch.top_folder)
    failures: list[Failure] = []
    for start in range(0, len(batches), _SUBJECTS_PER_GRAPH):
        share = batches[start : start + _SUBJECTS_PER_GRAPH]
        if exit_code(failures) == ExitCode.RESOURCES:
            failures += [Failure.stopped(batch.top_folder) for batch in share]
            continue
        with ExitStack() as locks:
            for batch in share:
                locks.enter_context(work_lock(request, batch.top_folder))
            failures += _run_graph(engine, share)
    return failures


def _run_graph(engine: _Engine, batches: Sequence[Batch]) -> list[Failure]:
    request, root = engine.request, work_root(engine.request) / _GRAPH
    tasks = {batch.top_folder: _outstanding(batch) for batch in batches}
    every = [task for owned in tasks.values() for task in owned]
    resumed = [task for task in every if (root / task.workflow.name).exists()]
    LOGGER.info("fitting %d analyses with the plugin %s", len(every), engine.name)
    crashes = engine.run(every) if every else {}

    # nipype does not write its cache atomically, so a kill may have damaged it.
    if exit_code(list(crashes.values())) != ExitCode.RESOURCES and (
        suspect := [task for task in resumed if task.label in crashes]
    ):
        for task in suspect:
            shutil.rmtree(root / task.workflow.name)
            del crashes[task.label]
        crashes |= engine.run(suspect)

    failures = []
    general = crashes.pop("", None)
    for batch in batches:
        own = [crashes[task.label] for task in tasks[batch.top_folder] if task.label in crashes]
        if general and not own and _outstanding(batch):
            own = [replace(general, label=batch.top_folder)]
        failures += own
        if not own:
            finish(request, batch.top_folder)
            for task in [] if request.execution.work_dir else tasks[batch.top_folder]:
                shutil.rmtree(root / task.workflow.name, ignore_errors=True)
    return failures


def _outstanding(batch: Batch) -> list[Task]:
    return [task for build in batch.builders if (task := build())]


def _failure(label: str, trace: str) -> Failure:
    if any(sign in trace for sign in _SIGNS_OF_A_KILL):
        return Failure(label, ExitCode.RESOURCES, KILLED, trace)
    if "Could not submit" in trace:
        reason = trace[trace.rfind("Could not submit") :].strip()
        return Failure(label, ExitCode.RESOURCES, f"Check the plugin's arguments. {reason}", trace)
    return Failure.of(label, trace)
