"""The table of methods. Each module here defines ``METHOD``."""

from importlib import import_module
from importlib.util import find_spec

from bids_app.methods.method import Method

METHOD_NAMES = tuple(
    name for name in ("bvs", "gmrf", "hdp", "dlm") if find_spec(f"{__name__}.{name}")
)
DEFAULT_METHOD = "bvs"


def method_named(name: str) -> Method:
    """One entry of the table."""
    return import_module(f"{__name__}.{name}").METHOD
