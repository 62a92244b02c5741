"""The interface of adaptive smoothing."""

from typing import Any

from bvs_core.compute import Progress
from bvs_core.design.contrasts import only_t_contrasts
from bvs_core.errors import collecting
from bvs_core.gmrf import GMRFSettings
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.methods.gmrf.fit import smooth
from bvs_interfaces.findings import FindingsOutputSpec, WhitenedInputSpec
from bvs_interfaces.stage import Stage, file_list, settings_spec


class _AdaptiveGMRFInputSpec(settings_spec(GMRFSettings), WhitenedInputSpec):  # type: ignore[misc]
    """The settings of the field, beside the files."""


class _AdaptiveGMRFOutputSpec(FindingsOutputSpec):
    mcse_files = file_list("Monte Carlo standard errors of the means")
    pabove_files = file_list("probabilities of an effect above effect_size")
    pbelow_files = file_list("probabilities of an effect below minus effect_size")
    boundary_files = file_list("minus log10 of each voxel's weakest weight")


class AdaptiveGMRF(Stage):
    """Smooth each contrast's effects without blurring their edges (Hughes and Schmid).

    Examples
    --------
    >>> smoothing = AdaptiveGMRF(effect_size=0.2, threshold=0.95)
    >>> smoothing.inputs.sampler
    'exact'
    """

    input_spec = _AdaptiveGMRFInputSpec
    output_spec = _AdaptiveGMRFOutputSpec
    step = "gmrf"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        first_level, contrasts = self.inputs.load()
        # The command has logged this warning, when it checked its plan.
        with collecting(bundle.warnings):
            only_t_contrasts(contrasts, self.step)
        for outputs in smooth(
            first_level, contrasts, self.settings(GMRFSettings), self.inference(progress)
        ):
            bundle.add(outputs, self.inputs.num_threads)
        return self.output_spec.values_from(bundle)
