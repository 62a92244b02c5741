"""A mask on an image grid: the link between the core's flat arrays and NIfTI files."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from isal import igzip

from bvs_core.arrays import Bools, Floats
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_interfaces.space.images import read_volume, same_grid


@dataclass(frozen=True, eq=False)
class BrainSpace:
    """The voxels that are analysed. Flat arrays are in the order of ``volume[mask]``.

    ``reference`` is an image with the grid and the header geometry that outputs keep.
    """

    mask: Bools
    reference: Any

    @classmethod
    def load(cls, mask_file: Path | str) -> "BrainSpace":
        """The space of a mask image."""
        values, image = read_volume(mask_file)
        return cls(np.ascontiguousarray(values > 0), image)

    @property
    def n_voxels(self) -> int:
        """The number of voxels in the mask."""
        return int(np.count_nonzero(self.mask))

    @property
    def affine(self) -> Floats:
        """(4, 4) from voxel indices to millimetres."""
        return self.reference.affine

    @property
    def voxel_size(self) -> tuple[float, ...]:
        """The three edge lengths of a voxel, in millimetres."""
        return tuple(map(float, nib.affines.voxel_sizes(self.affine)))

    def graph(self, neighbours: int = 6) -> NeighbourGraph:
        """The neighbour graph of the mask."""
        return NeighbourGraph.from_mask(self.mask, neighbours, self.voxel_size)

    def restrict(self, keep: Bools) -> "BrainSpace":
        """The space of those voxels where ``keep`` (n_voxels,) is true."""
        return BrainSpace(self.volume(keep), self.reference)

    def volume(self, values: Any) -> Any:
        """Put (n_voxels, ...) values on the grid, with zeros outside the mask."""
        values = np.asarray(values)
        volume = np.zeros(self.mask.shape + values.shape[1:], dtype=values.dtype)
        volume[self.mask] = values
        return volume

    def read(self, path: Path | str, *, resample: str | None = None) -> Floats:
        """(n_voxels,) an image's values. Another grid needs ``resample``: linear or nearest."""
        values, image = read_volume(path)
        if same_grid(image, self.reference):
            return values[self.mask]
        if resample is None:
            raise InputError(
                f"{path} is not on the grid of {self.reference.get_filename()}. "
                "Use images from one space and resolution."
            )
        from scipy.ndimage import map_coordinates

        to_source = np.linalg.inv(image.affine) @ self.affine
        position = nib.affines.apply_affine(to_source, np.argwhere(self.mask))
        inside = ((position >= -0.5) & (position <= np.array(values.shape) - 0.5)).all(axis=1)
        order = {"nearest": 0, "linear": 1}[resample]
        return inside * map_coordinates(
            np.nan_to_num(values), position.T, order=order, mode="nearest"
        )

    def write(self, values: Any, path: Path) -> Path:
        """Write (n_voxels, ...) values as ``.nii.gz``."""
        return self.write_volume(self.volume(values), path)

    def write_volume(self, volume: Any, path: Path) -> Path:
        """Write a whole grid: booleans as uint8, integers as int16, the rest as float32."""
        dtype = {"b": np.uint8, "i": np.int16, "u": np.int16}.get(volume.dtype.kind, np.float32)
        source = self.reference.header
        image = type(self.reference)(volume.astype(dtype, copy=False), self.affine)
        image.set_qform(source.get_qform(), int(source["qform_code"]))
        image.set_sform(source.get_sform(), int(source["sform_code"]))
        image.header.set_zooms((*source.get_zooms()[:3], 1, 1, 1)[: volume.ndim])
        image.header.set_xyzt_units("mm")
        path.write_bytes(igzip.compress(image.to_bytes(), compresslevel=1, mtime=0))
        return path
