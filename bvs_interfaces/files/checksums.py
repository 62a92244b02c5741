"""Checksums of files' content."""

import zlib
from functools import lru_cache
from pathlib import Path
from typing import Any

from isal import igzip, isal_zlib

DAMAGE: Any = (EOFError, OSError, zlib.error, isal_zlib.error)
"""What reading a cut-off or corrupted file raises."""

_CHUNK = 1 << 20


def checksum(path: Path | str) -> int:
    """The CRC-32 of a file, or of what a gzip file holds. Damaged gzip raises one of ``DAMAGE``."""
    status = Path(path).stat()
    return _checksum(str(path), status.st_ino, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=100_000)
def _checksum(path: str, *state: int) -> int:
    """``state`` makes the cache miss once the file has changed."""
    opener: Any = igzip.open if path.endswith(".gz") else open
    value = 0
    with opener(path, "rb") as file:
        while chunk := file.read(_CHUNK):
            value = isal_zlib.crc32(chunk, value)
    return value
