"""The interface that reduces BOLD runs to whitened sufficient statistics."""

from typing import Any

from nipype.interfaces.base import File, traits

from bvs_core.compute import Progress
from bvs_core.noise import NoiseSettings
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.design.design_file import Design
from bvs_fmri.files.companions import first_files
from bvs_fmri.noise.fit import fit_first_level
from bvs_fmri.space import load_space
from bvs_interfaces.stage import (
    BundleOutputSpec,
    RunsInputSpec,
    Stage,
    ThreadedInputSpec,
    settings_spec,
)


class _PrewhitenInputSpec(settings_spec(NoiseSettings), RunsInputSpec, ThreadedInputSpec):  # type: ignore[misc]
    """The settings of the noise model, beside the files."""


class _PrewhitenOutputSpec(BundleOutputSpec):
    statistics_file = File(
        exists=True, desc="for the spatial models; residuals take a byte a value"
    )
    mask_file = File(exists=True, desc="the voxels that are valid in every run")
    noise_maps = traits.List(File(exists=True), desc="each run's noise parameters and delays")


class Prewhiten(Stage):
    """Read runs in turn, estimate their response and noise, and keep their whitened statistics.

    Examples
    --------
    >>> prewhiten = Prewhiten(noise_model="ar2")
    >>> prewhiten.inputs.estimate_delay
    False
    """

    input_spec = _PrewhitenInputSpec
    output_spec = _PrewhitenOutputSpec
    step = "noise"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        files, folder = self.inputs.bold_files, bundle.drawing.folder
        first_level, outputs = fit_first_level(
            files,
            Design.load(self.inputs.design_file, len(files)).runs,
            load_space(self.inputs.mask_file),
            self.settings(NoiseSettings),
            smoothing=self.optional("smoothing"),
            n_threads=self.inputs.num_threads,
            progress=progress,
            scratch=folder,
        )
        bundle.add(outputs, self.inputs.num_threads)
        return {
            "statistics_file": first_level.save(folder / "statistics.npz"),
            "mask_file": first_level.space.save(folder),
            "noise_maps": first_files(bundle.files("statmap")),
        }
