"""pybids' transformations, applied so that a missing value stays missing.

Left to itself, pybids turns a gap into 0 in a sum or a threshold and into 1 in a product. So each
transformation sees only the rows that are complete for it, and its results are put back by row.

pybids would run the query of ``Filter`` and the names of ``Split`` as Python, so those two are
done here. So is ``Factor``, whose names must be the same in every run.
"""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bvs_core.arrays import Bools
from bvs_core.design.contrasts import file_label
from bvs_core.errors import InputError, listing
from bvs_fmri.design.stats_model.instructions import COMBINING, parse_query
from bvs_fmri.design.stats_model.schema import Json, listed
from bvs_fmri.design.stats_model.variables import Variable, Variables
from bvs_fmri.files.codes import warn_of_codes
from bvs_fmri.files.table import column_key
from bvs_fmri.subjects.expressions import truths
from bvs_fmri.subjects.formula import whole_numbers

COMPANIONS = ("By", "Other", "Target")
_ARITHMETIC = ("Demean", "Orthogonalize", "Product", "Scale", "Sum")
_KEEPING_LEVELS = ("Copy", "DropNA", "Rename", "Replace")
_SHARED_LISTS = ("By", "Other")
_NO_TIME = -1e9


def inputs_and_outputs(variables: Variables, instruction: Json) -> list[tuple[str, str | None]]:
    """Each input with its wildcards filled in, and the name of its output if that is given."""
    patterns = listed(instruction["Input"])
    if unknown := [pattern for pattern in patterns if not variables.matching([pattern])]:
        raise variables.unknown(unknown[0])
    inputs, outputs = variables.matching(patterns), listed(instruction.get("Output"))
    if outputs:
        # A name may stand twice, as in the product that squares it.
        inputs = [name for pattern in patterns for name in variables.matching([pattern])]
    if instruction["Name"] in COMBINING or not outputs:
        return [(name, None) for name in inputs]
    if len(outputs) != len(inputs):
        raise InputError(
            f"The model's {instruction['Name']} has the inputs {listing(inputs)} and the outputs "
            f"{listing(outputs)}. Give one output for each."
        )
    return list(zip(inputs, outputs, strict=True))


def transform(variables: Variables, instruction: Json) -> None:
    """Apply one instruction that ``checked_instruction`` gave."""
    kind, pairs = instruction["Name"], inputs_and_outputs(variables, instruction)
    inputs = [name for name, _ in pairs]
    if kind in ("Select", "Delete"):
        keep_only(variables, inputs, kind == "Select")
    elif kind in COMBINING:
        _apply(variables, {**instruction, "Input": inputs})
    else:
        for index, (name, output) in enumerate(pairs):
            own = {
                key: _for_each_input(kind, key, value, len(pairs))[index]
                for key, value in instruction.items()
                if key not in ("Input", "Output")
            }
            _apply(variables, {**own, "Input": [name], **({"Output": output} if output else {})})


def keep_only(variables: Variables, names: Sequence[str], keep: bool) -> None:
    """Remove all other variables, or with ``keep`` false, these."""
    wanted = set(map(column_key, names))
    for name in variables.names:
        if (name in names if name in variables.derived else column_key(name) in wanted) != keep:
            variables.remove(name)


def _for_each_input(kind: str, key: str, value: Any, n_inputs: int) -> list[Any]:
    values = [value] if key in _SHARED_LISTS else listed(value)
    if len(values) not in (1, n_inputs):
        raise InputError(f"The model's {kind} needs one {key} for each Input. Correct it.")
    return values * n_inputs if len(values) == 1 else values


