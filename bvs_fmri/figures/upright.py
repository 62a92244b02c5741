"""A mask's bounding box, turned so that its axes run to the right, the front and the top."""

from functools import cached_property
from typing import Any

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.figures.painter import Panel

SIDES = (("L", "R"), ("P", "A"))
"""The two ends of the first axis, and of the second."""

# Millimetres by which a slice's coordinate may vary before its name says "about".
_LEVEL = 2.0


class UprightBox:
    """The box around an (x, y, z) mask, widened by ``margin`` voxels where the grid allows.

    Attributes
    ----------
    mask : (right, front, top) bool
    affine : (4, 4)
        From the box's indices to millimetres.
    size : (3,)
        Of a voxel, in millimetres.
    axis : int
        The axis to cut across: the top one, unless the mask is a slab in another plane.
    """

    def __init__(self, mask: Bools, affine: Floats, margin: int = 0) -> None:
        self._stored_mask = mask
        self._orientation = nib.orientations.io_orientation(affine)
        turned = nib.orientations.apply_orientation(mask, self._orientation)
        present = [np.flatnonzero(turned.any(axis=tuple(plane_of(axis)))) for axis in range(3)]
        first, last = np.transpose([indices[[0, -1]] for indices in present])
        start = np.maximum(first - margin, 0)
        self._box = tuple(map(slice, start, last + margin + 1))
        upright = affine @ nib.orientations.inv_ornt_aff(self._orientation, mask.shape)
        self.affine = upright @ nib.affines.from_matvec(np.eye(3), start)
        self.mask, self.size = self.crop(mask), nib.affines.voxel_sizes(upright)
        self._thickness = thickness = last - first
        self.axis = int(thickness.argmin()) if 3 * thickness.min() < thickness[2] else 2

    def crop(self, volume: Any) -> Any:
        """The box's share of a volume on the stored grid."""
        return nib.orientations.apply_orientation(volume, self._orientation)[self._box]

    @property
    def cut_axes(self) -> list[int]:
        """The axes worth cutting across, :attr:`axis` first. A thin slab has only that one."""
        others = [axis for axis in (2, 1, 0) if axis != self.axis]
        return [self.axis, *others] if self._thickness[self.axis] >= 3 else [self.axis]

    @cached_property
    def sites(self) -> Ints:
        """(right, front, top) the site at each voxel, or -1."""
        volume = np.full(self._stored_mask.shape, -1, dtype=np.int32)
        volume[self._stored_mask] = np.arange(np.count_nonzero(self._stored_mask))
        return np.ascontiguousarray(self.crop(volume))

    @cached_property
    def voxels(self) -> Ints:
        """(n_sites, 3) each site's indices in the box."""
        voxels = np.empty((3, np.count_nonzero(self.mask)), dtype=np.intp)
        voxels[:, self.sites[self.mask]] = np.nonzero(self.mask)
        return voxels.T

    def sum_by_slice(self, values: Floats | None, axis: int) -> Floats:
        """The sum of (n_sites,) values in each slice across an axis, or the number of sites."""
        weights = None if values is None else np.nan_to_num(values)
        return np.bincount(self.voxels[:, axis], weights, self.mask.shape[axis]).astype(float)

    def slice_name(self, axis: int, index: int) -> str:
        """Such as ``z = 12``.

        An oblique slice has that coordinate only at its middle, and its name says "about".
        """
        through = (np.array(self.mask.shape) - 1) / 2
        through[axis] = index
        plane = plane_of(axis)
        varies = np.abs(self.affine[axis, plane]) @ np.array(self.mask.shape)[plane] > _LEVEL
        relation = "\N{ALMOST EQUAL TO}" if varies else "="
        return f"{'xyz'[axis]} {relation} {round(self.affine[axis] @ [*through, 1])}"

    def choose_slices(self, axis: int, count: int, focus: Floats | None) -> list[int]:
        """Up to ``count`` slices across an axis: those with most focus, some way apart."""
        area = self.sum_by_slice(None, axis)
        weight = np.zeros(len(area)) if focus is None else self.sum_by_slice(focus, axis)
        present = np.flatnonzero((area > 0.15 * area.max()) | (weight > 0.2 * weight.max()))
        count = min(count, len(present))
        if not weight.any():
            return [int(slab[len(slab) // 2]) for slab in np.array_split(present, count)]
        chosen: list[int] = []
        gap = max(1, len(present) // (2 * count))
        for index in np.lexsort((-area, -weight))[: np.count_nonzero(area)]:
            if len(chosen) < count and all(abs(index - other) >= gap for other in chosen):
                chosen.append(int(index))
        return sorted(chosen)

    def panel(self, sites: Ints, grey: Floats, axis: int, index: int, zoom: float) -> Panel:
        """A slice of two volumes on the box, at ``zoom`` pixels to the millimetre."""
        cells, shade = (np.rot90(np.moveaxis(volume, axis, 0)[index]) for volume in (sites, grey))
        width, height = np.maximum(self.lengths(axis) * zoom, 1).astype(int).tolist()
        name, sides = self.slice_name(axis, index), SIDES[plane_of(axis)[0]]
        return Panel(cells, shade, name, (width, height), sides)

    def lengths(self, axis: int) -> Floats:
        """The width and height of a slice across an axis, in millimetres."""
        return (self.mask.shape * self.size)[plane_of(axis)]


def plane_of(axis: int) -> list[int]:
    """The two axes of a slice across the third."""
    return [other for other in range(3) if other != axis]
