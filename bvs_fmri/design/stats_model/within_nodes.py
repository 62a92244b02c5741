"""Nodes above the Run level whose columns are first-level contrasts, or sessions."""

from collections.abc import Sequence
from typing import Literal

from bvs_core.design import Contrast
from bvs_core.errors import InputError, listing
from bvs_fmri.design.stats_model.schema import (
    Json,
    is_among,
    listed,
    read_contrasts,
    unsupported_options,
)
from bvs_fmri.problems import Problems
from bvs_fmri.subjects.joint import JointWithin
from bvs_fmri.subjects.within import Within, summed_weights

GROUPINGS = {"subject", "session", "task", "contrast"}
"""What a Session or Subject node may group by."""

_SESSION = "session."
_INTERCEPT = "intercept"


def is_over_contrasts(node: Json, incoming: Sequence[str]) -> bool:
    """Whether each column is one of the ``incoming`` contrasts, whose names may have wildcards."""
    if "contrast" in node["GroupBy"] or "Formula" in node["Model"] or not node["Model"]["X"]:
        return False
    return all(
        name not in (1, _INTERCEPT) and is_among(name, incoming) for name in node["Model"]["X"]
    )


def is_over_sessions(node: Json) -> bool:
    """Whether it is a Subject node whose columns are levels of ``session``."""
    columns = node["Model"]["X"]
    are_sessions = bool(columns) and all(str(name).startswith(_SESSION) for name in columns)
    return node["Level"] == "Subject" and "session" not in node["GroupBy"] and are_sessions


def read_within_node(node: Json, over: Literal["session", "contrast"]) -> list[Within]:
    """The node's contrasts. Its columns are indicators, so a contrast is a weighted sum."""
    model = node["Model"]
    problems = Problems(unsupported_options(model.get("Options", {})))
    extras = [key for key in ("Formula", "HRF") if key in model]
    for step in node.get("Transformations", {}).get("Instructions", []):
        plain = {key: value for key, value in step.items() if key != "Input"} == {"Name": "Factor"}
        if not plain or listed(step.get("Input")) != [over]:
            extras.append(f"the transformation {step.get('Name')}")
    problems.errors += [f"{extra} is not supported in a design of {over}s." for extra in extras]
    if node["Level"] != "Dataset" and not set(node["GroupBy"]) <= GROUPINGS:
        problems.errors.append(f"GroupBy {node['GroupBy']} is not supported. Use subject.")
    contrasts, dummies = read_contrasts(node, _INTERCEPT, problems)
    own = [Contrast(name, {name: 1.0}) for name in (model["X"] if dummies is None else dummies)]
    found: list[Within] = []
    for contrast in (*own, *contrasts):
        with problems.noting():
            _check(contrast, model["X"])
            if contrast.is_f:
                if node["Level"] != "Dataset":
                    raise InputError(
                        f"the F test {contrast.name!r} is not supported at the {node['Level']} "
                        "level. Put it in the Run node, or in a Dataset node."
                    )
                found.append(JointWithin.of(contrast))
                continue
            prefix = _SESSION if over == "session" else ""
            weights = {name.removeprefix(prefix): w for name, w in contrast.weights.items()}
            found.append(Within(contrast.name, over, weights))
    problems.raise_errors()
    return found


def as_run_contrast(within: Within, known: Sequence[Contrast]) -> Contrast:
    """A contrast of contrasts, as weights of conditions. A term not ``known`` is a condition."""
    by_name = {contrast.name: contrast.weights for contrast in known}
    if f_tests := [name for name in within.weights if by_name.get(name) == {}]:
        raise InputError(f"the F test {listing(f_tests)} has no single effect. Use t contrasts.")
    terms = ((weight, by_name.get(name, {name: 1.0})) for name, weight in within.weights.items())
    if not (weights := summed_weights(terms)):
        raise InputError(f"the conditions of {within.name!r} cancel each other. Correct it.")
    return Contrast(within.name, weights)


def _check(contrast: Contrast, columns: Sequence[str]) -> None:
    for name in contrast.conditions:
        if "*" in name or not is_among(name, columns):
            raise InputError(
                f"the contrast {contrast.name!r} uses {name!r}, and X has: {listing(columns)}. "
                "Name each of its columns in full."
            )
