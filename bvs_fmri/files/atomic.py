"""Files that appear whole or not at all, in a folder that several jobs may share."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock


@contextmanager
def staging(output_dir: Path, top_folder: str) -> Iterator[Path]:
    """Lock a subject's or the group's outputs, and give an empty folder on their file system.

    The operating system frees the lock of a killed job, and the next holder clears its folder.
    """
    folder = output_dir / ".staging" / top_folder
    folder.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(folder.with_name(f"{top_folder}.lock")):
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir()
        try:
            yield folder
        finally:
            shutil.rmtree(folder, ignore_errors=True)


def flush(path: Path) -> Path:
    """Force a file to disk, which is when network file systems report that they are full."""
    with path.open("rb+") as file:
        os.fsync(file.fileno())
    return path


def move(source: Path, destination: Path) -> None:
    """Rename a file into place."""
    destination.parent.mkdir(parents=True, exist_ok=True)
    source.replace(destination)
