"""The interface of spatial Bayesian variable selection."""

from typing import Any

from nipype.interfaces.base import File

from bvs_core.bvs import BVSSettings
from bvs_core.compute import Progress
from bvs_fmri.derivatives.bundle import Bundle
from bvs_fmri.methods.bvs.fit import select
from bvs_interfaces.findings import FindingsOutputSpec, WhitenedInputSpec
from bvs_interfaces.stage import Stage, file_list, settings_spec


class _SpatialBVSInputSpec(settings_spec(BVSSettings), WhitenedInputSpec):  # type: ignore[misc]
    prior_file = File(
        exists=True, desc="probabilities, such as of grey matter, on any grid; 0 excludes a voxel"
    )


class _SpatialBVSOutputSpec(FindingsOutputSpec):
    ppi_files = file_list("posterior probabilities of inclusion")
    mcse_files = file_list("Monte Carlo standard errors of the probabilities")
    estimate_files = file_list("unshrunk estimates, for GroupBVS; an F contrast has none")
    variance_files = file_list("sampling variances of those estimates")
    f_files = file_list("F statistics, by F contrast")
    correlations_files = file_list(
        "one with the correlations of the estimates, for 2 to 16 contrasts"
    )


class SpatialBVS(Stage):
    """Map where each contrast is active, under an Ising prior (Lee et al., 2014).

    Examples
    --------
    >>> selection = SpatialBVS(neighbours=26, fdr=0.05)
    >>> selection.inputs.model, selection.inputs.boundary
    ('auto', 'inactive')
    """

    input_spec = _SpatialBVSInputSpec
    output_spec = _SpatialBVSOutputSpec
    step = "bvs"

    def compute(self, bundle: Bundle, progress: Progress) -> dict[str, Any]:
        asked = self.settings(BVSSettings), self.inference(progress), self.optional("prior_file")
        first_level, contrasts = self.inputs.load()
        bundle.add(select(first_level, contrasts, *asked), self.inputs.num_threads)
        return {"correlations_files": [], **self.output_spec.values_from(bundle)}