def _apply(variables: Variables, instruction: Json) -> None:
    kind, inputs = instruction["Name"], instruction["Input"]
    companions = {
        key: [name for p in listed(instruction[key]) for name in variables.matching([p]) or [p]]
        for key in COMPANIONS
        if key in instruction
    }
    instruction = instruction | companions
    if own := {"Factor": _factor, "Filter": _filter, "Split": _split}.get(kind):
        own(variables, inputs[0], instruction)
        return
    used = {name: variables[name] for names in (inputs, *companions.values()) for name in names}
    # In confounds, which a program wrote, 0 is no code.
    is_typed = variables.timing is not None or variables.table.has("participant_id")
    for name, variable in used.items():
        if kind in _ARITHMETIC and variable.values.dtype != object:
            warn_of_codes(variables.table.name, name, variable.values, short=is_typed)
    # Where there is no event, a regressor is 0.
    adds_events = kind in ("Sum", "Or") and variables.timing is not None
    fills, fills_after = (instruction.get("ReplaceNa") == when for when in ("before", "after"))
    if adds_events or fills:
        anywhere = np.any([variable.present for variable in used.values()], axis=0) | fills
        used = {
            name: Variable(
                np.where(anywhere, np.nan_to_num(variables.numbers(name)), np.nan), variable.timing
            )
            for name, variable in used.items()
        }
    rows = np.all([variable.present for variable in used.values()], axis=0)
    changed = (companions.get("Target") or inputs)[0]
    if kind == "Replace":
        instruction["Replace"] = _replacements(variables, changed, instruction)
    elif kind == "Assign" and not rows.any() and all(v.present.any() for v in used.values()):
        raise InputError(
            f"{variables.table.path}: Assign between {listing(used)}, which share no row, is not "
            "supported. Put the values in the rows of the Target."
        )
    elif kind == "Scale" and not instruction.get("Rescale", True):
        # With this, pybids centres a constant too, as when a subject has only one such trial.
        instruction = instruction | {"ReplaceNa": "after"}

    if rows.any():
        try:
            made, gone = _by_pybids(used, rows, instruction)
        except Exception as error:  # pybids passes on whatever pandas raises.
            reason = str(error).strip().partition("\n")[0].rstrip(".")
            raise InputError(
                f"{variables.table.path}: the model's {kind} of {listing(inputs)} failed: "
                f"{reason}. Correct the instruction or the file."
            ) from error
    else:
        empty = Variable(np.full(len(rows), np.nan), variables.timing)
        made, gone = {_output(changed, instruction): empty}, []
    for name in gone:
        variables.remove(name)
    for name, variable in made.items():
        values = np.nan_to_num(variable.values) if fills_after else variable.values
        timing, before = variable.timing, used[changed]
        if timing is not None and before.timing is not None:
            timing = np.where(rows, timing, before.timing)
        variables.put(name, Variable(values, timing, before.pointed and kind in _KEEPING_LEVELS))


def _output(name: str, instruction: Json) -> str:
    prefix, suffix = instruction.get("OutputPrefix", ""), instruction.get("OutputSuffix", "")
    return f"{prefix}{listed(instruction.get('Output') or name)[0]}{suffix}"


def _replacements(variables: Variables, name: str, instruction: Json) -> dict[Any, Any]:
    """The pairs of ``Replace``. Keys are noted as absent if all are, or if one looks misspelt."""
    values, timing = variables[name].values, variables[name].timing
    if (part := instruction.get("Attribute", "value")) != "value" and timing is not None:
        values = timing[int(part == "duration")]
    pairs = {_as_level(old, values): new for old, new in instruction["Replace"].items()}
    found = set(values[variables[name].present].tolist())
    labels = {file_label(value).lower() for value in found if isinstance(value, str)}
    for old in pairs.keys() - found:
        label = file_label(str(old)).lower()
        mends_spelling = label == file_label(str(pairs[old])).lower()
        if not mends_spelling and (found.isdisjoint(pairs) or label in labels):
            variables.absent_levels.add(f"{name} {_as_text(old)} (a key of Replace)")
    return pairs


def _factor(variables: Variables, name: str, instruction: Json) -> None:
    """Replace a variable by the indicators of its levels, without the reference level."""
    variable, constraint = variables[name], instruction.get("Constraint", "none")
    made = variables.put_levels(name, instruction.get("Sep", "."))
    variables.remove(name)
    if "RefLevel" in instruction:
        level = _as_level(instruction["RefLevel"], variable.values)
    elif constraint != "none" and len(made) > 1:
        level = next(iter(made.values()))
        variables.references[name] = _as_text(level)
    else:
        return
    if level not in made.values():
        variables.absent_levels.add(f"{name} {_as_text(level)} (a RefLevel)")
        if constraint != "none" and len(made) > 1:
            raise InputError(f"{variables.table}: no {name} is {level!r}. Choose another RefLevel.")
    for new in made:
        if made[new] == level:
            variables.remove(new)
        elif constraint == "mean_zero" and len(made) > 1:
            values = variables[new].values - (variable.values == level) / (len(made) - 1)
            variables.put(new, replace(variables[new], values=values))


