"""Anatomical priors: images of probabilities."""

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import InputError
from bvs_fmri.space.base import ImageSource, Space
from bvs_fmri.space.formats import open_space, warn_of_orientation

# Tissue maps that were resampled with a sinc or spline kernel overshoot a little.
_OVERSHOOT = 0.2


def read_prior(path: ImageSource, space: Space) -> Floats:
    """(n_sites,) probabilities, resampled to the mask's grid. Missing values count as 0."""
    values = np.nan_to_num(space.read(path, resample="linear"))
    warn_of_orientation([open_space(path)])
    if values.min() < -_OVERSHOOT or values.max() > 1 + _OVERSHOOT:
        raise InputError(
            f"{path} holds values from {values.min():.3g} to {values.max():.3g}. Give "
            "probabilities from 0 to 1."
        )
    if values.max() <= 0:
        raise InputError(
            f"{path} is 0 all over the brain mask. Give an image in the space of the BOLD data."
        )
    return np.clip(values, 0, 1)
