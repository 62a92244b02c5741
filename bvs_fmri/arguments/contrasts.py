"""Contrasts as nilearn takes them: an expression, or weights on a design's columns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bvs_core.design import Contrast, parse_contrast
from bvs_core.errors import InputError, listing
from bvs_fmri.files.digests import digest

# A name stands twice in some file names, which have room for 255 bytes.
_LONGEST_NAME = 50


def as_contrast(
    given: Any, columns: Sequence[str], stat_type: str | None, argument: str
) -> Contrast:
    """A contrast of some columns. Unless it is written as NAME=EXPR, its weights give its name."""
    if stat_type not in (None, "t", "F"):
        raise InputError(f"stat_type must be t, F or None, not {stat_type!r}.")
    if isinstance(given, str) and given not in columns:
        contrast = parse_contrast(given if _is_named(given) else f"_={given}")
        name, rows = contrast.name if _is_named(given) else "", contrast.rows or [contrast.weights]
    else:
        name, rows = (
            "",
            [{given: 1.0}] if isinstance(given, str) else _rows(given, columns, argument),
        )
    if stat_type == "t" and len(rows) > 1:
        raise InputError(f"{argument} has {len(rows)} rows, and stat_type is t. Give one, or F.")
    is_f = stat_type == "F" or len(rows) > 1
    contrast = Contrast(name, {}, rows=rows) if is_f else Contrast(name, rows[0])
    words = ("any " if is_f else "") + " or ".join(map(_in_words, rows))
    if len(words) > _LONGEST_NAME:
        words = f"{words[:_LONGEST_NAME].rpartition(' ')[0]} etc {digest(rows)[:6]}"
    return replace(contrast, name=name or words)


def _is_named(text: str) -> bool:
    name, equals, _ = text.partition("=")
    return bool(equals) and set(name).isdisjoint("\"'`")


def _rows(given: Any, columns: Sequence[str], argument: str) -> list[dict[str, float]]:
    try:
        matrix = np.atleast_2d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        matrix = np.full((1, 1), np.nan)
    if matrix.ndim != 2 or not (np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise InputError(
            f"{argument} must be an expression such as 'a - b', or finite weights that are not all "
            f"zero, for the columns {listing(columns)}."
        )
    if matrix.shape[1] > len(columns):
        raise InputError(
            f"{argument} has {matrix.shape[1]} weights, and the design has the columns "
            f"{listing(columns)}. Give one for each, or an expression."
        )
    # As in nilearn, the columns at the end may be left out.
    return [{n: float(w) for n, w in zip(columns, row, strict=False) if w} for row in matrix]


def _in_words(weights: Any) -> str:
    """Such as "house minus face". Words for the signs keep apart the names of files."""
    terms = []
    for name, weight in sorted(weights.items(), key=lambda item: (-item[1], item[0])):
        factor = "" if abs(weight) == 1 else f"{abs(weight):.3g} "
        terms.append(f"{'minus' if weight < 0 else 'plus'} {factor}{name}")
    return " ".join(terms).removeprefix("plus ")
