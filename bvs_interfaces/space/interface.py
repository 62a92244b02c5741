"""The interface that settles which voxels are analysed."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.arrays import Bools, Floats
from bvs_core.compute import Progress
from bvs_interfaces.space.images import open_bold, stream_volumes
from bvs_interfaces.space.masks import intersect_masks, require_usable
from bvs_interfaces.space.volume import BrainSpace
from bvs_interfaces.stage.base import BundleOutputSpec, Stage, StageInputSpec
from bvs_interfaces.stage.bundle import Bundle

_VOLUMES_AVERAGED = 10


class _AnalysisMaskInputSpec(StageInputSpec):
    bold_files = InputMultiObject(File(exists=True), mandatory=True, desc="the runs to pool")
    mask_files = InputMultiObject(
        traits.Either(None, File(exists=True)),
        desc="brain masks; one is computed for each run that has None, or for all if unset",
    )


class _AnalysisMaskOutputSpec(BundleOutputSpec):
    mask_file = File(exists=True, desc="the voxels that are in every run's mask")
    background_file = File(exists=True, desc="a mean BOLD image, to draw maps on")


class AnalysisMask(Stage):
    """Check that pooled runs share a grid, and intersect their masks.

    >>> sorted(AnalysisMask.output_spec().get())
    ['background_file', 'bundle', 'mask_file']
    """

    input_spec = _AnalysisMaskInputSpec
    output_spec = _AnalysisMaskOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bold_files = list(self.inputs.bold_files)
        mask_files: Sequence[Any] = self.optional("mask_files") or [None] * len(bold_files)
        mask = intersect_masks(bold_files, mask_files)
        for bold_file, mask_file in zip(bold_files, mask_files, strict=False):
            if mask_file is None:
                mask &= _computed_mask(bold_file)
        require_usable(mask, bold_files[0])
        space = BrainSpace(mask, open_bold(bold_files[0]))
        bundle = Bundle("design", folder)
        described = {
            "Description": "Mean of the first run's first volumes, to view the maps on.",
            "Units": "arbitrary",
            "SkullStripped": False,
        }
        background = bundle.add("boldref", ".nii.gz", {"desc": "mean"}, described)
        return {
            "mask_file": space.write_volume(mask, folder / "mask.nii.gz"),
            "background_file": space.write_volume(_early_moments(bold_files[0])[0], background),
            "bundle": bundle.save(),
        }


def _early_moments(bold_file: str) -> tuple[Floats, Floats]:
    """Mean and standard deviation of the first volumes, so that the run is not read twice."""
    shape = open_bold(bold_file).shape[:3]
    first = islice(stream_volumes(bold_file), _VOLUMES_AVERAGED)
    volumes = np.nan_to_num([volume.astype(np.float32) for volume in first], posinf=0, neginf=0)
    return (
        volumes.mean(axis=0).reshape(shape, order="F"),
        volumes.std(axis=0).reshape(shape, order="F"),
    )


def _computed_mask(bold_file: str) -> Bools:
    from nilearn.masking import compute_epi_mask

    mean, sd = _early_moments(bold_file)
    varies = sd > 0
    if not varies.any():
        return varies
    mean_removed = np.median(np.abs(mean[varies]) / sd[varies]) < 1
    # A histogram cannot separate brain from background where there is none of the latter.
    low, high = np.percentile(mean[varies], [5, 95])
    if mean_removed or low > high / 4:
        return varies | (mean > high / 4)
    # The default opening would erase a slab of a few slices.
    opening = 2 if min(mean.shape) > 12 else 0
    mask = compute_epi_mask(nib.Nifti1Image(mean, np.eye(4)), opening=opening)
    return np.asarray(mask.dataobj) > 0
