"""``--model``: a BIDS Stats Model, turned into the options that it stands for."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bids_app.options.general import ModelFile
from bids_app.options.request import Request, flag
from bvs_core.errors import InputError, listing

REPLACED = (
    *("contrast", "confounds", "modulators", "epochs", "hrf", "hrf_derivatives", "pool_sessions"),
    *("group_formula", "group_contrast"),
)
"""The options that a model takes the place of."""

_NEUTRAL = {"contrast": (), "confounds": None, "modulators": (), "epochs": None}
_SELECTIONS = {"subject": "participant_label", "session": "session_label", "task": "task_id"}


def check_model_options(request: Request) -> None:
    """Refuse options that contradict ``--model``."""
    if request.settings(ModelFile).model and (both := [n for n in REPLACED if n in request.given]):
        raise InputError(
            f"--model takes the place of {listing(map(flag, both))}. Give one or the other."
        )


def with_model(request: Request) -> Request:
    """The request with its model read and checked, and the options set that the model decides."""
    chosen = request.settings(ModelFile)
    if chosen.model is None:
        return request
    from bvs_interfaces.design.stats_model.model import read_model

    model = read_model(chosen.model, chosen.model_nodes)
    given = {name: value for name, value in request.given.items() if name != "model_nodes"}
    decided = {**_NEUTRAL, **model.run.design, "pool_sessions": model.pools_sessions}
    filters = dict(model.filters)
    if spaces := filters.pop("space", None):
        if len(spaces) > 1:
            raise InputError(
                f"{chosen.model}: several spaces in Input are not supported. Keep one."
            )
        decided["space"] = str(spaces[0])
    if both := [name for name in decided if given.get(name, decided[name]) != decided[name]]:
        raise InputError(f"{chosen.model} sets {flag(both[0])} otherwise. Drop that option.")
    for entity, name in _SELECTIONS.items():
        if allowed := [str(label).removeprefix("sub-") for label in filters.pop(entity, [])]:
            typed = getattr(request.selection, name)
            if outside := [label for label in typed if label not in allowed]:
                raise InputError(
                    f"{chosen.model}: its Input has no {entity} {listing(outside)}, only "
                    f"{listing(allowed)}. Change it, or {flag(name)}."
                )
            decided[name] = list(typed or allowed)

    datasets = [node.name for node in model.datasets]
    if request.level == "group" and bool(datasets) != ("bvs" in request.methods):
        raise InputError(
            f"{chosen.model}: only --methods bvs runs the Dataset nodes {listing(datasets)}. Add "
            "it, or choose other nodes with --model-nodes."
            if datasets
            else f"{chosen.model} has no Dataset node to run. Add one, or drop --model."
        )
    # All that participant results depend on, so that other Dataset nodes can reuse them.
    first_level = {
        "Name": model.run.name,
        "BIDSModelVersion": model.content["BIDSModelVersion"],
        "Input": filters,
        "Nodes": model.content["Nodes"][:1],
    }
    return replace(request, given=given | decided | {"model": first_level}, stats_model=model)


def wanted_runs(request: Request) -> Callable[[Mapping[str, str]], bool] | None:
    """Whether an image's entities pass those of the model's filters that are no options."""
    if not (request.first_level_model and (filters := request.first_level_model["Input"])):
        return None
    from bvs_interfaces.design.stats_model.model import ENTITIES

    return lambda entities: all(
        any(_fits(entities.get(ENTITIES[key]), value) for value in values)
        for key, values in filters.items()
    )


def _fits(label: str | None, value: Any) -> bool:
    if label is None or value is None:
        return label is value
    same_number = label.isdecimal() and str(value).isdecimal() and int(label) == int(value)
    return same_number or value in (label, "*")
