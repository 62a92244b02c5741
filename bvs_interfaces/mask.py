"""The interface that settles which voxels are analysed."""

from typing import Any

from nipype.interfaces.base import File, InputMultiObject, traits

from bvs_core.compute import Progress
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.design.outputs import mask_outputs
from bvs_fmri.space.mask import analysis_space
from bvs_interfaces.stage import BundleOutputSpec, Stage, StageInputSpec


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

    A run in GIFTI is named by its left hemisphere's file. For surface data the mask is an ``.npz``
    file, which also carries the meshes to the later stages.

    Examples
    --------
    >>> sorted(AnalysisMask.output_spec().get())
    ['background_file', 'bundle', 'mask_file']
    """

    input_spec = _AnalysisMaskInputSpec
    output_spec = _AnalysisMaskOutputSpec
    step = "design"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        runs, user_mask = list(self.inputs.bold_files), self.optional("user_mask_file")
        space, mean = analysis_space(
            runs,
            self.optional("mask_files") or [None] * len(runs),
            meshes=self.optional("mesh_files", ()),
            hemisphere=self.optional("hemisphere"),
            user_mask=user_mask,
        )
        bundle.add(mask_outputs(space, mean, user_mask))
        mask_file = space.save(bundle.drawing.folder)
        return {"mask_file": mask_file, "background_file": bundle.files("boldref")[0]}
