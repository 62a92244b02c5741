"""Design columns from a Wilkinson formula.

formulaic expands the terms and codes the categories. It would run a factor such as ``center(age)``
as Python, so factors are computed here, and it is given only their values.
"""

import inspect
import math
import warnings
from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError
from bvs_fmri.files.table import Table
from bvs_fmri.subjects.expressions import LONGEST_TEXT, Expression, numbers

INTERCEPT = "Intercept"

_MOST_COLUMNS = 5_000
_HIGHEST_DEGREE = 50


def formula_variables(formula: str) -> dict[str, bool]:
    """The variables that a formula uses, each with whether ``C()`` marks it as categorical."""
    variables: dict[str, bool] = {}
    terms, computed = _parse(formula)
    for factor in (factor for term in terms for factor in term.factors):
        if factor.eval_method.value == "lookup":
            variables.setdefault(factor.expr, False)
        elif factor.expr in computed:
            variables |= dict.fromkeys(computed[factor.expr].names, factor.expr.startswith("C("))
    return variables


def formula_columns(formula: str, table: Table, data: Mapping[str, Any]) -> dict[str, Floats]:
    """The design's (n_rows,) columns by name, from a table's variables, which have no gaps."""
    import pandas as pd
    from formulaic import Formula, model_matrix
    from formulaic.errors import DataMismatchWarning
    from formulaic.parser.types import Factor, Term

    for name, categorical in formula_variables(formula).items():
        if data[name].dtype == object and not categorical and table.has(name):
            _refuse_stray_words(table, name, data[name])
    terms, computed = _parse(formula)
    looked_up = [
        Term(Factor(f.expr, eval_method="lookup") if f.expr in computed else f for f in t.factors)
        for t in terms
    ]
    frame = pd.DataFrame({n: whole_numbers(v) for n, v in data.items()}, range(len(table)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            # Subjects whose level is missing from a list of levels would silently get zeros.
            warnings.simplefilter("error", DataMismatchWarning)
            values = {text: expression.value(data) for text, expression in computed.items()}
            _require_few_columns(terms, {**data, **values})
            matrix = model_matrix(Formula(looked_up), frame, na_action="raise", context=values)
            return {str(name): matrix[name].to_numpy(dtype=float) for name in matrix.columns}
    except Exception as error:  # formulaic passes on whatever numpy and pandas raise.
        raise InputError(
            f"Cannot apply the formula {formula!r}: {_first_line(error)}. Correct it."
        ) from error


def whole_numbers(values: Any) -> Any:
    """Integers where floats are all whole, so that a level is named 1 and not 1.0."""
    whole = values.dtype.kind == "f" and (values == np.rint(values)).all()
    return values.astype(int) if whole and np.abs(values).max(initial=0) < 1e6 else values


def _parse(formula: str) -> tuple[list[Any], dict[str, Expression]]:
    """The terms, and each factor that is more than a name or a number, by its text."""
    from formulaic import Formula
    from formulaic.parser import DefaultFormulaParser

    try:
        # formulaic evaluates parts of a left-hand side while it parses.
        text = formula.strip().removeprefix("~")
        if "~" in text:
            raise InputError("write only what follows the ~")
        if len(text) > LONGEST_TEXT:
            raise InputError(f"it is longer than {LONGEST_TEXT:,} characters")
        _count_terms(DefaultFormulaParser().get_ast(text))
        parsed: Any = Formula(text)
        functions, codings = _vocabulary()
        return list(parsed), {
            factor.expr: Expression(factor.expr, functions, constants=codings)
            for term in parsed
            for factor in term.factors
            if factor.eval_method.value == "python"
        }
    except Exception as error:  # formulaic passes on whatever Python's parser raises.
        raise InputError(
            f"Cannot read the formula {formula[:200]!r}: {_first_line(error)}. Write a sum of "
            "columns, such as '0 + group + center(age)'. Random effects cannot be added."
        ) from error


def _count_terms(node: Any) -> int:
    """How many terms formulaic could make of a node. Too many are refused before it tries."""
    if not hasattr(node, "operator"):
        return 1
    counts = [_count_terms(argument) for argument in node.args]
    if node.operator.symbol in ("**", "^"):
        power = getattr(node.args[1], "token", "")
        if not (power.isdecimal() and int(power) <= _HIGHEST_DEGREE):
            raise InputError(f"a power must be a whole number up to {_HIGHEST_DEGREE}")
        count = counts[0] ** int(power)
    elif node.operator.symbol in ("+", "-"):
        count = sum(counts)
    else:
        count = math.prod(counts) + (0 if node.operator.symbol == ":" else sum(counts))
    if count > _MOST_COLUMNS:
        raise InputError("it has too many terms")
    return count


def _require_few_columns(terms: list[Any], values: Mapping[str, Any]) -> None:
    """Interactions multiply the numbers of levels, and could fill the memory."""

    def width(value: Any) -> int:
        kind = getattr(value, "__formulaic_metadata__", None)
        if np.asarray(value).dtype == object or (kind and kind.kind.value == "categorical"):
            return len(value) if isinstance(value, dict) else len(set(value))
        return math.prod(np.shape(value)[1:])

    widths = [math.prod(width(values.get(f.expr, 1)) for f in term.factors) for term in terms]
    if sum(widths) > _MOST_COLUMNS:
        raise InputError("it has too many columns")


@cache
def _vocabulary() -> tuple[dict[str, Callable[..., Any]], dict[str, Any]]:
    """The functions that a factor may call, and among them the codings of categories."""
    import pandas as pd
    from formulaic.transforms import TRANSFORMS

    def fitted(transform: Callable[..., Any]) -> Callable[..., Any]:
        def call(values: Any, *more: Any, **named: Any) -> Any:
            given = inspect.signature(transform).bind(values, *more, **named).arguments
            if any(numbers(given.get(key, 0)) > _HIGHEST_DEGREE for key in ("degree", "df")):
                raise InputError(f"a degree can be {_HIGHEST_DEGREE} at most")
            return transform(numbers(values), *more, **named, _state={})

        return call

    def elementwise(function: Callable[[Any], Any]) -> Callable[[Any], Any]:
        return lambda values: function(numbers(values))

    def categories(values: Any, *more: Any, **named: Any) -> Any:
        return TRANSFORMS["C"](pd.Series(whole_numbers(values)), *more, **named)

    codings = {name: TRANSFORMS[name] for name in ("Treatment", "Sum", "Helmert", "Poly")}
    for name in ("treatment", "sum", "helmert", "poly"):
        codings[f"contr.{name}"] = getattr(TRANSFORMS["contr"], name)
    functions = {"C": categories, "I": lambda values: pd.Series(values), **codings}
    for name in ("center", "scale", "standardize", "poly", "bs"):
        functions[name] = fitted(TRANSFORMS[name])
    for name in ("log", "log2", "log10", "exp", "np.log", "np.exp", "np.sqrt"):
        functions[name] = elementwise(getattr(np, name.removeprefix("np.")))
    return functions, codings


def _refuse_stray_words(table: Table, name: str, cells: Any) -> None:
    """Refuse numbers that a stray word, such as an age of 89+, would turn into categories."""
    digits = [str(cell).lstrip("-").replace(",", "").replace(".", "") for cell in cells]
    if 2 * sum(map(str.isdecimal, digits)) >= len(cells):
        table.numbers(name)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
