"""Text and JSON files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import json
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError, InputWarning, MissingDataError
from bvs_fmri.files import limits

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_BINARY_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_POINTER_STARTS = (b"/annex/objects/", b"version https://git-lfs")
_WRONG_FILE = "Check that it is the right file."
_NOT_UTF_8 = "is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8."


def require_content(path: Path | str) -> Path:
    """The path of a file whose content is there to be read."""
    path = Path(path)
    unfetched = (
        f"{path} is a link to content that has not been fetched. "
        "Run 'datalad get' or 'git annex get' on it."
    )
    if path.is_symlink() and not path.exists():
        raise MissingDataError(unfetched)
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(
            f"{path} cannot be read: {error.strerror}. Check the path and its permissions."
        ) from error
    if start.startswith(_POINTER_STARTS):
        raise MissingDataError(unfetched)
    if not start:
        raise InputError(f"{path} is empty. Copy or create it again.")
    return path


def read_lines(path: Path | str, longest: int = limits.LINE_CHARACTERS) -> Iterator[str]:
    """A file's lines in turn, with Unix line ends and composed accents."""
    path = require_content(path)
    limits.within_limit(path, path.stat().st_size, limits.TEXT_BYTES, "bytes", _WRONG_FILE)
    with path.open("rb") as file:
        start = file.read(64)
    not_text = InputError(f"{path} is not a text file. Save it as plain UTF-8 text.")
    if start.startswith(_BINARY_STARTS):
        raise not_text
    encoding, warned = _encoding(start), False
    # Only the bytes that are not UTF-8 are replaced, in case the file mixes two encodings.
    errors = "surrogateescape" if encoding == "utf-8" else "strict"
    try:
        with path.open(encoding=encoding, errors=errors, newline="") as text:
            previous = ""
            while line := text.readline(longest + 1):
                if len(line) > longest:
                    raise InputError(
                        f"{path} has too long a line; the limit is {longest:,} characters. "
                        f"{_WRONG_FILE}"
                    )
                if "\0" in line:
                    raise not_text
                # A file that was converted for Windows twice ends its lines in \r\r\n.
                is_rest_of_end, previous = line == "\r\n" and previous.endswith("\r"), line
                if not line.isascii():
                    mended = line.translate(_WINDOWS_1252)
                    if mended != line and not warned:
                        InputWarning.issue(f"{path.name} {_NOT_UTF_8}")
                        warned = True
                    line = unicodedata.normalize("NFC", mended.replace("\ufeff", ""))
                if not is_rest_of_end:
                    yield line.rstrip("\r\n\x1a") + "\n"
    except UnicodeError as error:
        raise not_text from error


def read_text(path: Path | str, most_bytes: int = limits.JSON_BYTES) -> str:
    """The text of JSON or YAML. Its size is limited, since it takes far more memory once parsed."""
    size = require_content(path).stat().st_size
    limits.within_limit(path, size, most_bytes, "bytes", _WRONG_FILE)
    return "".join(read_lines(path, size))


def read_json(path: Path | str, most_bytes: int = limits.JSON_BYTES) -> dict[str, Any]:
    """A JSON object."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        for key, value in pairs:
            if content[key] is not value and content[key] != value:
                raise InputError(f"{path} gives {key!r} two different values. Remove one.")
        return content

    try:
        content = json.loads(read_text(path, most_bytes), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, is not valid JSON: {error.msg}. Correct it there."
        ) from error
    except InputError:
        raise
    except (RecursionError, ValueError) as error:
        raise InputError(
            f"{path} is nested too deeply, or has a number that is too long. {_WRONG_FILE}"
        ) from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, in braces.")
    return content


def _encoding(start: bytes) -> str:
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16 without a mark, every other byte of plain letters is zero.
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8"
