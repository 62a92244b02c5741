"""The interface of adaptive smoothing."""

from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.calibration.subject import subject_null_maps
from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.design.contrasts import only_t_contrasts
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.gmrf.result import DEFAULT_RULE
from bvs_fmri.bundle import Bundle
from bvs_fmri.methods.gmrf.results import publish_smoothed
from bvs_fmri.methods.gmrf.sections import SmoothingReport
from bvs_interfaces.findings import FindingsOutputSpec
from bvs_interfaces.stage import Stage, file_list, settings_spec
from bvs_interfaces.whitened import Whitened, WhitenedInputSpec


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
    background_file, labels_file
        Optional: an image to draw maps on, and an atlas that names the clusters.
    The fields of ``GMRFSettings``, ``DecisionRule`` and ``CalibrationSettings``

    Outputs
    -------
    effect_files, sd_files, mcse_files, pabove_files, pbelow_files, boundary_files
        The posterior, one file per contrast.
    active_files, cluster_files, peak_files
        The decisions.
    q_files
        The calibrated false discovery rates. The list is empty with ``null_maps=0``.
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
        data = Whitened.read(self, bundle, settings)
        contrasts = only_t_contrasts(data.contrasts, "gmrf", bundle.warnings)
        n_null_maps, n_threads = data.calibration.null_maps, self.inputs.num_threads
        rule = self.settings(DecisionRule).resolved(n_null_maps, uncalibrated=DEFAULT_RULE)
        pooled, estimates, graph = data.statistics.pooled, data.estimates(), data.space.graph()
        report = SmoothingReport(bundle, data.painter, rule, settings)
        for contrast, estimate in zip(contrasts, estimates, strict=True):
            seed, null_maps = self.seed(contrast.name), None
            if n_null_maps:
                vector = contrast.vector(pooled.names)
                null_maps = subject_null_maps(
                    pooled, vector, n_null_maps, seed=seed, n_threads=n_threads
                )
            fit = fit_gmrf(
                estimate,
                graph,
                settings,
                seed=seed,
                n_threads=n_threads,
                progress=progress,
                null_maps=null_maps,
            )
            files = data.files(bundle, contrast)
            report.add_findings(publish_smoothed(files, fit, rule, settings.effect_size), fit)
        report.add_checks(float(np.median(estimates[0].rss)), calibrated=n_null_maps > 0)
        return self.output_spec.values_from(bundle)
