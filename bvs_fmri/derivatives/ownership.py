"""What may be written where: never into an input, and never over a file that is not ours."""

import errno
import os
import re
import zlib
from collections.abc import Collection, Iterable
from pathlib import Path

from bvs_core.errors import InputError, listing
from bvs_fmri.derivatives.dataset import is_ours
from bvs_fmri.files.names import sidecar_of
from bvs_fmri.files.text import read_json

_REPORT_TITLE = b"| bvs-fmri</title>"
_OPENING = b'<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
_SEAL = re.compile(rb'<meta name="bvs-fmri-checksum" content="\w{8}">\n')


def require_outside(folder: Path, role: str, datasets: Iterable[Path | str]) -> None:
    """Refuse a folder inside an input dataset, unless it is among that dataset's derivatives."""
    folder = folder.resolve()
    for root in (Path(dataset).resolve() for dataset in datasets):
        if not folder.is_relative_to(root):
            continue
        parts = folder.relative_to(root).parts
        if parts and not parts[0].startswith("sub-"):
            # Results that an earlier release wrote elsewhere in the dataset stay usable.
            above = (root.joinpath(*parts[:depth]) for depth in range(1, len(parts) + 1))
            if "derivatives" in (root.name, parts[0]) or any(map(is_ours, above)):
                continue
        raise InputError(
            f"{role} {folder} is within the input dataset {root}, which is never written to. "
            "Choose a folder outside it, or a new one under the raw dataset's derivatives."
        )


def require_own_report(path: Path) -> None:
    """Refuse to replace another tool's report."""
    if os.path.lexists(path):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(1000).rstrip(b"\0")
            # An interrupted copy may leave nothing, zeros, or too little to hold the title.
            is_stump = b"</title>" not in head and _OPENING.startswith(head[: len(_OPENING)])
            if is_stump or _REPORT_TITLE in head or _SEAL.search(head):
                return
        raise _in_the_way([path])


def sealed(page: bytes) -> bytes:
    """A report with a checksum of its own content, which shows later whether it was changed."""
    page = _SEAL.sub(b"", page, count=1)
    seal = b'<meta name="bvs-fmri-checksum" content="%08x">\n' % zlib.crc32(page)
    return page.replace(b"<title>", seal + b"<title>", 1)


def is_report_sound(path: Path) -> bool:
    """Whether a report is there as it was written. Before 0.3.0, they had no checksum."""
    page = path.read_bytes() if path.is_file() else b""
    return page == sealed(page) if _SEAL.search(page) else page.rstrip().endswith(b"</html>")


def unlisted_results(output_dir: Path, files: Iterable[str], listed: Collection[str]) -> list[str]:
    """The files that exist already and that no record lists. They must be ours all the same.

    Results outlive a record that was deleted. Their sidecars show that they are ours, and then so
    are the pictures that would be published with them.
    """
    present = [file for file in files if file not in listed and os.path.lexists(output_dir / file)]
    ours = [file for file in present if _has_our_sidecar(output_dir / file)]
    if ours:
        ours += [file for file in present if Path(file).parent.name == "figures"]
    if foreign := [output_dir / file for file in present if file not in ours]:
        raise _in_the_way(foreign)
    return ours


def require_places(paths: Iterable[Path]) -> None:
    """Refuse a file whose name is too long, or whose folder cannot be made or written to."""
    for path in paths:
        existing = next(folder for folder in path.parents if os.path.lexists(folder))
        if not existing.is_dir():
            raise _in_the_way([existing])
        longest = os.pathconf(existing, "PC_NAME_MAX")
        if len(os.fsencode(path.name)) > longest:
            raise InputError(
                f"{path} has a longer name than the {longest} bytes that its file system allows. "
                "Give the contrast a shorter name."
            )
        if path.is_dir():
            raise _in_the_way([path])
        if not os.access(existing, os.W_OK | os.X_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), str(existing))


def _has_our_sidecar(path: Path) -> bool:
    try:
        return "OutputFormatVersion" in read_json(sidecar_of(str(path)))
    except InputError:
        return False


def _in_the_way(paths: Iterable[Path]) -> InputError:
    return InputError(
        f"bvs-fmri did not write {listing(paths)}, and needs that name for its results. Move it "
        "away, or choose another output folder."
    )
