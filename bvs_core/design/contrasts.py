"""Contrasts: weighted sums of conditions, and the small language that they are written in."""

import math
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.design.columns import Column
from bvs_core.errors import DesignWarning, InputError, listing

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)|(?P<sign>[-+*/();])
    |(?P<number>(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))|(?P<word>[^\s"'`()*/;+-]+))""",
    re.VERBOSE | re.ASCII,
)
_LONGEST_EXPRESSION = 20_000
_DEEPEST_BRACKETS = 50
_Value = float | dict[str, float]


@checked()
@dataclass(frozen=True)
class Contrast:
    """A weighted sum of conditions, or several that are tested together as an F contrast.

    Parameters
    ----------
    name
        What its maps are called.
    weights
        A weight for each condition that takes part, by name. It is empty for an F contrast.
    series, epoch
        For one epoch of a contrast, the name of the whole contrast and the epoch's number.
    rows
        The weights of each row of an F contrast.
    """

    name: str
    weights: Mapping[str, float]
    series: str | None = None
    epoch: int | None = None
    rows: Sequence[Mapping[str, float]] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "rows", tuple(self.rows))
        if self.rows and self.weights:
            raise InputError(f"Give the contrast {self.name!r} weights or rows, not both.")

    @classmethod
    def of_column(cls, column: Column) -> "Contrast":
        """The contrast that maps one column under its own name.

        Parameters
        ----------
        column
            A task column.

        Returns
        -------
        Contrast
        """
        whole = cls(column.series, {column.series: 1.0})
        return whole if column.epoch is None else whole.in_epoch(column.epoch)

    def in_epoch(self, epoch: int) -> "Contrast":
        """The same weights on one epoch of each condition.

        Parameters
        ----------
        epoch
            Counted from 1.

        Returns
        -------
        Contrast
        """
        moved = self.renamed(lambda name: Column(name, epoch=epoch).name)
        name = Column(self.name, epoch=epoch).name
        return replace(moved, name=name, series=self.name, epoch=epoch)

    def renamed(self, rename: Callable[[str], str]) -> "Contrast":
        """The same weights on conditions of other names.

        Parameters
        ----------
        rename
            Gives each condition's new name.

        Returns
        -------
        Contrast
        """
        weights, *rows = (
            {rename(name): weight for name, weight in row.items()}
            for row in (self.weights, *self.rows)
        )
        return replace(self, weights=weights, rows=rows)

    @property
    def is_f(self) -> bool:
        """Whether it is an F contrast."""
        return bool(self.rows)

    @property
    def conditions(self) -> list[str]:
        """The conditions that take part, in any row."""
        return list(dict.fromkeys(name for row in (self.weights, *self.rows) for name in row))

    @property
    def label(self) -> str:
        """The name as it stands in file names."""
        return file_label(self.name)

    def vector(self, names: Sequence[str]) -> Floats:
        """The weights of a t contrast as a vector.

        Parameters
        ----------
        names
            The design's conditions. They must include those of the contrast.

        Returns
        -------
        (n_conditions,) array
            The weights in the order of ``names``, and 0 for the other conditions.
        """
        if self.is_f:
            raise InputError(
                f"{self.name!r} is an F contrast, which this analysis cannot take. Give its rows "
                "as contrasts of their own."
            )
        return self.matrix(names)[0]

    def matrix(self, names: Sequence[str]) -> Floats:
        """The weights as a matrix, which has one row for a t contrast.

        Parameters
        ----------
        names
            The design's conditions. They must include those of the contrast.

        Returns
        -------
        (n_rows, n_conditions) array
        """
        missing = [name for name in self.conditions if name not in names]
        if missing:
            raise InputError(
                f"Contrast {self.name!r} uses {listing(map(repr, missing))}, which no run has. "
                f"The conditions are: {listing(names)}."
            )
        rows = self.rows or [self.weights]
        return np.array([[row.get(name, 0.0) for name in names] for row in rows])

    def expression(self) -> str:
        """The weights as text.

        Returns
        -------
        str
            An expression that :func:`parse_contrast` reads back.
        """
        return "; ".join(map(_written, self.rows or [self.weights]))


