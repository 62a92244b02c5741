"""A version that changes with the code, for caches that would otherwise miss an upgrade."""

import hashlib
from functools import cache
from pathlib import Path

import bvs_core


@cache
def code_version() -> str:
    """The release number and a digest of the core's and the interfaces' source."""
    digest = hashlib.sha256()
    for package in (Path(bvs_core.__file__).parent, Path(__file__).parents[1]):
        for source in sorted(package.rglob("*.py")):
            digest.update(source.read_bytes())
    return f"{bvs_core.__version__}+{digest.hexdigest()[:12]}"
