"""The command lines of the jobs. Each level gets only the options that it uses."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any

from bids_app.command.parser import build_parser
from bids_app.methods import group_only_options, method_named
from bids_app.methods.method import Method
from bids_app.options.request import Request, flag

_SET_FOR_EACH_JOB = {"nprocs", "mem"}
_FIND_IMAGES = {"derivatives", "bids_filter_file"}


def participant_arguments(request: Request) -> list[str]:
    """All but the subjects' labels, the cores and the memory."""
    methods = [method_named(name) for name in request.methods]
    unused = [*group_only_options(request), "participant_label"]
    return _arguments(request, "participant", methods, unused)


def group_arguments(request: Request, methods: Sequence[Method]) -> list[str]:
    """All but the cores and the memory."""
    every = _options_of(request, map(method_named, request.methods))
    unused = every - _options_of(request, methods)
    if not any(method.group_level.makes_participants for method in methods):
        unused |= _FIND_IMAGES
    return _arguments(request, "group", methods, unused)


def _options_of(request: Request, methods: Iterable[Method]) -> set[str]:
    return {n for m in methods for n in m.participant_options(request) | m.group_options(request)}


def _arguments(
    request: Request, level: str, methods: Sequence[Method], unused: Collection[str]
) -> list[str]:
    words = [str(request.bids_dir), str(request.output_dir), level]
    words += ["--methods", *(method.name for method in methods), *["-v"] * request.verbosity]
    counts = {action.dest: action.nargs for action in build_parser()._actions}
    for name, value in request.given.items():
        if name not in unused and name not in _SET_FOR_EACH_JOB:
            words += _typed(name, value, counts[name])
    return words


def _typed(name: str, value: Any, count: int | str | None) -> Iterator[str]:
    """With ``=`` where possible, since a value may begin with a minus sign."""
    if count == 0:
        yield flag(name if value else f"no_{name}")
    elif isinstance(count, int):
        yield from (flag(name), *map(str, value))
    else:
        yield from (f"{flag(name)}={item}" for item in (value if count else [value]))
