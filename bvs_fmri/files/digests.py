"""Digests of input files, which are quick to make even for large images."""

import hashlib
import json
from pathlib import Path
from typing import Any

import numpy as np

_READ_WHOLE = 8_000_000
_END_BYTES = 65_536


def digest(*values: Any) -> str:
    """A short digest of values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def content_digest(path: Path) -> str:
    """A digest of a small file's content, or of a large file's two ends and its size."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if size <= _READ_WHOLE:
            return hashlib.sha256(file.read()).hexdigest()
        ends = file.read(_END_BYTES)
        file.seek(-_END_BYTES, 2)
        return f"{hashlib.sha256(ends + file.read()).hexdigest()} {size}"


def change_digest(path: Path) -> str:
    """A digest that changes whenever the file does, and sometimes when it is only copied."""
    status = path.stat()
    if status.st_size <= _READ_WHOLE:
        return content_digest(path)
    # gzip ends with a checksum of all its content. Other large files need their date.
    return f"{content_digest(path)} {'' if path.suffix == '.gz' else status.st_mtime_ns}"


def array_digest(*arrays: Any) -> str:
    """A short digest of the values of some arrays."""
    return digest(*(hashlib.sha256(np.asarray(each).tobytes()).hexdigest() for each in arrays))
