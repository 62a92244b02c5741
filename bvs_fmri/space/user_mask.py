"""A user's mask, which narrows an analysis to some of its sites."""

import numpy as np

from bvs_core.arrays import Bools
from bvs_core.errors import InputError, InputWarning
from bvs_fmri.files.companions import tables_of_names
from bvs_fmri.files.names import name_of
from bvs_fmri.space.base import ImageSource, Space
from bvs_fmri.space.formats import open_space, warn_of_orientation
from bvs_fmri.space.values import mask_threshold

# A mask of a few regions has few labels, or low ones. Percentages and bytes have many, and high.
_FEW_LABELS, _LOW_LABEL = 4, 20


def read_user_mask(path: ImageSource, space: Space) -> Bools:
    """(n_sites,) the sites where a mask on any grid is positive. Missing values are outside."""
    sampled, grid = np.nan_to_num(space.read(path, resample="nearest")), open_space(path)
    warn_of_orientation([grid])
    values = np.nan_to_num(grid.read(path), posinf=1, neginf=0)
    # Taking every positive value of a map of probabilities would give a far larger region.
    if (threshold := mask_threshold(values)) is None:
        raise InputError(
            f"{path} is not a mask: it holds fractions or negative values, from {values.min():.3g} "
            f"to {values.max():.3g}. Threshold it, so that it is 1 inside and 0 outside."
        )
    levels = np.unique(np.rint(values[values > threshold]))
    if len(levels) > _FEW_LABELS and levels[-1] > _LOW_LABEL and not tables_of_names(str(path)):
        InputWarning.issue(
            f"{name_of(path)} has {len(levels)} values from {levels[0]:g} to {levels[-1]:g}, and "
            "all count as inside. If they are probabilities or intensities, threshold it."
        )
    if not (inside := sampled > threshold).any():
        raise InputError(
            f"{path} covers no {space.noun} that could be analysed. Give a mask in the "
            "space of the data."
        )
    return inside