def _as_level(level: Any, values: Any) -> Any:
    """A level in the type of some values. JSON's keys are text, and to pybids "1" is not 1."""
    if values.dtype == object:
        return _as_text(level)
    try:
        return float(level)
    except (TypeError, ValueError):
        return level


def _as_text(value: Any) -> str:
    return str(whole_numbers(np.array([value]))[0] if isinstance(value, float) else value)


def _filter(variables: Variables, name: str, instruction: Json) -> None:
    """Keep the rows for which the query holds. It holds for none that lacks a value it uses."""
    text, by = instruction["Query"], instruction.get("By", [])
    query = parse_query(text, [name, *by])
    used = {other: variables[other] for other in (name, *by, *query.names)}
    rows = np.all([variable.present for variable in used.values()], axis=0)
    try:
        holds = query.value({other: variable.values[rows] for other, variable in used.items()})
        rows[rows] = truths(holds)
    except (InputError, TypeError) as error:
        raise InputError(
            f"{variables.table.path}: the model's Query {text!r} failed: {error}. Correct the "
            "query or the file."
        ) from error
    variables.put(_output(name, instruction), used[name].only(rows))


def _split(variables: Variables, name: str, instruction: Json) -> None:
    """Make a variable for each combination of levels, such as ``rt.hand[left].task[go]``."""
    whole = Variable(variables.numbers(name), variables[name].timing)
    levels = {by: variables.levels(by) for by in instruction["By"]}
    variables.require_room(math.prod(map(len, levels.values())), listing(levels))
    values = {by: variables[by].values for by in levels}
    present = np.all([variables[used].present for used in (name, *levels)], axis=0)
    variables.note_levels(f"{name}.", present)
    # As in pybids, the levels of the first variable change fastest.
    for backwards in itertools.product(*reversed(levels.values())):
        chosen = dict(zip(levels, reversed(backwards), strict=True))
        rows = np.all([values[by] == levels[by][level] for by, level in chosen.items()], axis=0)
        parts = [f"{by}[{level.replace(':', '.')}]" for by, level in chosen.items()]
        variables.put(".".join([name, *parts]), whole.only(rows))


def _by_pybids(
    used: Mapping[str, Variable], rows: Bools, instruction: Json
) -> tuple[dict[str, Variable], list[str]]:
    """The variables that an instruction makes, and the names of those that it removes."""
    from bids.modeling.transformations import TransformerManager
    from bids.variables import BIDSVariableCollection

    before = {name: _to_pybids(name, used[name], rows) for name in used}
    collection = BIDSVariableCollection(list(before.values()))
    # Wildcards are filled in by now. pybids would take the brackets in a name for more.
    collection.match_variables = listed
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        TransformerManager(keep_history=False).transform(collection, [instruction])
    made = {
        name: _from_pybids(variable, len(rows))
        for name, variable in collection.variables.items()
        if variable is not before.get(name)
    }
    return made, [name for name in before if name not in collection.variables]


def _to_pybids(name: str, variable: Variable, rows: Bools) -> Any:
    import pandas as pd
    from bids.variables import SimpleVariable, SparseRunVariable
    from bids.variables.entities import RunInfo

    values = variable.values[rows]
    data = pd.DataFrame({"amplitude": pd.Series(values, dtype=values.dtype)})
    data["row"] = np.flatnonzero(rows)
    if variable.timing is None:
        return SimpleVariable(name, data, "participants")
    data["onset"], data["duration"] = np.nan_to_num(variable.timing[:, rows], nan=_NO_TIME)
    return SparseRunVariable(name, data, [RunInfo({}, 0.0, 1.0, None, 0)], "events")


def _from_pybids(variable: Any, n_rows: int) -> Variable:
    rows, found = variable.index["row"].to_numpy(), np.asarray(variable.values).ravel()
    is_text = any(isinstance(value, str) for value in found)
    values = np.full(n_rows, None if is_text else np.nan)
    values[rows] = list(map(_as_text, found)) if is_text else found.astype(float)
    if not hasattr(variable, "onset"):
        return Variable(values)
    timing = np.full((2, n_rows), np.nan)
    timing[:, rows] = np.ravel(variable.onset), np.ravel(variable.duration)
    return Variable(values, np.where(timing == _NO_TIME, np.nan, timing))
