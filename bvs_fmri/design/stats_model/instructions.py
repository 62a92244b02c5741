"""A node's transformations, checked before any data is read.

Only the keys that are listed here are accepted, each with its type, so that pybids is never handed
a name, a query or an argument that it could run.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bvs_core.errors import InputError, listing
from bvs_fmri.design.stats_model.schema import Json, listed
from bvs_fmri.problems import Problems
from bvs_fmri.subjects.expressions import Expression, numbers

_Kind = tuple[str, Callable[[Any], bool]]
"""What a value must be: in words, and as a test."""


def _one_of(*choices: Any) -> _Kind:
    return f"one of {listing(choices)}", lambda value: value in choices


def _is_plain(value: Any) -> bool:
    return isinstance(value, str | int | float)


_TEXT: _Kind = "text", lambda value: isinstance(value, str)
_NUMBER: _Kind = "a number", lambda value: isinstance(value, int | float) and abs(value) < 1e15
_SWITCH: _Kind = "true or false, without quotes", lambda value: value in (True, False)
_PAIRS: _Kind = (
    'an object of old and new values, such as {"old": "new"}, and not of a "key" and a "value"',
    lambda value: (
        isinstance(value, dict)
        and all(map(_is_plain, value.values()))
        and not {"key", "value"} <= set(map(str.lower, map(str, value)))
    ),
)
_EVENT_PART = _one_of("amplitude", "value", "onset", "duration")
_EDGE_MODES = ("nearest", "reflect", "constant", "mirror", "wrap")
_NAMING = {"Input": _TEXT, "Output": _TEXT, "OutputPrefix": _TEXT, "OutputSuffix": _TEXT}
_OWN_KEYS: dict[str, dict[str, _Kind]] = {
    **{name: {} for name in ("And", "Or", "Not", "Product", "Copy", "Rename", "Demean", "DropNA")},
    **{"Delete": {}, "Select": {}},
    "Assign": {"Target": _TEXT, "InputAttr": _EVENT_PART, "TargetAttr": _EVENT_PART},
    "Convolve": {"Model": _TEXT, "Derivative": _SWITCH, "Dispersion": _SWITCH},
    "Factor": {
        "Constraint": _one_of("none", "drop_one", "mean_zero"),
        "RefLevel": ("text or a number", _is_plain),
        "Sep": _TEXT,
    },
    "Filter": {"Query": _TEXT, "By": _TEXT},
    "Lag": {
        "Shift": _NUMBER,
        "Order": _one_of(*range(6)),
        "Mode": _one_of(*_EDGE_MODES, "grid-constant", "grid-mirror", "grid-wrap"),
        "Constant": _NUMBER,
        "Difference": _SWITCH,
    },
    "Orthogonalize": {"Other": _TEXT},
    "Replace": {"Replace": _PAIRS, "Attribute": _one_of("value", "onset", "duration")},
    "Scale": {
        "Demean": _SWITCH,
        "Rescale": _SWITCH,
        "ReplaceNa": _one_of("before", "after", "off"),
    },
    "Split": {"By": _TEXT},
    "Sum": {"Weights": _NUMBER},
    "Threshold": {"Threshold": _NUMBER, "Binarize": _SWITCH, "Above": _SWITCH, "Signed": _SWITCH},
}
COMBINING = ("And", "Or", "Product", "Sum")
_WITHOUT_OUTPUT = ("Delete", "Factor", "Select", "Split")
_REQUIRED = {"Assign": "Target", "Filter": "Query", "Replace": "Replace", "Split": "By"}
_NULLABLE = (*_NAMING, "By", "RefLevel", "ReplaceNa", "Weights", "Derivative", "Dispersion")
_MOST_INSTRUCTIONS = 1_000


def read_instructions(node: Json, problems: Problems) -> list[Json]:
    """A node's transformations. Each that is not supported is noted and left out."""
    given, instructions = node.get("Transformations", {}).get("Instructions", []), []
    if len(given) > _MOST_INSTRUCTIONS:
        raise InputError(f"it has over {_MOST_INSTRUCTIONS:,} transformations. Use wildcards.")
    for instruction in given:
        with problems.noting():
            instructions.append(checked_instruction(instruction))
    return instructions


def checked_instruction(instruction: Any) -> Json:
    """An instruction with its keys spelt one way, without those that ask for nothing."""
    if not (isinstance(instruction, dict) and isinstance(instruction.get("Name"), str)):
        raise InputError(f"the transformation {instruction!r} has no Name. Give it one.")
    name = instruction["Name"]
    if name not in _OWN_KEYS:
        raise InputError(
            f"the transformation {name} is not supported. These are: {listing(sorted(_OWN_KEYS))}."
        )
    kinds = {"Input": _TEXT} if name in _WITHOUT_OUTPUT else _NAMING
    kinds = ({"Input": _TEXT, "Output": _TEXT} if name == "Convolve" else kinds) | _OWN_KEYS[name]
    # pybids takes ReplaceNa, ReplaceNA and replace_na alike.
    spellings = {key.lower(): key for key in kinds}
    checked = {"Name": name}
    for written, value in instruction.items():
        key = spellings.get(written.replace("_", "").lower())
        if written == "Name" or (written.lower(), value) == ("dense", False):
            continue
        if value is None and (key is None or key in _NULLABLE):
            continue
        if key is None or key in checked:
            raise InputError(
                f"{written}, in {name}, is not supported or is repeated. Remove it. The keys of "
                f"{name} are: {listing(kinds)}."
            )
        if value is None or not all(map(kinds[key][1], listed(value))):
            raise InputError(f"{key}, in {name}, must be {kinds[key][0]}. Correct it.")
        checked[key] = value
    for key in ("Input", _REQUIRED.get(name, "Input")):
        if not checked.get(key):
            raise InputError(f"the transformation {name} has no {key}. Give it one.")
    if name in COMBINING and len(listed(checked.get("Output"))) != 1:
        raise InputError(f"the transformation {name} needs one Output. Correct it.")
    for query in listed(checked.get("Query")):
        parse_query(query, [*listed(checked["Input"]), *listed(checked.get("By"))])
    return checked


def parse_query(query: str, names: Sequence[str]) -> Expression:
    """The ``Query`` of a ``Filter``. The ``names`` need no backticks in it."""
    try:
        return Expression(query, {"abs": lambda values: np.abs(numbers(values))}, known=names)
    except InputError as error:
        raise InputError(
            f"the Query {query[:200]!r} of Filter cannot be read: {error}. Write a comparison, "
            "such as rt > 0.2 and hand == 'left'."
        ) from error
