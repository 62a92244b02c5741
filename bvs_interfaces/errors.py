"""Keeping a stage's exception for the process that runs the workflow.

nipype passes on only the text of a traceback. The exception itself is kept beside nipype's own
result file, in the same format, so that its type survives worker processes and queued jobs.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from traceback import format_tb

from nipype.utils.filemanip import loadpkl, savepkl

_FILE = "_error.pklz"


@contextmanager
def keeping_error(folder: Path) -> Iterator[None]:
    """Keep an exception that leaves the block in a node's folder, if it can be kept."""
    try:
        yield
    except Exception as error:
        # An interface that runs outside a node works in the user's own folder.
        if (folder / "_node.pklz").exists():
            with suppress(Exception):
                savepkl(str(folder / _FILE), (error, format_tb(error.__traceback__)))
        raise


def take_error(folder: Path) -> Exception | None:
    """Remove and return the exception that a node's stage raised, with its traceback as a note."""
    path = folder / _FILE
    if path.exists():
        with suppress(Exception):
            error, frames = loadpkl(path)
            path.unlink()
            error.add_note("".join(["Traceback in the stage:\n", *frames]))
            return error
    return None
