"""The table of methods. Each module here defines ``METHOD``."""

from importlib import import_module

from bids_app.methods.method import Method
from bids_app.options.request import Request

METHOD_NAMES = ("bvs", "gmrf", "hdp", "dlm")
DEFAULT_METHOD = "bvs"


def method_named(name: str) -> Method:
    """One entry of the table."""
    return import_module(f"{__name__}.{name}").METHOD


def group_only_options(request: Request) -> list[str]:
    """The options that were typed and that only the group level of the chosen methods uses."""
    methods = [method_named(name) for name in request.methods]
    now = {name for method in methods for name in method.participant_options(request)}
    later = {name for method in methods for name in method.group_options(request)}
    return [name for name in request.given if name in later - now]
