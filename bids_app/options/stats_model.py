"""``--model``: a BIDS Stats Model, turned into the options that it stands for."""

from dataclasses import replace
from typing import Any

from bids_app.options.general import ModelFile
from bids_app.options.request import Request, flag
from bvs_core.errors import InputError, listing

REPLACED = (
    *("contrast", "confounds", "modulators", "epochs", "hrf", "hrf_derivatives", "pool_sessions"),
    *("group_formula", "group_contrast", "condition_column", "within"),
)
"""The options that a model takes the place of."""

_NEUTRAL = {
    **{"contrast": (), "confounds": None, "modulators": (), "epochs": None},
    "condition_column": None,
}
_SELECTIONS = {"subject": "participant_label", "session": "session_label", "task": "task_id"}


def check_model_options(request: Request) -> None:
    """Refuse options that contradict ``--model``."""
    if request.settings(ModelFile).model and (both := [n for n in REPLACED if n in request.given]):
        raise InputError(
            f"--model takes the place of {listing(map(flag, both))}. Give one or the other."
        )


def with_model(request: Request) -> Request:
    """The request with its model read and checked, and with the options that the model decides."""
    chosen = request.settings(ModelFile)
    if chosen.model is None:
        return request
    from bvs_fmri.design.stats_model.model import read_model

    model = read_model(chosen.model, chosen.model_nodes)
    decided: dict[str, Any] = {**_NEUTRAL, **model.run.design}
    decided["pool_sessions"] = model.pools_sessions
    if spaces := model.filters.get("space"):
        if len(spaces) > 1:
            raise InputError(
                f"{chosen.model}: several spaces in Input are not supported. Keep one."
            )
        decided["space"] = str(spaces[0])
    for name, value in decided.items():
        if request.given.get(name, value) != value:
            raise InputError(f"{chosen.model} sets {flag(name)} otherwise. Drop that option.")
    for entity, name in _SELECTIONS.items():
        if allowed := [str(label).removeprefix("sub-") for label in model.filters.get(entity, [])]:
            typed = getattr(request.selection, name)
            if outside := [label for label in typed if label not in allowed]:
                raise InputError(
                    f"{chosen.model}: its Input has no {entity} {listing(outside)}, only "
                    f"{listing(allowed)}. Change it, or {flag(name)}."
                )
            decided[name] = allowed
    return replace(request, implied=decided, stats_model=model)


def with_saved_model(request: Request, content: dict[str, Any] | None) -> Request:
    """The request with the model of saved results, unless it has a design of its own."""
    if not content or request.stats_model or not request.given.keys().isdisjoint(REPLACED):
        return request
    from bvs_fmri.design.stats_model.model import read_model

    return replace(request, saved_model=read_model(content))
