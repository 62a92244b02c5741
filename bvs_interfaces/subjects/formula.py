"""Design columns from a Wilkinson formula, by formulaic."""

import ast
import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.table import Table

INTERCEPT = "Intercept"

# formulaic runs terms as Python, and model files are passed around, so terms hold only these.
_FUNCTIONS = {
    *("C", "I", "center", "scale", "standardize", "poly", "bs", "log", "log2", "log10", "exp"),
    *("np.log", "np.exp", "np.sqrt", "contr.treatment", "contr.sum", "contr.helmert", "contr.poly"),
    *("Treatment", "Sum", "Helmert", "Poly"),
}
_SYNTAX = (
    *(ast.BinOp, ast.UnaryOp, ast.Compare, ast.List, ast.keyword, ast.Constant),
    *(ast.operator, ast.unaryop, ast.cmpop, ast.expr_context),
)
_QUOTED = re.compile(r"`([^`]*)`")


def formula_variables(formula: str) -> dict[str, bool]:
    """The variables that a formula uses, each with whether ``C()`` marks it as categorical."""
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        if formula.partition("~")[0].strip() and "~" in formula:
            raise InputError("write only what follows the ~")
        terms: Any = Formula(formula)
        variables: dict[str, bool] = {}
        for factor in (factor for term in terms for factor in term.factors):
            if factor.eval_method.value == "lookup":
                variables.setdefault(factor.expr, False)
            elif factor.eval_method.value == "python":
                variables |= dict.fromkeys(_names(factor.expr), factor.expr.startswith("C("))
    except (FormulaicError, InputError, SyntaxError, AttributeError) as error:
        raise InputError(
            f"Cannot read the formula {formula!r}: {_first_line(error)}. Write a sum of columns, "
            "such as '0 + group + center(age)'. Random effects cannot be added."
        ) from error
    return variables


def formula_columns(formula: str, table: Table, data: Mapping[str, Any]) -> dict[str, Floats]:
    """The design's (n_rows,) columns by name, from a table's variables, which have no gaps."""
    import pandas as pd
    from formulaic import model_matrix

    for name, categorical in formula_variables(formula).items():
        if data[name].dtype == object and not categorical and table.has(name):
            _refuse_stray_words(table, name, data[name])
    frame = pd.DataFrame({n: whole_numbers(v) for n, v in data.items()}, range(len(table)))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)
            matrix = model_matrix(formula, frame, na_action="raise", context={})
            return {str(name): matrix[name].to_numpy(dtype=float) for name in matrix.columns}
    except Exception as error:  # formulaic passes on whatever a term raises
        raise InputError(
            f"Cannot apply the formula {formula!r}: {_first_line(error)}. Correct it."
        ) from error


def whole_numbers(values: Any) -> Any:
    """Integers where floats are all whole, so that a level is named 1 and not 1.0."""
    whole = values.dtype.kind == "f" and (values == np.rint(values)).all()
    return values.astype(int) if whole and np.abs(values).max(initial=0) < 1e6 else values


def _refuse_stray_words(table: Table, name: str, cells: Any) -> None:
    """Refuse numbers that a stray word, such as an age of 89+, would turn into categories."""
    digits = [str(cell).lstrip("-").replace(",", "").replace(".", "") for cell in cells]
    if 2 * sum(map(str.isdecimal, digits)) >= len(cells):
        table.numbers(name)


def _names(expression: str) -> list[str]:
    quoted = {f"_quoted{number}": name for number, name in enumerate(_QUOTED.findall(expression))}
    aliases = iter(quoted)
    plain = _QUOTED.sub(lambda _: next(aliases), expression)

    pending: list[ast.AST] = [ast.parse(plain, mode="eval").body]
    names = []
    while pending:
        node = pending.pop()
        if isinstance(node, ast.Call) and ast.unparse(node.func) in _FUNCTIONS:
            pending += [*node.args, *node.keywords]
        elif isinstance(node, ast.Name | ast.Attribute) and ast.unparse(node) in _FUNCTIONS:
            continue
        elif isinstance(node, ast.Name):
            names.append(quoted.get(node.id, node.id))
        elif isinstance(node, _SYNTAX):
            pending += ast.iter_child_nodes(node)
        else:
            raise InputError(
                f"{expression} is not supported; the functions are {listing(sorted(_FUNCTIONS))}"
            )
    return names


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".")
