"""The log: short lines on the terminal, and everything in a file."""

import logging
import os
import time
from pathlib import Path

import nipype  # noqa: F401  Importing it installs the handler that start_logging removes.

from bvs_interfaces.stage.progress import LOGGER


class _Console(logging.StreamHandler):
    """Shows each warning once, and says whose work a line is about."""

    def __init__(self) -> None:
        super().__init__()
        self.top_folder = ""
        self._seen: set[str] = set()

    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        message = record.getMessage()
        top_folder = (
            f"{self.top_folder}: "
            if self.top_folder and not message.startswith(self.top_folder)
            else ""
        )
        return f"{level}{top_folder}{message}"

    def emit(self, record: logging.LogRecord) -> None:
        line = self.format(record)
        if line not in self._seen:
            super().emit(record)
        if record.levelno == logging.WARNING:
            self._seen.add(line)


def new_log_file(output_dir: Path) -> Path:
    """A name that no other job sharing the output folder has."""
    name = f"{time.strftime('%Y%m%d-%H%M%S')}_{os.urandom(3).hex()}.log"
    return output_dir / "logs" / name


def start_logging(verbosity: int, log_file: Path | None = None) -> None:
    """Set up this process's logging. Workers append to the same file."""
    logging.raiseExceptions = False  # a full disk is reported once, as the job's failure
    console = _Console()
    console.setLevel(logging.DEBUG if verbosity else logging.INFO)
    to_file: list[logging.Handler] = [logging.NullHandler()]
    if log_file is not None:
        log_file.parent.mkdir(parents=True, exist_ok=True)
        to_file = [logging.FileHandler(log_file, encoding="utf-8")]
        to_file[0].setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    LOGGER.setLevel(logging.DEBUG)
    for logger, shown in ((LOGGER, True), (logging.getLogger("nipype"), verbosity > 0)):
        for handler in logger.handlers:
            handler.close()
        logger.handlers = [*to_file, *([console] if shown else [])]
        logger.propagate = False


def log_for(top_folder: str) -> None:
    """Start the terminal's lines with this name."""
    for handler in LOGGER.handlers:
        if isinstance(handler, _Console):
            handler.top_folder = top_folder
