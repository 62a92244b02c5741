"""Settings that describe themselves.

A setting's type, default, bounds and help text are written once, on a frozen dataclass. The
command line, the nipype traits, the sidecars and the options page are all made from that.
"""

import math
import types
import typing
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cache
from numbers import Integral, Real
from typing import Any

from bvs_core.errors import InputError, listing

# Limits that several methods share. All lie well above real use.
MOST_CHAINS = 256
MOST_DRAWS = 100_000
_CEILINGS = {int: 10_000_000, float: 1e30}


class Unset(float):
    """The default of a number whose meaning depends on whether the user gave it.

    A program that reads the setting sees an ordinary number. A fit can tell it from the same
    number given by the user, and may use a value that suits its model better.
    """


def given(value: float | None) -> float | None:
    """A setting's value if the user gave one, and otherwise None."""
    return None if isinstance(value, Unset) else value


def option(
    default: Any,
    help: str,
    *,
    choices: Sequence[Any] = (),
    at_least: float | None = None,
    above: float | None = None,
    at_most: float | None = None,
    below: float | None = None,
    metavar: str | tuple[str, ...] | None = None,
) -> Any:
    """Declare a field of a :class:`Settings` class.

    The field's type is ``bool``, ``int``, ``float`` or ``str``, a tuple of one of these, or any
    of those ``| None``.

    Parameters
    ----------
    default
        The value when none is given.
    help : str
        What the setting means, as the help of the command and of the interfaces shows it.
    choices : sequence, optional
        The only values that are allowed.
    at_least, above, at_most, below : float, optional
        Bounds on the value, or on each value of a tuple. Without an upper one, a whole number
        may be at most ten million, and any other number 1e30.
    metavar : str or tuple of str, optional
        What usage messages call the value, or each value of a tuple.

    Returns
    -------
    dataclasses.Field
        The field, with this description as its metadata.
    """
    bounds = {"at least": at_least, "above": above, "at most": at_most, "below": below}
    described = {
        "help": help,
        "choices": tuple(choices),
        "bounds": {word: bound for word, bound in bounds.items() if bound is not None},
        "metavar": metavar,
    }
    return field(default=default, metadata=described)


@dataclass(frozen=True)
class Option:
    """One field of a settings class.

    Attributes
    ----------
    name : str
        The field's name.
    kind : type
        The type of the value, or of each value of a tuple.
    count : int or None
        1 for a single value, the length of a tuple, or None for a tuple of any length.
    optional : bool
        Whether the value may be None.
    default, help, choices, metavar
        As given to :func:`option`.
    bounds : dict
        The limits, under the keys "at least", "above", "at most" and "below".
    """

    name: str
    kind: type
    count: int | None
    optional: bool
    default: Any
    help: str
    choices: tuple[Any, ...]
    bounds: dict[str, float]
    metavar: str | tuple[str, ...] | None

    def checked(self, value: Any) -> Any:
        """Return the value as its declared type, or raise :class:`InputError`."""
        if value is None and self.optional:
            return self.default if isinstance(self.default, Unset) else None
        if isinstance(value, Unset) and isinstance(self.default, Unset) and value == self.default:
            return value
        if self.count == 1:
            return self._checked_item(value)
        items = (
            tuple(value) if isinstance(value, Iterable) and not isinstance(value, str) else (value,)
        )
        if self.count is not None and len(items) != self.count:
            raise InputError(f"{self.name} takes {self.count} values, not {len(items)}.")
        return tuple(self._checked_item(item) for item in items)

    def _checked_item(self, item: Any) -> Any:
        # Any real number will do for a float, and any whole number, numpy's included, for an int.
        accepted: Any = {float: Real, int: Integral}.get(self.kind, self.kind)
        if not isinstance(item, accepted):
            raise InputError(f"{self.name} must be of type {self.kind.__name__}, not {item!r}.")
        item = self.kind(item)
        if self.kind is float and not math.isfinite(item):
            raise InputError(f"{self.name} must be a finite number, not {item}.")
        if self.choices and item not in self.choices:
            raise InputError(f"{self.name} must be one of {listing(self.choices)}, not {item!r}.")
        for word, bound in self.bounds.items():
            holds = {
                "at least": item >= bound,
                "above": item > bound,
                "at most": item <= bound,
                "below": item < bound,
            }
            if not holds[word]:
                raise InputError(f"{self.name} must be {word} {bound:,}, not {item:,}.")
        return item


def options_of(settings_class: type) -> tuple[Option, ...]:
    """Describe every field of a settings class."""
    return _options_of(settings_class)


@cache
def _options_of(settings_class: type) -> tuple[Option, ...]:
    hints = typing.get_type_hints(settings_class)
    described = []
    for declared in fields(settings_class):
        hint = hints[declared.name]
        optional = isinstance(hint, types.UnionType)
        if optional:
            (hint,) = (member for member in typing.get_args(hint) if member is not types.NoneType)
        count: int | None = 1
        if typing.get_origin(hint) is tuple:
            members = typing.get_args(hint)
            hint = members[0]
            count = None if members[-1] is Ellipsis else len(members)
        own = dict(declared.metadata)
        if hint in _CEILINGS and not own["choices"] and "below" not in own["bounds"]:
            own["bounds"] = {"at most": _CEILINGS[hint], **own["bounds"]}
        described.append(Option(declared.name, hint, count, optional, declared.default, **own))
    return tuple(described)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of all settings: checks each field against its declaration.

    Settings are equal if they act alike, so an :class:`Unset` default differs from its number.
    """

    def __init_subclass__(cls) -> None:
        # Otherwise @dataclass would give each subclass methods that compare the plain numbers.
        for name in {"__eq__", "__hash__"} - vars(cls).keys():
            setattr(cls, name, getattr(cls, name))

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self):
            return NotImplemented
        return self.as_saved() == other.as_saved()

    def __hash__(self) -> int:
        return hash(tuple(self.as_saved().items()))

    def __post_init__(self) -> None:
        for described in options_of(type(self)):
            value = described.checked(getattr(self, described.name))
            object.__setattr__(self, described.name, value)

    def as_dict(self) -> dict[str, Any]:
        """The settings as plain values.

        Returns
        -------
        dict
            Each field's value, under the field's name.
        """
        return asdict(self)

    def as_saved(self) -> dict[str, Any]:
        """The settings as JSON can hold them, so that ``cls(**saved)`` gives them back.

        Returns
        -------
        dict
            As from :meth:`as_dict`, without the fields whose default is left to the fit.
        """
        values = self.as_dict()
        return {name: value for name, value in values.items() if not isinstance(value, Unset)}
