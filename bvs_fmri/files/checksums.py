"""Checksums of files' content."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib

from bvs_core.errors import InputError

DAMAGE: Any = (EOFError, OSError, zlib.error, isal_zlib.error)
"""What reading a cut-off or corrupted file raises."""

_CHUNK = 1 << 20
_MOST_REMEMBERED = 100_000
_remembered: dict[tuple[str, int, int, int], int] = {}


@contextmanager
def reading(path: Path | str, *, kind: str, damage: Any) -> Iterator[None]:
    """Turn the exceptions in ``damage`` into an error that names the file and the remedy."""
    try:
        yield
    except damage as error:
        raise InputError(
            f"{path} is cut off, damaged or not {kind} ({error}). Copy or fetch it again."
        ) from error


def checksum(path: Path | str) -> int:
    """The CRC-32 of a file, or of what a gzip file holds. Damaged gzip raises one of ``DAMAGE``."""
    state = _state(path)
    if (value := _remembered.get(state)) is None:
        _remember(state, value := _compute(str(path)))
    return value


def note_checksum(path: Path, value: int) -> None:
    """Spare this process reading a file that it has just put in place, while it is unchanged."""
    _remember(_state(path), value)


def _state(path: Path | str) -> tuple[str, int, int, int]:
    status = Path(path).stat()
    return str(path), status.st_ino, status.st_size, status.st_ctime_ns


def _remember(state: tuple[str, int, int, int], value: int) -> None:
    if len(_remembered) >= _MOST_REMEMBERED:
        _remembered.clear()
    _remembered[state] = value


def _compute(path: str) -> int:
    opener: Any = igzip.open if path.endswith(".gz") else open
    value = 0
    with opener(path, "rb") as file:
        while chunk := file.read(_CHUNK):
            value = isal_zlib.crc32(chunk, value)
    return value
