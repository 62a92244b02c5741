"""Arithmetic and comparisons on a table's variables, as formulas and queries hold them.

Model files are passed around, so their text is never run. It is parsed into a tree, and each node
that is listed here becomes a call of numpy. Any other node is refused.
"""

import ast
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import numpy as np

from bvs_core.errors import InputError, listing

LONGEST_TEXT = 2_000
_DEEPEST = 50
_LARGEST_INTEGER = 2**53
_TOKEN = re.compile(r"""'[^']*'|"[^"]*"|`(?P<quoted>[^`]*)`|[\w.]+|.""", re.DOTALL)
_RESPELT = {"&": " and ", "|": " or ", "\n": " "}
_ARITHMETIC = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide},
}
_ORDERS = {ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal}
_TRUTHS = {"true": 1.0, "false": 0.0}
_Step = Callable[[Mapping[str, Any]], Any]


class Expression:
    """A parsed expression, such as ``rt > 0.2 & hand in ['left', 'both']``.

    Parameters
    ----------
    text
        Names, numbers, quoted text, lists, arithmetic, comparisons, ``and``, ``or`` and ``not``.
        As in pandas, ``&``, ``|`` and ``~`` stand for the last three. Any name can be put in
        backticks.
    functions
        What may be called, by name.
    constants
        What other names stand for, where they are not variables.
    known
        Variables whose names need no backticks, though they hold spaces or signs.

    Attributes
    ----------
    names
        The variables that it uses.
    """

    def __init__(
        self,
        text: str,
        functions: Mapping[str, Callable[..., Any]],
        *,
        constants: Mapping[str, Any] | None = None,
        known: Iterable[str] = (),
    ) -> None:
        if len(text) > LONGEST_TEXT:
            raise InputError(f"it is longer than {LONGEST_TEXT:,} characters")
        self.names: list[str] = []
        self._functions, self._constants = functions, constants or {}
        self._aliases: dict[str, str] = {}
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                tree = ast.parse(self._respelt(text, known).strip(), mode="eval")
            self._root = self._step(tree.body, 0)
        except InputError:
            raise
        except (SyntaxError, ValueError, RecursionError, MemoryError, OverflowError) as error:
            raise InputError("its syntax is wrong") from error

    def value(self, variables: Mapping[str, Any]) -> Any:
        """The value, from (n_rows,) numbers or text for each of ``names``."""
        with np.errstate(all="ignore"):
            return self._root(variables)

    def _respelt(self, text: str, known: Iterable[str]) -> str:
        """The text in Python's syntax, with a plain alias for each name that is not plain."""
        unusual = [name for name in known if name[:1].isalpha() and not name.isidentifier()]
        unusual.sort(key=len, reverse=True)
        parts, position = [], 0
        while match := _TOKEN.match(text, position):
            name = next((n for n in unusual if text.startswith(n, position)), "")
            if len(name) >= len(match[0]):
                position += len(name)
            else:
                name, position = match["quoted"], match.end()
            if name is not None:
                self._aliases[alias := f"_name{len(self._aliases)}_"] = name
                parts.append(f" {alias} ")
            elif match[0] == "#":
                raise InputError("# is not supported")
            else:
                parts.append(_RESPELT.get(match[0], match[0]))
        return "".join(parts)

    def _step(self, node: ast.expr, depth: int) -> _Step:
        """The function that gives a node's value."""
        if depth > _DEEPEST:
            raise InputError("it is nested too deeply")

        def applied(operation: Callable[..., Any], *operands: ast.expr) -> _Step:
            steps = [self._step(operand, depth + 1) for operand in operands]
            return lambda variables: operation(*(step(variables) for step in steps))

        name = _dotted_name(node)
        match node:
            case ast.Constant(value=bool() | int() | float() | str() as constant):
                if isinstance(constant, int) and constant > _LARGEST_INTEGER:
                    constant = float(constant)
                return lambda _: constant
            case ast.Name() | ast.Attribute() if name in self._constants:
                return lambda _: self._constants[name]
            case ast.Name() | ast.Attribute() if name:
                self.names.append(variable := self._aliases.get(name, name))
                return lambda variables: variables[variable]
            case ast.List(items) | ast.Tuple(items):
                return applied(lambda *values: list(values), *items)
            case ast.BinOp(left, operator, right) if type(operator) in _ARITHMETIC:
                arithmetic = _ARITHMETIC[type(operator)]
                return applied(lambda a, b: arithmetic(numbers(a), numbers(b)), left, right)
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return applied(lambda value: ~truths(value), operand)
            case ast.UnaryOp(operator, operand):
                sign = -1 if isinstance(operator, ast.USub) else 1
                return applied(lambda value: sign * numbers(value), operand)
            case ast.BoolOp(operator, operands):
                join = np.logical_and if isinstance(operator, ast.And) else np.logical_or
                return applied(lambda *values: reduce(join, map(truths, values)), *operands)
            case ast.Compare(first, operators, others) if not any(
                isinstance(operator, ast.Is | ast.IsNot) for operator in operators
            ):
                return applied(lambda *values: _chain(operators, values), first, *others)
            case ast.Call(callee, arguments, keywords) if _dotted_name(callee) in self._functions:
                function, count = self._functions[_dotted_name(callee)], len(arguments)
                keys = [keyword.arg or "_" for keyword in keywords]
                if not any(key.startswith("_") for key in keys):
                    return applied(
                        lambda *v: function(*v[:count], **dict(zip(keys, v[count:], strict=True))),
                        *arguments,
                        *(keyword.value for keyword in keywords),
                    )
        raise InputError(
            f"{ast.unparse(node)[:80]} is not supported; there are arithmetic, comparisons and "
            f"the functions {listing(sorted(self._functions))}"
        )


