"""From files to spaces. No other module chooses between image formats."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.files import limits
from bvs_fmri.files.companions import side_in_name
from bvs_fmri.files.names import name_of
from bvs_fmri.files.storage import damaged, load_arrays
from bvs_fmri.problems import Problems
from bvs_fmri.space.base import SAVED_SPACE, HeldImage, ImageSource, RunHeader, Space
from bvs_fmri.space.surface.cifti import CiftiSpace
from bvs_fmri.space.surface.gifti import GiftiSpace
from bvs_fmri.space.values import mask_threshold
from bvs_fmri.space.volume.space import VolumeSpace

# CIFTI comes first, since its names end as those of volumes do.
_FORMATS: tuple[type[Space], ...] = (CiftiSpace, GiftiSpace, VolumeSpace)
_STORED_SURFACES = {"CIFTI": CiftiSpace.restore, "GIFTI": GiftiSpace.restore}


def open_space(path: ImageSource) -> Space:
    """The whole grid of an image. Only its header is read."""
    if isinstance(path, HeldImage):
        return path.grid
    return (_format_of(path) or VolumeSpace).open(path)


def open_run(bold_file: ImageSource) -> RunHeader:
    """Check that a BOLD run is whole and within the limits, without reading its data."""
    if isinstance(bold_file, HeldImage):
        if (length := bold_file.n_volumes) < 2:
            raise InputError(f"{bold_file} holds one volume. Give a 4D BOLD series.")
        limits.within_limit(bold_file, length, limits.VOLUMES, "volumes", "Split the run.")
        return RunHeader(bold_file.grid, length, bold_file.repetition_time)
    return (_format_of(bold_file) or VolumeSpace).open_run(bold_file)


def load_space(mask_file: ImageSource) -> Space:
    """The places where a mask, a user's or that of ``Space.save``, is positive."""
    if not isinstance(mask_file, HeldImage) and str(mask_file).endswith(".npz"):
        metadata, arrays = load_arrays(mask_file, *SAVED_SPACE)
        try:
            return restore_space(metadata, arrays)
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(mask_file, repr(error)) from error
    grid = open_space(mask_file)
    values = np.nan_to_num(grid.read(mask_file), posinf=1, neginf=0)
    if (threshold := mask_threshold(values)) is None:
        InputWarning.issue(
            f"{name_of(mask_file)} holds fractions or negative values, and all that are positive "
            "count as inside. Threshold it, so that it is 1 inside and 0 outside."
        )
    return grid.restrict(values > (threshold or 0))


def warn_of_orientation(grids: Iterable[Space]) -> None:
    """Name the images whose headers leave open which side is left."""
    doubted: dict[str, dict[str, str]] = {}
    for grid in grids:
        if doubt := grid.orientation_doubt():
            doubted.setdefault(doubt, {})[grid.source] = name_of(grid.source)
    for doubt, names in doubted.items():
        shown = names.values() if len(set(names.values())) == len(names) else names
        InputWarning.issue(
            f"It is not certain which side is left in {listing(shown)}: {doubt}. Check the results "
            "against the anatomy, or save as NIfTI with the right orientation in both forms."
        )


def restore_space(metadata: Mapping[str, Any], arrays: Mapping[str, Any] | None = None) -> Space:
    """The space that :meth:`Space.stored` described, or without the arrays its whole grid.

    If what was stored is damaged, it raises a KeyError, a TypeError or a ValueError.
    """
    if "ImageFormat" in metadata:
        return _STORED_SURFACES[metadata["ImageFormat"]](metadata, arrays)
    return VolumeSpace.restore(metadata, arrays)


def common_space(
    bold_files: Sequence[ImageSource],
    mask_files: Sequence[ImageSource | None],
    *,
    hemisphere: str | None = None,
) -> Space:
    """The places that lie in every mask of some runs, once all are known to share a grid.

    A mask of None restricts nothing. ``hemisphere``, "L" or "R", takes one file of GIFTI pairs.
    """

    def grid_of(bold_file: ImageSource) -> Space:
        grid = open_space(bold_file)
        return grid.hemisphere(hemisphere) if hemisphere else grid

    space, problems = grid_of(bold_files[0]), Problems()
    grids = [space]
    for bold_file in bold_files[1:]:
        with problems.noting():
            grids.append(grid_of(bold_file))
            space.require_same_grid(grids[-1])
    for mask_file in filter(None, mask_files):
        with problems.noting():
            masked = load_space(mask_file)
            space.require_covered_by(masked)
            space = require_usable(space.restrict(masked.within(space)), mask_file)
            # A mask in memory has been put on the runs' grid, and has their header.
            grids += [] if isinstance(mask_file, HeldImage) else [masked]
    warn_of_orientation(grids)
    problems.raise_errors()
    return space


def require_usable(space: Space, source: ImageSource) -> Space:
    """Return a space, unless it is empty or beyond the limit."""
    if not space.n_sites:
        raise InputError(
            f"{source}: no {space.noun} is inside the brain mask of every run. Check the masks."
        )
    limits.within_limit(
        source, space.n_sites, limits.MASK_VOXELS, "voxels in its mask", "Use a coarser grid."
    )
    return space


def image_metadata(path: Path | str, sources: Sequence[str]) -> dict[str, str]:
    """What BIDS asks the sidecar of an image to say, given the URIs of what it was made from."""
    if not is_image(path):
        return {}
    fields = open_space(path).sidecar_fields()
    sides = (None, side_in_name(path))
    if images := [uri for uri in sources if is_image(uri) and side_in_name(uri) in sides]:
        fields["SpatialReference"] = images[0]
    return fields


def is_image(path: Path | str) -> bool:
    """Whether a file's name is that of an image in a format that can be read."""
    return _format_of(path) is not None and not str(path).endswith(".surf.gii")


def _format_of(path: Path | str) -> type[Space] | None:
    return next((kind for kind in _FORMATS if str(path).endswith(kind.extensions)), None)
