"""``--model``: a BIDS Stats Model, turned into the options that it stands for."""

from collections.abc import Callable, Mapping
from dataclasses import replace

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
    if spaces := model.filters.get("space"):
        if len(spaces) > 1:
            raise InputError(
                f"{chosen.model}: several spaces in Input are not supported. Keep one."
            )
        decided["space"] = str(spaces[0])
    if both := [name for name in decided if given.get(name, decided[name]) != decided[name]]:
        raise InputError(f"{chosen.model} sets {flag(both[0])} otherwise. Drop that option.")
    for entity, name in _SELECTIONS.items():
        if allowed := [str(s).removeprefix("sub-") for s in model.filters.get(entity, [])]:
            typed = getattr(request.selection, name)
            if outside := [label for label in typed if label not in allowed]:
                raise InputError(
                    f"{chosen.model}: its Input has no {entity} {listing(outside)}, only "
                    f"{listing(allowed)}. Change it, or {flag(name)}."
                )
            decided[name] = list(typed or allowed)

    datasets = [dataset.node for dataset in model.datasets]
    if request.level == "group" and bool(datasets) != ("bvs" in request.methods):
        raise InputError(
            f"{chosen.model}: only --methods bvs runs the Dataset nodes {listing(datasets)}. Add "
            "it, or choose other nodes with --model-nodes."
            if datasets
            else f"{chosen.model} has no Dataset node to run. Add one, or drop --model."
        )
    decided["model"] = model.first_level
    return replace(request, given=given | decided, stats_model=model)


def wanted_runs(request: Request) -> Callable[[Mapping[str, str]], bool] | None:
    """Whether an image's entities pass those of the model's filters that are no options."""
    if not (request.first_level_model and request.first_level_model["Input"]):
        return None
    from bvs_interfaces.design.stats_model.model import read_model

    return read_model(request.stats_model or request.first_level_model).selects
