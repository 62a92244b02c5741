"""The interface of adaptive smoothing."""

from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.gmrf.result import DEFAULT_RULE
from bvs_interfaces.gmrf.results import publish_smoothed
from bvs_interfaces.gmrf.sections import SmoothingReport
from bvs_interfaces.noise.whitened import Whitened, WhitenedInputSpec
from bvs_interfaces.results import FindingsOutputSpec
from bvs_interfaces.stage.base import Stage, file_list, settings_spec
from bvs_interfaces.stage.bundle import Bundle


class _AdaptiveGMRFInputSpec(settings_spec(GMRFSettings), WhitenedInputSpec):  # type: ignore[misc]
    """The settings of the field, beside the files."""


class _AdaptiveGMRFOutputSpec(FindingsOutputSpec):
    mcse_files = file_list("Monte Carlo standard errors of the means")
    pabove_files = file_list("probabilities of an effect above effect_size")
    pbelow_files = file_list("probabilities of an effect below minus effect_size")
    boundary_files = file_list("minus log10 of each voxel's weakest weight")


class AdaptiveGMRF(Stage):
    """Smooth each contrast's effects without blurring their edges (Hughes and Schmid).

    Inputs
    ------
    statistics_file, mask_file
        From :class:`Prewhiten`.
    design_file
        From :class:`HRFConvolution`.
    background_file
        Optional: an image to draw maps on.
    The fields of ``GMRFSettings`` and ``DecisionRule``

    Outputs
    -------
    effect_files, sd_files, mcse_files, pabove_files, pbelow_files, boundary_files
        The posterior, one file per contrast.
    active_files, cluster_files
        The decisions.
    bundle
        All of these, and their report sections.

    Examples
    --------
    >>> smoothing = AdaptiveGMRF(effect_size=0.2, threshold=0.95)
    >>> smoothing.inputs.sampler
    'exact'
    """

    input_spec = _AdaptiveGMRFInputSpec
    output_spec = _AdaptiveGMRFOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        bundle, settings = Bundle("gmrf", folder), self.settings(GMRFSettings)
        rule = self.settings(DecisionRule).otherwise(DEFAULT_RULE)
        data = Whitened.read(self, bundle, settings)
        estimates, graph = data.estimates(), data.space.graph()
        report = SmoothingReport(bundle, data.painter, rule, settings)
        for contrast, estimate in zip(data.contrasts, estimates, strict=True):
            fit = fit_gmrf(
                estimate,
                graph,
                settings,
                seed=self.seed(contrast.name),
                n_threads=self.inputs.num_threads,
                progress=progress,
            )
            files = data.files(bundle, contrast)
            report.add_findings(publish_smoothed(files, fit, rule, settings.effect_size), fit)
        report.add_checks(float(np.median(estimates[0].rss)))
        return self.output_spec.values_from(bundle)
