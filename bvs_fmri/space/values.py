"""What an image's values were before a file stored them as scaled integers."""

import numpy as np

from bvs_core.arrays import Floats

_ROUNDING = 0.01
# Half a step of the coarsest storage, a byte, as a share of the largest value.
_HALF_STEP = 1 / 250


def whole_numbers(values: Floats) -> Floats | None:
    """The whole numbers that finite values stand for, or None if they hold fractions."""
    whole = np.rint(values)
    if (error := np.abs(values - whole).max()) <= _ROUNDING:
        return whole
    # Scaling moves all voxels of a label alike, and interpolation does not.
    is_near = error <= min(0.25, _HALF_STEP * np.abs(values).max())
    return whole if is_near and len(np.unique(values)) == len(np.unique(whole)) else None


def mask_threshold(values: Floats) -> float | None:
    """What the inside exceeds, if finite values are labels, or 0 and one other. Otherwise None."""
    if (top := float(values.max())) <= 0:
        return 0.0 if values.min() == 0 else None
    for unit in (min(top, 1.0), top):
        if (whole := whole_numbers(values / unit)) is not None and whole.min() >= 0:
            return unit / 2
    return None


def with_true_zeros(values: Floats) -> Floats:
    """A map whose background is 0 again, if an intercept has made it one tiny constant."""
    sizes = np.abs(values)
    least, most = np.fmin.reduce(sizes), np.fmax.reduce(sizes)
    if not 0 < least <= _HALF_STEP * most:
        return values
    background = sizes == least
    is_common = np.count_nonzero(background) > max(1, len(values) // 1000)
    return np.where(background, 0, values) if is_common else values
