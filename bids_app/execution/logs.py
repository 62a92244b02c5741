"""The log: short lines on the terminal, and everything in a file."""

import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
from pathlib import Path

import nipype  # noqa: F401  Importing it installs the handler that start_logging removes.

from bids_app.execution.failures import ExitCode
from bids_app.options.request import Request
from bvs_core.errors import rename_settings
from bvs_fmri.progress import LOGGER


class _Console(logging.StreamHandler):
    """Shows each warning once, and says whose work a line is about."""

    def __init__(self) -> None:
        super().__init__()
        self.prefix = ""
        self._seen: set[str] = set()

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        message = record.getMessage()
        if self.prefix and not message.startswith(self.prefix):
            message = f"{self.prefix}: {message}"
        return level + message

    def emit(self, record: logging.LogRecord) -> None:
        line = self.format(record)
        # A stage repeats what the check before it has said of the same file.
        if self._seen.isdisjoint((line, f"warning: {record.getMessage()}")):
            super().emit(record)
        if record.levelno == logging.WARNING:
            self._seen.add(line)


def new_log_file(output_dir: Path) -> Path:
    """A name that no other job sharing the output folder has."""
    name = f"{time.strftime('%Y%m%d-%H%M%S')}_{os.urandom(3).hex()}.log"
    return output_dir / "logs" / name


def start_logging(request: Request, log_file: Path | None = None) -> None:
    """Set up this process's logging. Workers append to the same file."""

    def with_flags(record: logging.LogRecord) -> bool:
        record.msg, record.args = rename_settings(record.getMessage(), request.flags), ()
        return True

    LOGGER.filters = [with_flags]
    logging.raiseExceptions = False  # A full disk is reported once, as the job's failure.
    console = _Console()
    console.setLevel(logging.DEBUG if request.verbosity else logging.INFO)
    to_file: list[logging.Handler] = [logging.NullHandler()]
    if log_file is not None:
        log_file.parent.mkdir(parents=True, exist_ok=True)
        to_file = [logging.FileHandler(log_file, encoding="utf-8")]
        to_file[0].setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    LOGGER.setLevel(logging.DEBUG)
    for logger, shown in ((LOGGER, True), (logging.getLogger("nipype"), request.verbosity > 0)):
        for handler in logger.handlers:
            handler.close()
        logger.handlers = [*to_file, *([console] if shown else [])]
        logger.propagate = False


def log_for(top_folder: str) -> None:
    """Start the terminal's lines with this name."""
    for handler in LOGGER.handlers:
        if isinstance(handler, _Console):
            handler.prefix = top_folder


def say(line: str) -> None:
    """Print a line of a dry run, whatever the terminal's encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    print(line.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def start_worker(request: Request, log_file: Path) -> None:
    """Set up a process of a pool."""
    # A terminal sends Ctrl-C to all processes, and the job itself ends its workers.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start_logging(request, log_file)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    """An orphan would go on holding locks that the next run needs."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(ExitCode.INTERRUPTED)
