"""A brain to simulate, and where it responds."""

from dataclasses import dataclass

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats

CONDITIONS = ("faces", "tapping")

# Centres in MNI millimetres, and radii: the fusiform gyri; the left hand area and the cerebellum.
_BALLS = {
    "faces": [((40, -52, -18), 13), ((-40, -54, -18), 11)],
    "tapping": [((-38, -22, 54), 14), ((20, -52, -26), 10)],
}


@dataclass(frozen=True, eq=False)
class Anatomy:
    """(x, y, z) arrays: the mean image, the brain, grey matter, and each condition's region."""

    affine: Floats
    baseline: Floats
    mask: Bools
    grey_matter: Floats
    regions: dict[str, Bools]


def mni_anatomy(resolution: int = 4) -> Anatomy:
    """The MNI template that nilearn bundles, with voxels of this many millimetres."""
    from nilearn import datasets

    template, grey = (
        load(resolution=1)
        for load in (datasets.load_mni152_template, datasets.load_mni152_gm_template)
    )
    brain = _coarse(datasets.load_mni152_brain_mask(resolution=1).get_fdata(), resolution) > 0.5
    to_fine = nib.affines.from_matvec(np.eye(3) * resolution, np.full(3, (resolution - 1) / 2))
    affine = template.affine @ to_fine
    place = nib.affines.apply_affine(affine, np.moveaxis(np.indices(brain.shape), 0, -1))
    regions = {
        name: brain & np.any([np.linalg.norm(place - c, axis=-1) <= r for c, r in balls], axis=0)
        for name, balls in _BALLS.items()
    }
    baseline = brain * (2000 + 8000 * _coarse(template.get_fdata(), resolution))
    return Anatomy(affine, baseline, brain, _coarse(grey.get_fdata(), resolution), regions)


def _coarse(volume: Floats, factor: int) -> Floats:
    x, y, z = (length // factor for length in volume.shape)
    cropped = volume[: x * factor, : y * factor, : z * factor]
    return cropped.reshape(x, factor, y, factor, z, factor).mean(axis=(1, 3, 5))
