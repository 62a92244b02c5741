"""A model file, validated with bsmschema, and the keys that nodes of all levels share."""

import math
from collections.abc import Iterator, Sequence
from copy import deepcopy
from fnmatch import fnmatchcase
from typing import Any

from bsmschema.models import BIDSStatsModel
from pydantic import BaseModel, ValidationError

from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_fmri.problems import Problems

Json = dict[str, Any]
"""A part of a model, under the specification's own keys."""

_FREE_TEXT = {"Description", "$schema"}


def validated(content: Json, source: str) -> Json:
    """The model without its descriptions, or an error with a line for each fault."""
    try:
        content = _with_shorthand_spelt_out(deepcopy(content))
        model = BIDSStatsModel.model_validate(content)
    except RecursionError:
        lines = ["It is nested too deeply"]
    except ValidationError as error:
        # A value that fits no member of a union is reported once for each.
        faults = {_place(fault["loc"], content): fault["msg"] for fault in reversed(error.errors())}
        lines = [f"{place}: {message}" for place, message in reversed(faults.items())]
    else:
        lines = [f"{place} is not a known key" for place in _unknown_keys(model, content, "")]
    if lines:
        raise InputError(
            "\n".join(f"{source} is not a valid BIDS Stats Model. {line}." for line in lines)
        )
    return _without_descriptions(model)


def unsupported_options(options: Json) -> list[str]:
    """A message for each of ``Model.Options``."""
    return [
        f"the option {name} is not supported. Remove it."
        for name, value in options.items()
        if (name, value) != ("Aggregate", "none")
    ]


def with_intercept(names: list[Any], intercept: str) -> list[str]:
    """Columns, with one name for the two ways in which a model may write the intercept."""
    return [intercept if name in (1, "intercept") else name for name in names]


def read_contrasts(
    node: Json, intercept: str, problems: Problems
) -> tuple[list[Contrast], list[str] | None]:
    """A node's ``Contrasts``, and the columns of its ``DummyContrasts``: None if it maps all."""
    contrasts = []
    for content in node.get("Contrasts", []):
        with problems.noting():
            contrasts.append(_contrast(content, intercept))
    dummy = node.get("DummyContrasts", {"Contrasts": [], "Test": "t"})
    if dummy["Test"] == "F":
        problems.errors.append(
            "DummyContrasts with the F test are not supported. Use t, which is two-sided here."
        )
    if not node.get("Contrasts") and dummy.get("Contrasts") == []:
        problems.errors.append("there is nothing to map. Add Contrasts or DummyContrasts.")
    dummies = with_intercept(dummy["Contrasts"], intercept) if "Contrasts" in dummy else None
    return contrasts, dummies


def _contrast(content: Json, intercept: str) -> Contrast:
    name, weights = content["Name"], content["Weights"]
    conditions = with_intercept(content["ConditionList"], intercept)
    nested = bool(weights) and all(isinstance(row, list) for row in weights)
    rows = [_row(name, conditions, row) for row in (weights if nested else [weights])]
    if content["Test"] == "F":
        return Contrast(name, {}, rows=rows)
    if len(rows) > 1:
        raise InputError(
            f"the contrast {name!r} has {len(rows)} rows of Weights. Give one, or use the Test F."
        )
    return Contrast(name, rows[0])


def _row(name: str, conditions: list[str], weights: list[Any]) -> dict[str, float]:
    try:
        numbers = [_weight(weight) for weight in weights]
    except (TypeError, ValueError, ArithmeticError):
        numbers = []
    if not (len(numbers) == len(conditions) == len(set(conditions)) and any(numbers)):
        raise InputError(
            f"the contrast {name!r} needs one number for each of {listing(conditions)}, each "
            "named once, and not all zero. Correct its Weights."
        )
    return {c: w for c, w in zip(conditions, numbers, strict=True) if w}


def _weight(value: Any) -> float:
    """A number, or a fraction such as "1/3"."""
    above, slash, below = str(value).partition("/")
    weight = float(above) / float(below) if slash else float(above)
    if not math.isfinite(weight):
        raise ValueError(value)
    return weight


def is_among(name: str, patterns: Sequence[str]) -> bool:
    """Whether one of some names or wildcards stands for this name."""
    return any(name == pattern or fnmatchcase(name, pattern) for pattern in patterns)


def listed(value: Any) -> list[Any]:
    """A value that may stand alone or in a list, as a list."""
    if value is None:
        return []
    return value if isinstance(value, list) else [value]


def _with_shorthand_spelt_out(content: Json) -> Json:
    """Published models leave out a Type of glm, and the list around a filter's only value."""
    edges, nodes = (
        [item for item in listed(content.get(key)) if isinstance(item, dict)]
        for key in ("Edges", "Nodes")
    )
    for terms in (content.get("Input"), *(edge.get("Filter") for edge in edges)):
        if isinstance(terms, dict):
            terms |= {key: [value] for key, value in terms.items() if not isinstance(value, list)}
    for node in nodes:
        if isinstance(node.get("Level"), str):
            node["Level"] = node["Level"].capitalize()
        if isinstance(node.get("Model"), dict):
            node["Model"].setdefault("Type", "glm")
    return content


def _place(location: tuple[Any, ...], content: Any) -> str:
    """Such as ``Nodes[0].Model.X``, without the names that pydantic gives a union's members."""
    place = ""
    for step in location:
        if isinstance(step, int) and isinstance(content, list):
            place, content = f"{place}[{step}]", content[step]
        elif isinstance(content, dict):
            place, content = f"{place}.{step}", content.get(step)
    return place.lstrip(".")


def _unknown_keys(parsed: Any, content: Any, place: str) -> Iterator[str]:
    """bsmschema lets these pass, so a misspelt ``Contrasts`` would be skipped."""
    if isinstance(parsed, list):
        for index, item in enumerate(parsed):
            yield from _unknown_keys(item, content[index], f"{place}[{index}]")
    elif isinstance(parsed, BaseModel):
        for key, value in content.items():
            inner = f"{place}.{key}".lstrip(".")
            if key in type(parsed).model_fields:
                yield from _unknown_keys(getattr(parsed, key), value, inner)
            elif key not in _FREE_TEXT:
                yield inner


def _without_descriptions(parsed: Any) -> Any:
    if isinstance(parsed, BaseModel):
        parsed = {key: value for key, value in parsed if value is not None}
    if isinstance(parsed, dict):
        kept = {key: value for key, value in parsed.items() if key != "Description"}
        return {k: v if k == "Replace" else _without_descriptions(v) for k, v in kept.items()}
    return list(map(_without_descriptions, parsed)) if isinstance(parsed, list) else parsed
