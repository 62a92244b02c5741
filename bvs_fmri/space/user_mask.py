"""A user's mask, which narrows an analysis to some of its sites."""

import numpy as np

from bvs_core.arrays import Bools
from bvs_core.errors import InputError
from bvs_fmri.space.base import ImageSource, Space

# Whole numbers that a file stores as scaled integers come back a little off.
_ROUNDING = 0.01


def read_user_mask(path: ImageSource, space: Space) -> Bools:
    """(n_sites,) the sites where a mask on any grid is positive. Missing values are outside."""
    values = np.nan_to_num(space.read(path, resample="nearest"))
    whole = np.rint(values)
    # Taking every positive value of a map of probabilities would give a far larger region.
    if (whole < 0).any() or (np.abs(values - whole) > _ROUNDING).any():
        raise InputError(
            f"{path} is not a mask: it holds fractions or negative values, from {values.min():.3g} "
            f"to {values.max():.3g}. Threshold it, so that it is 1 inside and 0 outside."
        )
    if not whole.any():
        raise InputError(
            f"{path} covers no {space.noun} that could be analysed. Give a mask in the "
            "space of the data."
        )
    return whole > 0