def row_space(rows: Floats) -> Floats:
    """(rank, n_columns) orthonormal rows that span those given, which may be redundant."""
    lengths = np.linalg.norm(rows, axis=1, keepdims=True)
    if not (np.isfinite(rows).all() and lengths.all()):
        raise InputError("Each row of an F contrast needs finite weights that are not all zero.")
    _, sizes, directions = np.linalg.svd(rows / lengths, full_matrices=False)
    return directions[sizes > 1e-8]


def only_t_contrasts(contrasts: Sequence[Contrast], method: str) -> list[Contrast]:
    """The contrasts for a method that cannot map F contrasts. A warning names those."""
    kept = [contrast for contrast in contrasts if not contrast.is_f]
    if skipped := [repr(contrast.name) for contrast in contrasts if contrast.is_f]:
        reason = f"The method {method} cannot map F contrasts"
        if not kept:
            raise InputError(
                f"{reason}, and there are only those: {listing(skipped)}. Use the method bvs, or "
                "give their rows as contrasts of their own."
            )
        DesignWarning.issue(f"{reason}, so it skips {listing(skipped)}. The method bvs maps them.")
    return kept


def file_label(name: str) -> str:
    """A BIDS label for a name: accents are dropped and words are joined in camel case.

    >>> file_label("go/no_go café")
    'goNoGoCafe'
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spelt = "".join(f"u{ord(c):04x}" if c.isalnum() and not c.isascii() else c for c in plain)
    first, *rest = re.findall(r"[A-Za-z0-9]+", spelt) or [name.encode().hex()]
    return first + "".join(word[0].upper() + word[1:] for word in rest)


@checked()
def parse_contrast(text: str) -> Contrast:
    """Read a contrast from text.

    Parameters
    ----------
    text
        ``NAME=EXPR``. Quote condition names that are numbers or hold spaces or signs. Several
        expressions between semicolons are the rows of an F contrast.

    Returns
    -------
    Contrast
        Without the conditions whose weights cancel.

    Examples
    --------
    >>> parse_contrast('mean=(house + "my face") / 2').weights
    {'house': 0.5, 'my face': 0.5}
    >>> parse_contrast("any=house;face").rows
    ({'house': 1.0}, {'face': 1.0})
    """
    name, equals, expression = unicodedata.normalize("NFC", str(text)).partition("=")
    if not (equals and name.strip() and expression.strip()):
        raise InputError(f"Write the contrast {text!r} as NAME=EXPR, such as diff=house-face.")
    try:
        rows = _Parser(expression).parse()
    except InputError as error:
        raise InputError(
            f"Cannot read the contrast {text[:200]!r}: {error}. Write a sum such as "
            "2*house-face-'my cat', with quotes around names that are numbers or hold spaces "
            "or signs."
        ) from None
    if len(rows) > 1:
        return Contrast(name.strip(), {}, rows=rows)
    return Contrast(name.strip(), rows[0])


def resolve_contrasts(contrasts: Sequence[Contrast], columns: Sequence[Column]) -> list[Contrast]:
    """The contrasts to map, for a design with these columns.

    With none, each column is mapped under its own name. Where conditions are split into
    epochs, a contrast is mapped in each epoch that all its conditions have.
    """
    epochs: dict[str, set[int]] = {}
    for column in columns:
        if column.epoch is not None:
            epochs.setdefault(column.series, set()).add(column.epoch)

    resolved = [] if contrasts else [Contrast.of_column(column) for column in columns]
    for contrast in contrasts:
        if set(contrast.conditions) <= set(epochs):
            shared = set.intersection(*(epochs[name] for name in contrast.conditions))
            resolved += [contrast.in_epoch(epoch) for epoch in sorted(shared)]
        else:
            contrast.matrix([column.name for column in columns])
            resolved.append(contrast)

    seen: dict[str, Contrast] = {}
    for contrast in resolved:
        first = seen.setdefault(contrast.label.lower(), contrast)
        if first is not contrast:
            raise InputError(
                f"{first.name!r} and {contrast.name!r} would share the file label "
                f"{contrast.label!r}. Rename one, or name the maps yourself with contrasts."
            )
    return resolved


def _written(weights: Mapping[str, float]) -> str:
    terms = []
    for name, weight in weights.items():
        factor = "" if abs(weight) == 1 else f"{abs(weight):.15g}*"
        terms.append(f"{'-' if weight < 0 else '+'} {factor}{_quoted(name)}")
    return " ".join(terms).removeprefix("+ ")


def _quoted(name: str) -> str:
    if name.isidentifier():
        return name
    quote = next((quote for quote in "\"'`" if quote not in name), '"')
    return f"{quote}{name}{quote}"


class _Parser:
    """Recursive descent over sums and products. A value is a number or weights by name."""

    def __init__(self, expression: str) -> None:
        expression = expression.strip().replace("\N{MINUS SIGN}", "-")
        if len(expression) > _LONGEST_EXPRESSION:
            raise InputError(f"it is longer than {_LONGEST_EXPRESSION} characters")
        self.tokens: list[tuple[str, str]] = []
        position = 0
        while position < len(expression):
            match = _TOKEN.match(expression, position)
            if not match or not match.lastgroup:
                raise InputError("a quote is not closed")
            self.tokens.append((match.lastgroup, match[match.lastgroup]))
            position = match.end()
        self.tokens.reverse()

    def parse(self) -> list[dict[str, float]]:
        rows = [self._row()]
        while self._take(";"):
            rows.append(self._row())
        return rows

    def _row(self) -> dict[str, float]:
        value = self._sum(0)
        if self.tokens and self.tokens[-1] != ("sign", ";"):
            raise InputError(f"{self.tokens[-1][1]!r} is out of place")
        if not isinstance(value, dict):
            raise InputError("it names no condition")
        weights = {name: weight for name, weight in value.items() if weight != 0}
        if not weights or not all(map(math.isfinite, weights.values())):
            raise InputError("its weights must be finite and not all zero")
        return weights

    def _take(self, signs: str) -> str | None:
        if self.tokens and self.tokens[-1][0] == "sign" and self.tokens[-1][1] in signs:
            return self.tokens.pop()[1]
        return None

    def _sum(self, depth: int) -> _Value:
        total = self._product(depth)
        while sign := self._take("+-"):
            term = _scaled(self._product(depth), -1 if sign == "-" else 1)
            if isinstance(total, dict) and isinstance(term, dict):
                total = {n: total.get(n, 0) + term.get(n, 0) for n in {**total, **term}}
            elif isinstance(total, dict) or isinstance(term, dict):
                raise InputError("a number is added to a condition")
            else:
                total += term
        return total

    def _product(self, depth: int) -> _Value:
        value = self._factor(depth)
        while sign := self._take("*/"):
            other = self._factor(depth)
            if sign == "*" and not isinstance(value, dict):
                value, other = other, value
            if isinstance(other, dict):
                raise InputError("conditions can be multiplied and divided by numbers only")
            if sign == "/" and other == 0:
                raise InputError("it divides by zero")
            value = _scaled(value, other if sign == "*" else 1 / other)
        return value

    def _factor(self, depth: int) -> _Value:
        if depth > _DEEPEST_BRACKETS:
            raise InputError("it is nested too deeply")
        if sign := self._take("+-"):
            return _scaled(self._factor(depth + 1), -1 if sign == "-" else 1)
        if self._take("("):
            value = self._sum(depth + 1)
            if not self._take(")"):
                raise InputError("a bracket is not closed")
            return value
        if not self.tokens:
            raise InputError("it ends too soon")
        kind, text = self.tokens.pop()
        if kind == "sign":
            raise InputError(f"{text!r} is out of place")
        if kind == "number":
            return float(text)
        return {text[1:-1] if kind == "quoted" else text: 1.0}


def _scaled(value: _Value, factor: float) -> _Value:
    if isinstance(value, dict):
        return {name: weight * factor for name, weight in value.items()}
    return value * factor
