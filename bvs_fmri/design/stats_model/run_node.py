"""What a model's Run node asks for, as far as that is known without any data."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from bvs_core.design import Contrast, DesignSettings
from bvs_core.errors import InputError
from bvs_fmri.design.stats_model.instructions import read_instructions
from bvs_fmri.design.stats_model.schema import (
    Json,
    is_among,
    listed,
    read_contrasts,
    unsupported_options,
)
from bvs_fmri.problems import Problems

DERIVATIVES = ("derivative", "dispersion")
_RESPONSES = {"spm": "canonical", "doublegamma": "canonical", "glover": "glover"}
_FILTERS = {"HighPassFilterCutoffHz": "high_pass", "LowPassFilterCutoffHz": "low_pass"}
_BRAIN_MASK = {"desc": ["brain"], "suffix": ["mask"]}
_RUN_ENTITIES = {"subject", "session", "task", "run", "acquisition", "direction", "space"}
_INTERCEPT = "intercept"


@dataclass(frozen=True)
class RunNode:
    """A checked Run node.

    Attributes
    ----------
    x
        The names and wildcards of the design, without the intercept, which is always there.
    instructions
        The transformations. ``Model.HRF`` has become a last ``Convolve``.
    dummies
        Names and wildcards of the conditions that are mapped under their own names.
    design
        The fields of :class:`DesignSettings` that the node decides.
    """

    name: str
    x: list[str]
    instructions: list[Json]
    contrasts: list[Contrast]
    dummies: list[str]
    design: dict[str, Any]

    @property
    def has_one_contrast(self) -> bool:
        """Whether exactly one contrast is passed on, whatever the data. F tests are not."""
        has_wildcard = any("*" in name or "?" in name for name in self.dummies)
        passed_on = [contrast for contrast in self.contrasts if not contrast.is_f]
        return len(passed_on) + len(self.dummies) == 1 and not has_wildcard


def read_run_node(node: Json) -> RunNode:
    """Check a node, with a line in the error for each thing that is not supported."""
    model, problems = node["Model"], Problems()
    x = [name for name in model["X"] if name not in (1, _INTERCEPT)]
    group_by = set(node["GroupBy"])
    if not (group_by & {"subject", "run"} and group_by <= _RUN_ENTITIES):
        problems.errors.append(
            f"GroupBy {node['GroupBy']} is not supported. Group by subject, session, task and run."
        )
    if model["Type"] != "glm":
        problems.errors.append(f"the Type {model['Type']} is not supported for runs. Use glm.")
    if "Formula" in model:
        problems.errors.append("a Formula is not supported for runs. List the columns in X.")
    options = dict(model.get("Options", {}))
    if options.get("Mask") == _BRAIN_MASK:
        del options["Mask"]
    design: dict[str, Any] = {}
    for key, name in _FILTERS.items():
        if (cutoff := options.pop(key, None)) is not None:
            with problems.noting(f"{key}: "):
                design[name] = getattr(DesignSettings(**design, **{name: cutoff}), name)
    problems.errors += unsupported_options(options)

    instructions = read_instructions(node, problems)
    with problems.noting():
        if "HRF" in model:
            instructions.append(convolve := _as_convolve(model["HRF"]))
            kinds = [kind for kind in DERIVATIVES if convolve[kind.capitalize()]]
            both = (convolve["Input"], x)
            names = [n for n in (*both[0], *x) if all(is_among(n, side) for side in both)]
            x += [f"{name}_{kind}" for name in dict.fromkeys(names) for kind in kinds]
        design |= _response([i for i in instructions if i["Name"] == "Convolve"], x)

    contrasts, dummies = read_contrasts(node, _INTERCEPT, problems)
    problems.raise_errors()
    mapped = ["*"] if dummies is None else dummies
    return RunNode(node["Name"], x, instructions, contrasts, mapped, design)


def _as_convolve(hrf: Json) -> Json:
    response, *extras = (part.strip().lower() for part in hrf["Model"].split("+"))
    if hrf.get("Parameters") or not set(extras) <= set(DERIVATIVES):
        raise InputError(
            f"the HRF {hrf['Model']!r} with the Parameters {hrf.get('Parameters', {})} is not "
            "supported. Use spm or glover, with '+ derivative' and '+ dispersion' if wanted."
        )
    flags = {kind.capitalize(): kind in extras for kind in DERIVATIVES}
    return {"Name": "Convolve", "Input": hrf["Variables"], "Model": response, **flags}


def _response(convolutions: Sequence[Json], x: Sequence[str]) -> dict[str, Any]:
    """The one response of all conditions. As in pybids, derivatives count only if X has them."""
    if not convolutions:
        raise InputError(
            "no variable is convolved, so there is no task to map. Add a Convolve transformation."
        )
    responses = set()
    for instruction in convolutions:
        name = str(instruction.get("Model", "spm")).lower()
        if name not in _RESPONSES:
            raise InputError(f"the response model {name!r} is not supported. Use spm or glover.")
        names = listed(instruction.get("Output") or instruction["Input"])
        wanted = tuple(
            bool(instruction.get(kind.capitalize()))
            and any(p.endswith(kind) or fnmatchcase(f"{n}_{kind}", p) for n in names for p in x)
            for kind in DERIVATIVES
        )
        responses.add((_RESPONSES[name], wanted))
    (hrf, wanted), *others = sorted(responses)
    if others or wanted == (False, True):
        raise InputError(
            "responses that differ between conditions, and Dispersion without Derivative, are not "
            "supported. Convolve all alike."
        )
    return {"hrf": hrf, "hrf_derivatives": sum(wanted)}
