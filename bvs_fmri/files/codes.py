"""Numbers that people type in place of a missing value."""

import re

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputWarning, listing

LONG_CODE = re.compile(r"-?(9+[7-9](\.9+)?|7{3,}|8{3,})|-77|-88")
_SHORT_CODES = (-9, -1, 0, 9)


def warn_of_codes(source: str, name: str, values: Floats, *, short: bool = True) -> None:
    """Quote codes such as -999 that lie far from the other values. ``short`` adds -1, 0 and 9."""
    values = values[np.isfinite(values)]
    long = [v for v in np.unique(values[np.abs(values) > 70]) if LONG_CODE.fullmatch(f"{v:.12g}")]
    plain = values[~np.isin(values, long)]
    rare = [v for v in _SHORT_CODES if short and 0 < 3 * np.sum(plain == v) <= len(plain)]
    if found := [code for code in (*long, *rare) if _is_far(code, plain[plain != code])]:
        InputWarning.issue(
            f"{source}: {name} holds {listing(f'{code:.12g}' for code in found)}, far from its "
            "other values, and is fitted as it is. If that is a code for a missing value, the "
            "effects are wrong: write n/a in its place, or leave out those rows."
        )


def _is_far(code: float, others: Floats) -> bool:
    if not len(others):
        return False
    gap, spread = max(others.min() - code, code - others.max()), others.std()
    if code not in _SHORT_CODES:
        return bool(gap > max(2 * spread, 10))
    if len(np.unique(others)) < 5:
        # Beside so few values, -1 and 0 are weights or levels.
        return bool(abs(code) == 9 and gap > 10 * spread > 0)
    return bool(gap > (1 if code < 0 < others.min() else 3) * spread)
