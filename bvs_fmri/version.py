"""A version that changes with the code, for caches that would otherwise miss an upgrade."""

import hashlib
from functools import cache
from pathlib import Path

import bvs_core


@cache
def code_version() -> str:
    """The release number and a digest of the source of all that computes or writes results."""
    digest = hashlib.sha256()
    for package in ("bvs_core", "bvs_fmri", "bvs_interfaces"):
        for source in sorted((Path(__file__).parents[1] / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return f"{bvs_core.__version__}+{digest.hexdigest()[:12]}"
