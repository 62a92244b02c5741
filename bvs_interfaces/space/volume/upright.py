"""A mask's bounding box, turned so that its axes run to the right, the front and the top."""

from typing import Any

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats

SIDES = (("L", "R"), ("P", "A"))
"""The two ends of the first axis, and of the second."""


class UprightBox:
    """The box around an (x, y, z) mask, widened by ``margin`` voxels where the grid allows.

    Attributes
    ----------
    mask : (right, front, top) bool
    size : (3,)
        Of a voxel, in millimetres.
    axis : int
        The axis to cut across: the top one, unless the mask is a slab in another plane.
    """

    def __init__(self, mask: Bools, affine: Floats, margin: int = 0) -> None:
        self._stored_mask = mask
        self._orientation = nib.orientations.io_orientation(affine)
        extent = np.argwhere(nib.orientations.apply_orientation(mask, self._orientation))
        start = np.maximum(extent.min(axis=0) - margin, 0)
        self._box = tuple(map(slice, start, extent.max(axis=0) + margin + 1))
        upright = affine @ nib.orientations.inv_ornt_aff(self._orientation, mask.shape)
        self._affine = upright @ nib.affines.from_matvec(np.eye(3), start)
        self.mask, self.size = self.crop(mask), nib.affines.voxel_sizes(upright)
        thickness = np.ptp(extent, axis=0)
        self.axis = int(thickness.argmin()) if 3 * thickness.min() < thickness[2] else 2

    def crop(self, volume: Any) -> Any:
        """The box's share of a volume on the stored grid."""
        return nib.orientations.apply_orientation(volume, self._orientation)[self._box]

    def fill(self, values: Any) -> Floats:
        """Put (n_sites,) values in the box, with NaN outside the mask."""
        volume = np.full(self._stored_mask.shape, np.nan, dtype=np.float32)
        volume[self._stored_mask] = values
        return self.crop(volume)

    def sum_by_slice(self, values: Any) -> Floats:
        """The sum of (n_sites,) values in each slice across :attr:`axis`."""
        return np.nansum(self.fill(values), axis=tuple(plane_of(self.axis)))

    def slice_name(self, axis: int, through: Any) -> str:
        """Such as ``z = 12``: the slice across an axis through (3,) indices of the box."""
        return f"{'xyz'[axis]} = {nib.affines.apply_affine(self._affine, through)[axis]:.0f}"

    def name_of_slice(self, index: int) -> str:
        """That name for a slice across :attr:`axis`."""
        centre = np.array(self.mask.shape) / 2
        centre[self.axis] = index
        return self.slice_name(self.axis, centre)

    @property
    def sides(self) -> tuple[str, str]:
        """What lies to the left and to the right in such a slice."""
        return SIDES[plane_of(self.axis)[0]]

    def choose_slices(self, count: int, focus: Floats | None) -> list[int]:
        """One slice from each of ``count`` slabs: the middle one, or the one with most focus."""
        area = self.sum_by_slice(1)
        weight = self.sum_by_slice(0 if focus is None else focus)
        present = np.flatnonzero((area > 0.15 * area.max()) | (weight > 0.2 * weight.max()))
        return [
            int(slab[weight[slab].argmax()] if weight[slab].any() else slab[len(slab) // 2])
            for slab in np.array_split(present, min(count, len(present)))
        ]


def plane_of(axis: int) -> list[int]:
    """The two axes of a slice across the third."""
    return [other for other in range(3) if other != axis]
