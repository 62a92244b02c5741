"""Writable folders for numba's compiled kernels and matplotlib's list of fonts.

Both libraries read their variable as they are imported, and numba reads only from a folder that
it can also write to. So an image's read-only, ready-made caches are copied before use.
"""

import atexit
import os
import shutil
import tempfile
from collections.abc import Mapping
from functools import cache
from pathlib import Path

PRECOMPILED = "BVS_FMRI_PRECOMPILED"
"""The variable that names an image's folder with the sub-folders ``numba`` and ``matplotlib``."""


def cache_variables(environ: Mapping[str, str]) -> dict[str, str]:
    """The variables to set where the libraries' own folders will not do, unless already set."""
    precompiled = Path(environ[PRECOMPILED]) if environ.get(PRECOMPILED) else None
    home = Path(os.path.expanduser("~"))  # noqa: PTH111  Path.home() raises for an unknown uid.
    user_cache = Path(environ.get("XDG_CACHE_HOME") or home / ".cache")
    homeless = not _can_create(user_cache)
    variables = {}
    if precompiled or homeless:
        variables["NUMBA_CACHE_DIR"] = "numba"
    if precompiled or homeless or not _can_create(home / ".config"):
        variables["MPLCONFIGDIR"] = "matplotlib"
    variables = {name: folder for name, folder in variables.items() if not environ.get(name)}
    if not variables:
        return {}

    from bvs_fmri.version import code_version

    root = user_cache / "bvs-fmri" / code_version()
    if not _can_create(root):
        root = _temporary_folder()
    for folder in variables.values():
        if precompiled and not (root / folder).exists():
            _copy_whole(precompiled / folder, root / folder)
    return {name: str(root / folder) for name, folder in variables.items()}


def _can_create(folder: Path) -> bool:
    nearest = next(f for f in (folder, *folder.parents) if os.path.exists(f))  # noqa: PTH110
    return folder.is_absolute() and nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)


@cache
def _temporary_folder() -> Path:
    """A private folder that lasts as long as this process."""
    try:
        folder = tempfile.mkdtemp(prefix="bvs-fmri-")
    except FileNotFoundError:  # `docker run --read-only` leaves only /dev/shm writable.
        folder = tempfile.mkdtemp(prefix="bvs-fmri-", dir="/dev/shm")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _copy_whole(source: Path, destination: Path) -> None:
    """Jobs that start together never see half a copy. Without one, they compile."""
    partial = destination.with_name(f".{destination.name}-{os.urandom(4).hex()}")
    try:
        for file in filter(Path.is_file, source.rglob("*")):
            copy = partial / file.relative_to(source)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(file, copy)
        partial.rename(destination)
    except OSError:
        shutil.rmtree(partial, ignore_errors=True)
