"""Text and JSON files, in whichever encoding an editor or a spreadsheet saved them."""

import codecs
import json
import logging
import unicodedata
from pathlib import Path
from typing import Any

from bvs_core.errors import InputError, MissingDataError
from bvs_interfaces.files import limits

_LOGGER = logging.getLogger("bvs_fmri.files")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_BINARY_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")
_POINTER_STARTS = (b"/annex/objects/", b"version https://git-lfs")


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


def read_text(path: Path | str) -> str:
    """A file's text, with Unix line ends and composed accents."""
    path = require_content(path)
    limits.within_limit(
        path, path.stat().st_size, limits.TEXT_BYTES, "bytes", "Check that it is the right file."
    )
    raw = path.read_bytes()
    text = None if raw.startswith(_BINARY_STARTS) else _decode(raw, path)
    if text is None or "\0" in text:
        raise InputError(f"{path} is not a text file. Save it as plain UTF-8 text.")
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    return unicodedata.normalize("NFC", text.replace("\r", "\n").rstrip("\x1a"))


def read_json(path: Path | str) -> dict[str, Any]:
    """A JSON object."""

    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        content = dict(pairs)
        for key, value in pairs:
            if content[key] is not value and content[key] != value:
                raise InputError(f"{path} gives {key!r} two different values. Remove one.")
        return content

    try:
        content = json.loads(read_text(path), object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, is not valid JSON: {error.msg}. Correct it there."
        ) from error
    except RecursionError as error:
        raise InputError(
            f"{path} is nested too deeply. Check that it is the right file."
        ) from error
    if not isinstance(content, dict):
        raise InputError(f"{path} must hold one JSON object, in braces.")
    return content


def _decode(raw: bytes, path: Path) -> str | None:
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    # In UTF-16 without a mark, every other byte of plain letters is zero.
    start = raw[:64]
    if encoding == "utf-8" and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            return None
    _LOGGER.warning(
        "%s is not UTF-8 and was read as Windows-1252. If names look wrong, save it as UTF-8.", path
    )
    # Only the bytes that are not UTF-8 are replaced, in case the file mixes the two.
    return raw.decode("utf-8", "surrogateescape").translate(_WINDOWS_1252)
