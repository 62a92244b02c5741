"""``--use-plugin``: the choice among nipype's plugins, and a MultiProc that notices a kill."""

import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from traceback import format_exception
from typing import Any

from nipype.pipeline.plugins import MultiProcPlugin

from bids_app.execution.logs import start_worker
from bids_app.options.request import Request
from bvs_core.errors import InputError, listing
from bvs_fmri.files.text import read_text

# The graph plugins are left out. They return before their jobs have run, so nothing can be checked.
LOCAL = ("Linear", "MultiProc", "LegacyMultiProc")
QUEUED = ("SLURM", "SGE", "PBS", "LSF", "OAR", "Condor")


class WatchedMultiProc(MultiProcPlugin):
    """nipype's own waits for ever for a worker that has been killed.

    This overrides private methods, so a test holds them to the installed nipype.
    """

    def __init__(self, arguments: dict[str, Any], request: Request, log_file: Path) -> None:
        super().__init__(plugin_args=arguments)
        context = multiprocessing.get_context(arguments["mp_context"])
        self.pool = ProcessPoolExecutor(self.processors, context, start_worker, (request, log_file))
        self._pool_error: BaseException | None = None

    def run(self, *arguments: Any, **options: Any) -> None:
        """Run a graph, and raise an error of the pool as it is. nipype keeps only its text."""
        try:
            super().run(*arguments, **options)
        except RuntimeError as error:
            raise self._pool_error or error  # noqa: B904

    def _async_callback(self, future: Future[Any]) -> None:
        """Do nothing, since ``_get_result`` asks the future itself."""

    def _get_result(self, taskid: int) -> Any:
        future = self._task_obj[taskid]
        if not future.done():
            return None
        if error := future.exception():
            self._pool_error = error
            return {"result": None, "traceback": format_exception(error), "taskid": taskid}
        return future.result()


def read_plugin(choice: str) -> tuple[str, dict[str, Any]]:
    """The name and arguments that ``--use-plugin`` gives."""
    import yaml

    known = (*LOCAL, *QUEUED)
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
