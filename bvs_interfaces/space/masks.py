"""Brain masks of pooled runs."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools
from bvs_core.errors import InputError
from bvs_interfaces.files import limits
from bvs_interfaces.space.images import open_image, read_volume, require_same_grid
from bvs_interfaces.stage.problems import Problems


def intersect_masks(
    bold_files: Sequence[Path | str], mask_files: Sequence[Path | str | None]
) -> Bools:
    """(x, y, z) the voxels in every mask, once all images are known to share a grid."""
    reference, problems = open_image(bold_files[0]), Problems()
    mask = np.ones(reference.shape[:3], dtype=bool)
    for bold_file in bold_files[1:]:
        with problems.noting():
            require_same_grid(reference, open_image(bold_file))
    for mask_file in filter(None, mask_files):
        with problems.noting():
            values, image = read_volume(mask_file)
            require_same_grid(reference, image)
            require_usable(narrower := mask & (values > 0), mask_file)
            mask = narrower
    problems.raise_errors()
    return mask


def require_usable(mask: Bools, source: Path | str) -> None:
    """Refuse a mask that is empty or beyond the limit."""
    if not mask.any():
        raise InputError(
            f"{source}: no voxel is inside the brain mask of every run. Check the masks."
        )
    limits.within_limit(
        source, int(mask.sum()), limits.MASK_VOXELS, "voxels in its mask", "Use a coarser grid."
    )
