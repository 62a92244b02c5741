"""Running all subjects as one graph, through one of nipype's plugins."""

from collections.abc import Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from nipype import Workflow
from nipype.pipeline import plugins

from bids_app.execution.failures import ExitCode, Failure
from bids_app.execution.resources import Resources
from bids_app.execution.tasks import Batch, configure, finish, work_lock, work_root
from bids_app.execution.workers import KILLED
from bids_app.request import Request
from bvs_core.errors import InputError, listing
from bvs_interfaces.readers.text import read_text


class _WatchedMultiProc(plugins.MultiProcPlugin):
    """nipype's own waits for ever for a worker that has been killed."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if future.done() and isinstance(future.exception(), BrokenProcessPool):
            return {"result": None, "traceback": [KILLED], "taskid": taskid}
        return super()._get_result(taskid)


def read_plugin(choice: str) -> tuple[str, dict[str, Any]]:
    """The name and arguments that ``--use-plugin`` gives."""
    import yaml

    # The graph plugins return before their jobs have run, so nothing could be checked.
    known = [
        name.removesuffix("Plugin")
        for name in dir(plugins)
        if name.endswith("Plugin") and not any(word in name for word in ("Graph", "DAG", "Soma"))
    ]
    content: Any = {"plugin": choice}
    if Path(choice).suffix or Path(choice).exists():
        try:
            content = yaml.safe_load(read_text(choice))
        except yaml.YAMLError as error:
            raise InputError(f"{choice} is not valid YAML. Correct it: {error}") from error
    if not isinstance(content, dict) or content.get("plugin") not in known:
        raise InputError(f"--use-plugin {choice} names none of the plugins {listing(known)}.")
    return content["plugin"], dict(content.get("plugin_args") or {})


def run_with_plugin(request: Request, batches: Sequence[Batch], choice: str) -> list[Failure]:
    """Run the batches that are not up to date, and say which of them failed."""
    name, arguments = read_plugin(choice)
    study = Workflow(name="study")
    configure(study, work_root(request))
    crashes: dict[str, str] = {}

    def note(node: Any, status: str) -> None:
        if status == "exception":
            crashes.setdefault(node.fullname.split(".")[1], _traceback_of(node))

    with ExitStack() as locks:
        for batch in sorted(batches, key=lambda batch: batch.owner):
            locks.enter_context(work_lock(request, batch.owner))
        tasks = {b.owner: [task for build in b.builders if (task := build())] for b in batches}
        study.add_nodes([task.workflow for owned in tasks.values() for task in owned])
        try:
            if any(tasks.values()):
                study.run(_plugin(name, {**arguments, "status_callback": note}, request))
        except BrokenProcessPool:
            return [Failure("the job", ExitCode.RESOURCES, KILLED)]
        except Exception as error:
            if not crashes:
                return [Failure.of("the job", error)]

    failures = []
    for owner, owned in tasks.items():
        failed = [(t.label, crashes[t.workflow.name]) for t in owned if t.workflow.name in crashes]
        failures += [
            Failure.of(label, text) if text else Failure(label, ExitCode.RESOURCES, KILLED)
            for label, text in failed
        ]
        if not failed:
            finish(request, owner)
    return failures


def _plugin(name: str, arguments: dict[str, Any], request: Request) -> Any:
    if name != "MultiProc":
        return getattr(plugins, f"{name}Plugin")(plugin_args=arguments)
    resources = Resources.for_job(request.execution)
    defaults = {
        "n_procs": resources.cores,
        "memory_gb": resources.megabytes / 1e3,
        "mp_context": "spawn",
        "raise_insufficient": False,
    }
    return _WatchedMultiProc(plugin_args=defaults | arguments)


def _traceback_of(node: Any) -> str:
    """Empty if the node died without leaving a result."""
    try:
        return str(node.result.runtime.traceback)
    except Exception:
        return ""
