"""The table of methods. Each module here defines ``METHOD``."""

from importlib import import_module

from bids_app.methods.method import Method

METHOD_NAMES = ("bvs", "gmrf", "hdp", "dlm")
DEFAULT_METHOD = "bvs"


def method_named(name: str) -> Method:
    """One entry of the table."""
    return import_module(f"{__name__}.{name}").METHOD