def numbers(value: Any) -> Any:
    """A value as floats. Text and lists are refused."""
    if isinstance(value, list) or np.asarray(value).dtype.kind not in "biuf":
        raise InputError(f"{_shown(value)} stands where numbers are needed")
    return np.asarray(value, dtype=float)


def truths(value: Any) -> Any:
    """A value that must be the outcome of a comparison."""
    if isinstance(value, list) or np.asarray(value).dtype != bool:
        raise InputError(f"{_shown(value)} stands where a comparison is needed")
    return np.asarray(value)


def _dotted_name(node: ast.expr) -> str:
    """Such as ``np.log`` or ``trial_type.go``. Empty for any other node."""
    if isinstance(node, ast.Attribute) and (start := _dotted_name(node.value)):
        return f"{start}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else ""


def _chain(operators: list[ast.cmpop], values: tuple[Any, ...]) -> Any:
    """``a < b < c`` holds where each comparison does."""
    outcomes = []
    for operator, left, right in zip(operators, values, values[1:], strict=False):
        if type(operator) in _ORDERS:
            outcomes.append(_ORDERS[type(operator)](numbers(left), numbers(right)))
        elif isinstance(operator, ast.In | ast.NotIn) and not isinstance(right, list):
            raise InputError("in needs a list in square brackets")
        else:
            options = right if isinstance(right, list) else [right]
            found = reduce(np.logical_or, (_equal(left, option) for option in options), np.False_)
            outcomes.append(~found if isinstance(operator, ast.NotEq | ast.NotIn) else found)
    return reduce(np.logical_and, outcomes)


def _equal(left: Any, right: Any) -> Any:
    """A column of labels such as 1 and 2 is read as numbers, so ``'1'`` must equal 1."""
    if isinstance(left, list) or isinstance(right, list):
        raise InputError("a list stands where one value is needed")
    sides = [np.asarray(left), np.asarray(right)]
    if all(side.dtype.kind in "OU" for side in sides):
        return np.asarray(sides[0].astype(str) == sides[1].astype(str))
    return np.equal(*map(np.vectorize(_as_number, otypes=[float]), sides))


def _as_number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return _TRUTHS.get(str(value).lower(), np.nan)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return "a list"
    return f"({listing(dict.fromkeys(np.ravel(value).tolist()))})"
