"""Digests of input files, which are quick to make even for large images."""

import hashlib
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from bvs_fmri.files.checksums import checksum

_READ_WHOLE = 8_000_000
_END_BYTES = 65_536
_CLOCK_TICK = 2


def digest(*values: Any) -> str:
    """A short digest of values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def content_digest(path: Path, output_dir: Path | None = None) -> str:
    """A digest of all of a file's content.

    A large uncompressed file has to be read whole. Its checksum is noted in ``output_dir`` under
    its time of last change, which cannot be set back as its date can, so reruns need not read it.
    """
    ends, status = _ends_digest(path), path.stat()
    # gzip ends with a checksum of all its content.
    if status.st_size <= _READ_WHOLE or path.suffix == ".gz":
        return ends
    # A change within one tick of a coarse clock would not show.
    if output_dir is None or time.time() - status.st_ctime < _CLOCK_TICK:
        return f"{ends} {checksum(path):08x}"
    note = output_dir / ".staging" / "checksums" / digest(ends, status.st_ino, status.st_ctime_ns)
    with suppress(OSError, ValueError):
        if len(noted := note.read_text()) == 8:
            return f"{ends} {int(noted, 16):08x}"
    noted = f"{checksum(path):08x}"
    with suppress(OSError):
        for folder in (note.parent.parent, note.parent):
            folder.mkdir(exist_ok=True)
        note.write_text(noted)
    return f"{ends} {noted}"


def has_changed(path: Path, stored: str, output_dir: Path) -> bool:
    """Whether a file differs from its digest. Before 0.3.0, that was of a large file's ends."""
    return stored != _ends_digest(path) and stored != content_digest(path, output_dir)


def dated_digest(path: Path) -> str:
    """What stood for a file in fingerprints before 0.3.0."""
    status, ends = path.stat(), _ends_digest(path)
    date = "" if path.suffix == ".gz" else status.st_mtime_ns
    return ends if status.st_size <= _READ_WHOLE else f"{ends} {date}"


def _ends_digest(path: Path) -> str:
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _READ_WHOLE:
            return hashlib.sha256(file.read()).hexdigest()
        ends = file.read(_END_BYTES)
        file.seek(-_END_BYTES, 2)
        return f"{hashlib.sha256(ends + file.read()).hexdigest()} {size}"


def array_digest(*arrays: Any) -> str:
    """A short digest of the values of some arrays."""
    return digest(*(hashlib.sha256(np.asarray(each).tobytes()).hexdigest() for each in arrays))
