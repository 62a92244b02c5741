"""Running tasks as one nipype graph, with any plugin, and telling why some of them failed."""

import os
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nipype import Node, Workflow
from nipype.pipeline import plugins

from bids_app.execution.failures import ExitCode, Failure, exit_code
from bids_app.execution.interrupts import raise_if_interrupted
from bids_app.execution.plugins import QUEUED, WatchedMultiProc
from bids_app.options.request import Request
from bids_app.planning.tasks import Task
from bvs_interfaces.errors import take_error
from bvs_interfaces.report import HTMLReport


@dataclass
class _Outcomes:
    """nipype's status callback. By task, the first node that failed, and whether it finished."""

    failed: dict[str, Node] = field(default_factory=dict)
    finished: set[str] = field(default_factory=set)

    def __call__(self, node: Node, status: str) -> None:
        raise_if_interrupted()
        workflow = node.fullname.split(".")[1]
        if status == "exception":
            self.failed.setdefault(workflow, node)
        elif status == "end" and isinstance(node.interface, HTMLReport):
            self.finished.add(workflow)


@dataclass(frozen=True)
class Engine:
    """A plugin with its arguments. ``name`` is the graph's, and its folder's in the work folder."""

    request: Request
    log_file: Path
    name: str
    plugin: str = "Linear"
    arguments: dict[str, Any] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        """Where each task has a folder of intermediate files."""
        return self.request.work_dir / self.name

    def run(self, tasks: Sequence[Task]) -> dict[str, Failure]:
        """Run the tasks, and return the failures by the tasks' labels."""
        resumed = [task for task in tasks if (self.folder / task.workflow.name).exists()]
        failures = self._attempt(tasks)
        # nipype does not write its cache atomically, so a kill may have damaged it.
        suspect = [task for task in resumed if task.label in failures]
        if suspect and exit_code(failures.values()) != ExitCode.RESOURCES:
            for task in suspect:
                shutil.rmtree(self.folder / task.workflow.name)
                del failures[task.label]
            failures |= self._attempt(suspect)
        if not self.request.execution.work_dir:
            for task in (task for task in tasks if task.label not in failures):
                shutil.rmtree(self.folder / task.workflow.name, ignore_errors=True)
        return failures

    def _attempt(self, tasks: Sequence[Task]) -> dict[str, Failure]:
        graph, outcomes = Workflow(self.name, str(self.request.work_dir)), _Outcomes()
        graph.add_nodes([task.workflow for task in tasks])
        self.folder.mkdir(parents=True, exist_ok=True)
        # The log has all that nipype's crash files say.
        with tempfile.TemporaryDirectory(prefix="crashes-", dir=self.folder) as crashes:
            graph.config["execution"] = {
                "crashdump_dir": crashes,
                "crashfile_format": "txt",
                "create_report": "false",
                "poll_sleep_duration": 2 if self.plugin in QUEUED else 0.1,
                "remove_unnecessary_outputs": "false",
                "stop_on_first_crash": str(self.plugin == "Linear" and len(tasks) == 1),
            }
            try:
                graph.run(self._plugin(outcomes))
            except Exception as error:
                return {
                    task.label: self._failure(task, outcomes.failed.get(task.workflow.name), error)
                    for task in tasks
                    if task.workflow.name in outcomes.failed
                    or task.workflow.name not in outcomes.finished
                }
        return {}

    def _plugin(self, outcomes: _Outcomes) -> Any:
        arguments = {**self.arguments, "status_callback": outcomes}
        if self.plugin in QUEUED:
            os.environ.setdefault("LOGNAME", str(os.getuid()))  # nipype names its jobs with this.
        if self.plugin == "MultiProc":
            return WatchedMultiProc(arguments, self.request, self.log_file)
        return getattr(plugins, f"{self.plugin}Plugin")(plugin_args=arguments)

    def _failure(self, task: Task, node: Node | None, error: Exception) -> Failure:
        """``node`` is the task's first that failed, and ``error`` is what the graph raised."""
        if node is not None and (own := take_error(Path(node.output_dir()))):
            return Failure.of(task.label, own)
        failure = Failure.of(task.label, error)
        if self.plugin in QUEUED and failure.code == ExitCode.INTERNAL:
            if node is None:
                message = f"A job could not be submitted. Check the plugin's arguments. {error}"
                return replace(failure, code=ExitCode.RESOURCES, message=message)
            # A queued job that ends by itself leaves this file, even after an error.
            if not Path(node.output_dir(), "crashstore.pklz").exists():
                return Failure.killed(task.label)
        return failure
