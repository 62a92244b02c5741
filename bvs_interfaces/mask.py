"""The interface that settles which voxels are analysed."""

from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.arrays import Floats
from bvs_core.compute import Progress
from bvs_fmri.bundle import Bundle
from bvs_fmri.space.base import Space
from bvs_fmri.space.formats import common_space, open_run, require_usable
from bvs_fmri.space.user_mask import read_user_mask
from bvs_interfaces.stage import BundleOutputSpec, Stage, StageInputSpec

_VOLUMES_AVERAGED = 10


class _AnalysisMaskInputSpec(StageInputSpec):
    bold_files = InputMultiObject(File(exists=True), mandatory=True, desc="the runs to pool")
    mask_files = InputMultiObject(
        traits.Either(None, File(exists=True)),
        desc="brain masks; one is computed for each run that has None, or for all if unset",
    )
    mesh_files = traits.List(
        File(exists=True),
        desc="for surface data, a midthickness for each hemisphere; by default the subject's own, "
        "as BIDS names show it, or else the standard mesh",
    )
    hemisphere = traits.Enum(None, "L", "R", desc="of pairs of GIFTI files, the one to analyse")
    user_mask_file = File(exists=True, desc="analyse only where this is positive; on any grid")


class _AnalysisMaskOutputSpec(BundleOutputSpec):
    mask_file = File(exists=True, desc="the voxels that are in every run's mask")
    background_file = File(exists=True, desc="a mean BOLD image, to draw maps on")


class AnalysisMask(Stage):
    """Check that pooled runs share a grid, and intersect their masks.

    Inputs
    ------
    bold_files
        The runs to pool.
    mask_files
        Optional; one per run. A mask is computed for each run that has none.
    mesh_files, hemisphere
        Optional, for surface data. A run in GIFTI is named by its left hemisphere's file.
    user_mask_file
        Optional; a region to keep to, which is resampled to the runs' grid.

    Outputs
    -------
    mask_file, background_file
        The voxels that are in every run's mask, and a mean image to draw maps on. For surface data
        the mask is an ``.npz`` file, which also carries the meshes to the later stages.
    bundle
        The mean image, and any meshes but the standard ones.

    Examples
    --------
    >>> sorted(AnalysisMask.output_spec().get())
    ['background_file', 'bundle', 'mask_file']
    """

    input_spec = _AnalysisMaskInputSpec
    output_spec = _AnalysisMaskOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bold_files = list(self.inputs.bold_files)
        mask_files: list[Any] = self.optional("mask_files") or [None] * len(bold_files)
        space = common_space(bold_files, mask_files, hemisphere=self.optional("hemisphere"))
        space = space.on_meshes(self.optional("mesh_files", ()))
        grid = space.whole()
        moments = cache(lambda bold_file: _early_moments(bold_file, grid))
        for bold_file, mask_file in zip(bold_files, mask_files, strict=False):
            if mask_file is None:
                brain = grid.restrict(grid.find_brain(*moments(bold_file)))
                space = space.restrict(brain.within(space))
        require_usable(space, bold_files[0])
        bundle = Bundle("design", folder)
        described = {
            "Description": "Mean of the first run's first volumes, to view the maps on.",
            "Units": "arbitrary",
            "SkullStripped": False,
        }
        mean, sd = moments(bold_files[0])
        space.add_geometry(bundle)
        bundle.warn(*space.review(mean, sd))
        if user_mask := self.optional("user_mask_file"):
            space = space.restrict(read_user_mask(user_mask, space))
        return {
            "mask_file": space.save(folder),
            "background_file": grid.add_map(bundle, "boldref", {"desc": "mean"}, described, mean),
            "bundle": bundle.save(),
        }


def _early_moments(bold_file: str, grid: Space) -> tuple[Floats, Floats]:
    """Mean and standard deviation of the first volumes, so that the run is not read twice."""
    open_run(bold_file)
    first = islice(grid.frames(bold_file), _VOLUMES_AVERAGED)
    frames = np.nan_to_num([frame.astype(np.float32) for frame in first], posinf=0, neginf=0)
    return frames.mean(axis=0), frames.std(axis=0)
