"""Our own tables, JSON and arrays. Stored formats carry a name and a version, never a pickle."""

import csv
import json
import math
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.errors import InputError
from bvs_fmri.files import limits
from bvs_fmri.files.table import FORMULA_STARTS, Table, TableSource, unescaped
from bvs_fmri.files.text import read_json, read_lines


def write_json(path: Path, content: Mapping[str, Any]) -> Path:
    """Write standard JSON. numpy values become plain ones, and what is not finite becomes null."""
    text = json.dumps(_plain(content), indent=2, ensure_ascii=False, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")
    return path


def write_table(path: Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Path:
    """Write a BIDS TSV. Text that a spreadsheet would run as a formula gets a leading quote."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        writer.writerows([_cell(value) for value in row] for row in (header, *rows))
    return path


def as_written(name: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Table:
    """The table that :func:`write_table` and :func:`read_own_table` would make of these rows."""
    return Table.of_values(name, header, [[unescaped(_cell(v)) for v in row] for row in rows])


def read_own_table(path: TableSource) -> Table:
    """Read what :func:`write_table` wrote. Nothing is guessed, trimmed or skipped."""
    if isinstance(path, Table):
        return path
    try:
        cells = csv.reader(read_lines(path), delimiter="\t", strict=True)
        header, *rows = [list(map(unescaped, row)) for row in cells]
        if any(len(row) != len(header) for row in rows):
            raise csv.Error("its rows differ in length")
    except csv.Error as error:
        raise damaged(path, error) from error
    return Table(Path(path), tuple(header), rows, range(2, len(rows) + 2))


def damaged(path: Path | str, reason: object) -> InputError:
    """The error for a file of ours that is not as it was written."""
    return InputError(f"{path} is damaged ({reason}). Delete it and run again.")


def stamp(kind: str, version: int) -> dict[str, Any]:
    """The keys that name one of our formats."""
    return {"Format": f"bvs-fmri {kind}", "FormatVersion": version}


def read_stamped(path: Path | str, kind: str, version: int) -> dict[str, Any]:
    """Read JSON in one of our formats, of this version or an earlier one."""
    return _checked(read_json(path, limits.TEXT_BYTES), path, kind, version)


def save_arrays(
    path: Path,
    kind: str,
    version: int,
    metadata: Mapping[str, Any],
    arrays: Mapping[str, Any],
    *,
    compress: bool = False,
) -> Path:
    """Write named arrays and JSON metadata as one ``.npz`` file."""
    header = json.dumps(_plain({**stamp(kind, version), **metadata})).encode()
    method = zipfile.ZIP_DEFLATED if compress else zipfile.ZIP_STORED
    # numpy's own savez_compressed takes several times as long, for files a little smaller.
    with zipfile.ZipFile(path, "w", method, compresslevel=1) as archive:
        for name, values in {"metadata": np.frombuffer(header, np.uint8), **arrays}.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.save(file, values, allow_pickle=False)
    return path


def load_arrays(
    path: Path | str,
    kind: str,
    version: int,
    names: Sequence[str] | None = None,
    without: Sequence[str] = (),
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The metadata and the arrays (those named, or all but some) that :func:`save_arrays` wrote."""
    try:
        with Path(path).open("rb") as file, np.load(file, allow_pickle=False) as stored:
            metadata = _checked(json.loads(stored["metadata"].tobytes()), path, kind, version)
            wanted = (
                [n for n in stored if n not in ("metadata", *without)] if names is None else names
            )
            return metadata, {name: stored[name] for name in wanted}
    except InputError:
        raise
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
        raise damaged(path, f"it cannot be read as a {kind} file: {error}") from error


def _checked(content: dict[str, Any], path: Path | str, kind: str, version: int) -> dict[str, Any]:
    found = content.get("FormatVersion")
    if content.get("Format") != stamp(kind, version)["Format"] or not isinstance(found, int):
        raise InputError(f"{path} is not a {kind} file of bvs-fmri. Check the path.")
    if found > version:
        raise InputError(
            f"{path} has format version {found}, and this release reads up to {version}. "
            "Upgrade bvs-fmri."
        )
    return content


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _cell(value: Any) -> str:
    value = _plain(value)
    if value is None:
        return "n/a"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return f"'{value}" if value.startswith(FORMULA_STARTS) else value
    return f"{value:.8g}" if isinstance(value, float) else str(value)
