"""Contrasts: weighted sums of conditions, and the small language that they are written in."""

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.design.columns import Column
from bvs_core.errors import InputError, listing

_TOKEN = re.compile(
    r"""\s*(?:(?P<quoted>"[^"]*"|'[^']*'|`[^`]*`)|(?P<sign>[-+*/()])
    |(?P<number>(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?(?![\w.]))|(?P<word>[^\s"'`()*/+-]+))""",
    re.VERBOSE | re.ASCII,
)
_LONGEST_EXPRESSION = 20_000
_DEEPEST_BRACKETS = 50
_Value = float | dict[str, float]


@dataclass(frozen=True)
class Contrast:
    """A weighted sum of conditions.

    Parameters
    ----------
    name
        What its maps are called.
    weights
        A weight for each condition that takes part, by name.
    series, epoch
        For one epoch of a contrast, the name of the whole contrast and the epoch's number.
    """

    name: str
    weights: Mapping[str, float]
    series: str | None = None
    epoch: int | None = None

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
        weights = {Column(name, epoch=epoch).name: w for name, w in self.weights.items()}
        return Contrast(Column(self.name, epoch=epoch).name, weights, self.name, epoch)

    @property
    def label(self) -> str:
        """The name as it stands in file names."""
        return file_label(self.name)

    def vector(self, names: Sequence[str]) -> Floats:
        """The weights as a vector.

        Parameters
        ----------
        names
            The design's conditions. They must include those of the contrast.

        Returns
        -------
        (n_conditions,) array
            The weights in the order of ``names``, and 0 for the other conditions.
        """
        missing = [name for name in self.weights if name not in names]
        if missing:
            raise InputError(
                f"Contrast {self.name!r} uses {listing(map(repr, missing))}, which no run has. "
                f"The conditions are: {listing(names)}."
            )
        return np.array([self.weights.get(name, 0.0) for name in names])

    def expression(self) -> str:
        """The weights as text.

        Returns
        -------
        str
            An expression that :func:`parse_contrast` reads back.
        """
        terms = []
        for name, weight in self.weights.items():
            factor = "" if abs(weight) == 1 else f"{abs(weight):.15g}*"
            terms.append(f"{'-' if weight < 0 else '+'} {factor}{_quoted(name)}")
        return " ".join(terms).removeprefix("+ ")


def file_label(name: str) -> str:
    """A BIDS label for a name: accents are dropped and words are joined in camel case.

    >>> file_label("go/no_go café")
    'goNoGoCafe'
    """
    plain = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    spelt = "".join(f"u{ord(c):04x}" if c.isalnum() and not c.isascii() else c for c in plain)
    first, *rest = re.findall(r"[A-Za-z0-9]+", spelt) or [name.encode().hex()]
    return first + "".join(word[0].upper() + word[1:] for word in rest)


def parse_contrast(text: str) -> Contrast:
    """Read a contrast from text.

    Parameters
    ----------
    text
        ``NAME=EXPR``. Quote condition names that are numbers or hold spaces or signs.

    Returns
    -------
    Contrast
        Without the conditions whose weights cancel.

    Examples
    --------
    >>> parse_contrast('mean=(house + "my face") / 2').weights
    {'house': 0.5, 'my face': 0.5}
    """
    name, equals, expression = unicodedata.normalize("NFC", text).partition("=")
    if not (equals and name.strip() and expression.strip()):
        raise InputError(f"Write the contrast {text!r} as NAME=EXPR, such as diff=house-face.")
    try:
        weights = _Parser(expression).parse()
    except InputError as error:
        raise InputError(
            f"Cannot read the contrast {text[:200]!r}: {error}. Write a sum such as "
            "2*house-face-'my cat', with quotes around names that are numbers or hold spaces "
            "or signs."
        ) from None
    return Contrast(name.strip(), weights)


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
        if set(contrast.weights) <= set(epochs):
            shared = set.intersection(*(epochs[name] for name in contrast.weights))
            resolved += [contrast.in_epoch(epoch) for epoch in sorted(shared)]
        else:
            contrast.vector([column.name for column in columns])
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

    def parse(self) -> dict[str, float]:
        value = self._sum(0)
        if self.tokens:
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
