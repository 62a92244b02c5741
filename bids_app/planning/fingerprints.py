"""Digests of inputs and options, which tell whether saved results are still up to date.

They leave out folders, so that a dataset may move or be mounted elsewhere.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from bvs_interfaces.derivatives.records import read_records
from bvs_interfaces.files.names import top_folder_of

SHARED_DIGESTS = ("inputs", "first-level")
"""What the fingerprints of all steps of a participant analysis have in common."""

_READ_WHOLE = 8_000_000
_END_BYTES = 65_536


def digest(*values: Any) -> str:
    """A short digest of values that JSON can hold."""
    return hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()[:16]


def files_digest(paths: Iterable[Path]) -> str:
    """A digest of files' names and content."""
    return digest(*((path.name, _content(path)) for path in paths))


def is_up_to_date(
    output_dir: Path, entities: Mapping[str, str], fingerprints: Mapping[str, Mapping[str, str]]
) -> bool:
    """Whether each step has intact results with exactly its fingerprint."""
    saved = {
        record.step: record.fingerprint
        for record in read_records(output_dir, top_folder_of(entities))
        if record.entities == entities and record.is_intact(output_dir)
    }
    return all(saved.get(step) == fingerprint for step, fingerprint in fingerprints.items())


def _content(path: Path) -> str:
    status = path.stat()
    with path.open("rb") as file:
        if status.st_size <= _READ_WHOLE:
            return hashlib.sha256(file.read()).hexdigest()
        ends = file.read(_END_BYTES)
        file.seek(-_END_BYTES, 2)
        ends += file.read()
    # gzip ends with a checksum of all its content. Other large files need their date.
    date = "" if path.suffix == ".gz" else status.st_mtime_ns
    return f"{hashlib.sha256(ends).hexdigest()} {status.st_size} {date}"
