"""Public functions hold their arguments to their annotations.

What can stand for the annotated type passes: a list or a table for an array, a table for a mapping
of its columns, any object with the fields of a dataclass. An array of numbers is never copied.
"""

import inspect
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache, wraps
from numbers import Real
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError

_Target = TypeVar("_Target", bound=Callable[..., Any])
_Sizes = dict[str, tuple[int, str]]  # Each axis's length, and the argument that set it.
_ARRAYS = (Floats, Ints, Bools)
_WANTED: dict[Any, str] = {
    **dict.fromkeys(_ARRAYS, "an array of numbers (of an image, its get_fdata())"),
    **dict.fromkeys((Sequence, Iterable, tuple, list), "a list"),
    **{Mapping: "a dict", Callable: "a function", NoneType: "None"},
    **{int: "a whole number", float: "a number", str: "text"},
}
_hints = cache(get_type_hints)


def checked(*, gaps: bool = False, **shapes: str) -> Callable[[_Target], _Target]:
    """Make a function or a dataclass raise :class:`InputError` for a wrong argument.

    ``shapes`` name an argument's axes, as in ``estimates="subjects voxels"``. Axes of one name must
    be equally long, ``_`` has any length, and ``...`` is any further axes. A list's first axis is
    its items. With ``gaps``, any argument may be None.
    """

    def decorate(target: Any) -> Any:
        function = target.__init__ if inspect.isclass(target) else target
        signature = inspect.signature(function)

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            bound, sizes = signature.bind(*args, **kwargs), _Sizes()
            for name, value in bound.arguments.items():
                # Only a seed's text counts, so anything will do.
                if name in _hints(target) and name != "seed" and not (gaps and value is None):
                    axes = shapes.get(name, "...").split()
                    bound.arguments[name] = _accept(name, value, _hints(target)[name], axes, sizes)
            return function(*bound.args, **bound.kwargs)

        if function is target:
            return call
        target.__init__ = call
        return target

    return decorate


def _accept(name: str, value: Any, hint: Any, axes: list[str], sizes: _Sizes) -> Any:
    """The value as the first of the hint's types that it can stand for."""
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
    is_empty = isinstance(value, list | tuple | dict) and not value and options[0] not in _ARRAYS
    if NoneType in options and (value is None or is_empty):
        return value
    for option in sorted(options, key=lambda each: each not in _ARRAYS):
        if (accepted := _convert(name, value, option, axes, sizes)) is not None or option is Any:
            return accepted
    kinds = [each if each in _ARRAYS else get_origin(each) or each for each in options]
    wanted = " or ".join(_WANTED.get(kind) or f"a {kind.__name__}" for kind in kinds)
    given = repr(value) if isinstance(value, str | Real | None) else f"a {type(value).__name__}"
    raise InputError(f"{name} is {given}. Give {wanted}.")


def _convert(name: str, value: Any, hint: Any, axes: list[str], sizes: _Sizes) -> Any:
    """The value as one type, or None if it cannot stand for it."""
    kind, inner = get_origin(hint) or hint, get_args(hint)
    if hint in (*_ARRAYS, int, float):
        array = _numbers(value)
        if hint in _ARRAYS and array is not None:
            _agree(name, array.shape, axes, sizes)
            return array.astype(bool, copy=False) if hint == Bools else array
        if array is None or array.ndim or (hint is int and array % 1):
            return None
        return int(array) if hint is int else value
    if kind in (Mapping, dict) and hasattr(value, "items"):
        if len(set(value.keys())) < len(value.keys()):
            raise InputError(f"{name} has the same name twice. Give each column its own.")
        return {k: _accept(f"{name}[{k!r}]", v, inner[1], axes, sizes) for k, v in value.items()}
    if kind in (Sequence, Iterable, tuple, list):
        is_text = isinstance(value, str) or hasattr(value, "columns")  # A table gives its names.
        has_items = isinstance(value, Iterable | Sized) and np.iterable(value)
        if not has_items or (is_text and inner[0] is not str):
            return None
        rest = axes[1:] or ["..."]
        items = (_accept(f"{name}[{i}]", v, inner[0], rest, sizes) for i, v in enumerate(value))
        if kind is Iterable and not isinstance(value, list | tuple | np.ndarray):
            return items if isinstance(value, Iterator) else value  # These are read on demand.
        accepted = tuple(items) if isinstance(value, tuple) else list(items)
        _agree(name, (len(accepted),), axes[:1], sizes)
        return accepted
    if is_dataclass(kind) and all(hasattr(value, field.name) for field in fields(kind)):
        return hint() if value is hint else value
    # What lacks only keyword-only fields, as an estimate's null_source is, gets their defaults.
    needed = (
        [field.name for field in fields(kind) if not field.kw_only] if is_dataclass(kind) else []
    )
    if needed and all(hasattr(value, each) for each in needed):
        return hint(*(getattr(value, each) for each in needed))
    is_label = kind is str and isinstance(value, Real)
    return value if kind in (Any, bool) or is_label or isinstance(value, kind) else None


def _numbers(value: Any) -> Any:
    with suppress(TypeError, ValueError):
        array = np.asanyarray(value)
        if value is not None and not isinstance(value, str):
            return array if array.dtype.kind in "biuf" else array.astype(float)
    return None


def _agree(name: str, shape: tuple[int, ...], axes: list[str], sizes: _Sizes) -> None:
    named = [axis for axis in axes if axis != "..."]
    if len(shape) < len(named) or (len(shape) > len(named) and named == axes):
        raise InputError(f"{name} has the shape {shape}. Give it the shape ({', '.join(axes)}).")
    for axis, length in zip(named, shape, strict=False):
        expected, source = sizes.setdefault(axis, (length, name))
        if length != expected and axis != "_":
            raise InputError(
                f"{name} has {length} {axis}, but {source} has {expected}. Give both the same."
            )
