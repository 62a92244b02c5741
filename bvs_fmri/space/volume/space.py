"""A mask on a grid of voxels: the link between the core's flat arrays and NIfTI files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_fmri.space.base import HeldImage, ImageSource, PathOf, RunHeader, Space
from bvs_fmri.space.volume import foreign, images
from bvs_fmri.space.volume.brain_mask import brain_mask

_AFFINE_TOLERANCE = 1e-3
_FWHM_PER_SD = float(np.sqrt(8 * np.log(2)))


@dataclass(frozen=True, eq=False)
class VolumeSpace(Space):
    """Voxels, in the order of ``volume[mask]``.

    Attributes
    ----------
    reference : Nifti1Image
        Has the grid and the header geometry that outputs keep.
    """

    reference: Any
    extensions = (".nii", ".nii.gz")

    @property
    def extent_columns(self) -> dict[str, str]:
        return {"voxels": "Number of voxels", "volume": "Volume in cubic millimetres"}

    @classmethod
    def of_image(cls, image: Any) -> Self:
        """The whole grid of an image in memory."""
        everywhere = np.broadcast_to(True, int(np.prod(images.grid_shape(image))))
        return cls(everywhere, str(image.get_filename()), image)

    @classmethod
    def open(cls, path: Path | str) -> Self:
        return cls.of_image(images.open_image(path))

    @classmethod
    def open_run(cls, path: Path | str) -> RunHeader:
        image = images.open_bold(path)
        return RunHeader(cls.of_image(image), image.shape[3], images.repetition_time(image))

    @classmethod
    def restore(cls, metadata: Mapping[str, Any], arrays: Mapping[str, Any] | None) -> Self:
        """The inverse of :meth:`stored`."""
        affine = np.array(metadata["Affine"], dtype=float)
        image = nib.Nifti1Image(np.broadcast_to(np.uint8(0), metadata["Shape"]), affine)
        image.header.set_qform(np.array(metadata["QForm"]), metadata["QFormCode"])
        image.header.set_sform(affine, metadata["SFormCode"])
        grid = cls.of_image(image)
        return grid if arrays is None else grid.restrict_to_bits(arrays["mask"])

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        header = self.reference.header
        metadata = {
            "Shape": self.shape,
            "Affine": self.affine,
            "QForm": foreign.sound_qform(header),
            "QFormCode": header["qform_code"],
            "SFormCode": header["sform_code"],
        }
        return metadata, {"mask": np.packbits(self.inside)}

    @property
    def shape(self) -> tuple[int, ...]:
        """The grid's three lengths."""
        return images.grid_shape(self.reference)

    @property
    def mask(self) -> Bools:
        """(x, y, z) which voxels are sites."""
        return self.inside.reshape(self.shape)

    @property
    def affine(self) -> Floats:
        """(4, 4) from voxel indices to millimetres."""
        return self.reference.affine

    def volume(self, values: Any, outside: float = 0) -> Any:
        """Put (n_sites,) values on the grid, with ``outside`` elsewhere."""
        values = np.asarray(values)
        volume = np.full(self.shape, outside, dtype=values.dtype)
        volume[self.mask] = values
        return volume

    def frames(self, bold_file: ImageSource, smoothing: float | None = None) -> Iterator[Floats]:
        in_file = np.ravel_multi_index(np.nonzero(self.mask), self.shape, order="F")
        frames = (
            bold_file.frames()
            if isinstance(bold_file, HeldImage)
            else images.stream_volumes(bold_file)
        )
        for frame in frames:
            yield (self._smoothed(frame, smoothing) if smoothing else frame).take(in_file)

    def read(self, path: ImageSource, *, resample: str | None = None) -> Floats:
        dtype = np.float64 if resample == "nearest" else np.float32
        if not isinstance(path, HeldImage):
            values, image = images.read_volume(path, dtype)
        elif isinstance(path.grid, VolumeSpace):
            values = path.only_frame(dtype).reshape(path.grid.shape, order="F")
            image = path.grid.reference
        else:
            raise InputError(f"{path} is not a volume, as {self.source} is. Give one.")
        if self.same_grid(self.of_image(image)):
            return values[self.mask]
        if resample is None:
            raise InputError(
                f"{path} is not on the grid of {self.source}. "
                "Use images from one space and resolution."
            )
        from scipy.ndimage import map_coordinates

        position = self._indices_in(image.affine)
        covered = ((position >= -0.5) & (position <= np.array(values.shape) - 0.5)).all(axis=1)
        order = {"nearest": 0, "linear": 1}[resample]
        return covered * map_coordinates(
            np.nan_to_num(values), position.T, order=order, mode="nearest"
        )

    def image(self, values: Any, outside: float = 0) -> Any:
        return images.like(self.volume(values, outside), self.reference)

    def write(self, values: Any, path_of: PathOf, outside: float = 0) -> None:
        images.write_volume(self.volume(values, outside), self.reference, path_of({}, ".nii.gz"))

    def save(self, folder: Path) -> Path:
        return images.write_volume(self.mask, self.reference, folder / "mask.nii.gz")

    def orientation_doubt(self) -> str:
        return foreign.orientation_doubt(self.reference, self.source)

    def sidecar_fields(self) -> dict[str, str]:
        lengths = self.reference.header.get_zooms()[:3]
        return {"Resolution": " x ".join(f"{length:g}" for length in lengths) + " mm"}

    def grid_difference(self, other: Space) -> str:
        if not isinstance(other, VolumeSpace):
            return "formats"
        if self.shape != other.shape:
            return f"shapes, {other.shape} and {self.shape}"
        same = np.allclose(self.affine, other.affine, rtol=0, atol=_AFFINE_TOLERANCE)
        return "" if same else "affines"

    def describe_grid(self) -> str:
        origin = ", ".join(f"{value:.4g}" for value in self.affine[:3, 3])
        return f"{' x '.join(map(str, self.shape))} from ({origin}) mm"

    def find_brain(self, mean: Floats, sd: Floats) -> Bools:
        varies = sd > 0
        if not varies.any():
            return varies
        mean_removed = np.median(np.abs(mean[varies]) / sd[varies]) < 1
        # A histogram cannot separate brain from background where there is none of the latter.
        low, high = np.percentile(mean[varies], [5, 95])
        if mean_removed or low > high / 4:
            return varies | (mean > high / 4)
        # The default opening would erase a slab of a few slices.
        opening = 2 if min(self.shape) > 12 else 0
        return brain_mask(self.volume(mean), opening)[self.mask]

    def graph(self, neighbours: int = 6) -> NeighbourGraph:
        voxel_size = nib.affines.voxel_sizes(self.affine).tolist()
        return NeighbourGraph.from_mask(self.mask, neighbours, voxel_size)

    def positions(self) -> Floats:
        return nib.affines.apply_affine(self.affine, np.argwhere(self.mask))

    def extent(self, sites: Ints) -> list[Any]:
        return [len(sites), round(len(sites) * abs(np.linalg.det(self.affine[:3, :3])), 1)]

    def locate(self, other: Space) -> Ints:
        if not isinstance(other, VolumeSpace):
            raise InputError(f"{other.source} is not a volume, as {self.source} is. Give one.")
        return self._places(np.rint(other._indices_in(self.affine)).astype(int))

    def ball(self, centre: Floats, radius: float) -> Ints:
        """The voxel that holds the point always counts, however small the radius."""
        inverse = np.linalg.inv(self.affine)
        middle = np.rint(np.clip(nib.affines.apply_affine(inverse, centre), -1e9, 1e9)).astype(int)
        reach = np.ceil(radius * np.linalg.norm(inverse[:3, :3], axis=1)).astype(int) + 1
        steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
        offsets = nib.affines.apply_affine(self.affine, middle + steps) - centre
        near = np.linalg.norm(offsets, axis=1) <= radius + 1e-6
        return self._places(middle + steps[near | ~steps.any(axis=1)])

    def _indices_in(self, affine: Floats) -> Floats:
        """(n_sites, 3) the sites' fractional voxel indices in another grid."""
        return nib.affines.apply_affine(np.linalg.inv(affine) @ self.affine, np.argwhere(self.mask))

    def _places(self, voxels: Ints) -> Ints:
        on_grid = ((voxels >= 0) & (voxels < self.shape)).all(axis=1)
        return np.where(on_grid, np.ravel_multi_index(tuple(voxels.T), self.shape, mode="clip"), -1)

    def _smoothed(self, frame: Any, fwhm: float) -> Floats:
        from scipy.ndimage import gaussian_filter

        # The frame is in the file's order, so its axes are reversed.
        volume = frame.astype(np.float32).reshape(self.shape[::-1])
        broken = ~np.isfinite(volume)
        volume[broken] = 0
        sd_in_voxels = fwhm / _FWHM_PER_SD / nib.affines.voxel_sizes(self.affine)
        smooth = gaussian_filter(volume, sd_in_voxels[::-1])
        smooth[broken] = np.nan
        return smooth.ravel()
