"""The brain in a mean EPI image.

``epi_mask`` is the mask of nilearn's ``compute_epi_mask``, and a test holds it to that. Importing
nilearn would add 1.5 s of CPU time to the 3.9 s that the command takes for one whole-brain run.
"""

import numpy as np
from scipy import ndimage

from bvs_core.arrays import Bools, Floats

# The threshold between background and brain lies between these quantiles of the image.
_LOWEST, _HIGHEST = 0.2, 0.85
_SMOOTHING_SD = 1 / np.sqrt(8 * np.log(2))
# One mask covers another if it has this share of it.
_COVERS = 0.85


def brain_mask(mean: Floats, opening: int) -> Bools:
    """:func:`epi_mask`, unless its one threshold loses a dim part of the brain."""
    usual, even = epi_mask(mean, opening), _even_mask(mean, opening)
    shared = np.count_nonzero(usual & even)
    return even if _COVERS * usual.sum() <= shared < _COVERS * even.sum() else usual


def epi_mask(mean: Floats, opening: int) -> Bools:
    """The largest bright piece of a finite (x, y, z) image. It may be empty.

    With an ``opening``, the image is smoothed by a FWHM of one voxel, and bridges and holes of
    about twice that many voxels are removed.
    """
    if opening:
        mean = ndimage.gaussian_filter(mean, _SMOOTHING_SD)
    return _largest_piece(mean >= _widest_gap(mean), opening)


def _even_mask(mean: Floats, opening: int) -> Bools:
    """What is at least half as bright as the head around it, however a coil has shaded that."""
    background, brightest = np.percentile(mean, [10, 99.5])
    head = mean > max(2 * background, brightest / 25)
    signal, weight = (
        ndimage.gaussian_filter(image * head, max(mean.shape) / 12) for image in (mean, 1.0)
    )
    return _largest_piece(head & (2 * mean * weight > signal), opening)


def _largest_piece(mask: Bools, opening: int) -> Bools:
    if opening:
        mask = ndimage.binary_erosion(mask, iterations=opening)
    pieces, n_pieces = ndimage.label(mask)
    if n_pieces > 1:
        mask = pieces == 1 + np.bincount(pieces.ravel())[1:].argmax()
    if opening:
        grown = ndimage.binary_dilation(mask, iterations=2 * opening)
        mask = ndimage.binary_erosion(grown, iterations=opening)
    return mask


def _widest_gap(values: Floats) -> float:
    """The middle of the widest gap between values, where their histogram is thinnest."""
    ordered = np.sort(values, axis=None)
    candidates = ordered[int(_LOWEST * len(ordered)) : int(_HIGHEST * len(ordered)) + 1]
    below = np.diff(candidates).argmax()
    return candidates[below : below + 2].mean()
