"""The interface of adaptive smoothing."""

from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.compute import Progress
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings, fit_gmrf
from bvs_core.gmrf.result import DEFAULT_RULE
from bvs_interfaces.design.design_file import Design
from bvs_interfaces.gmrf import results
from bvs_interfaces.noise.specs import WhitenedInputSpec, per_contrast
from bvs_interfaces.noise.statistics_file import Statistics
from bvs_interfaces.results.maps import ContrastMaps
from bvs_interfaces.space import load_space
from bvs_interfaces.stage.base import BundleOutputSpec, Stage, settings_spec
from bvs_interfaces.stage.bundle import Bundle

_GMRFSpec = settings_spec(GMRFSettings)
_REMEDY = "Raise --gmrf-max-iterations and --gmrf-burn-in; the mcse map shows the voxels concerned."


class _AdaptiveGMRFInputSpec(_GMRFSpec, WhitenedInputSpec):  # type: ignore[misc,valid-type]
    """The settings of the field, beside the files."""


class _AdaptiveGMRFOutputSpec(BundleOutputSpec):
    effect_files = per_contrast("posterior means")
    sd_files = per_contrast("posterior standard deviations")
    mcse_files = per_contrast("Monte Carlo standard errors of the means")
    pabove_files = per_contrast("probabilities of an effect above effect_size")
    pbelow_files = per_contrast("probabilities of an effect below minus effect_size")
    active_files = per_contrast("decisions, with the effect's sign")
    boundary_files = per_contrast("minus log10 of each voxel's weakest weight")
    cluster_files = per_contrast("cluster tables")


class AdaptiveGMRF(Stage):
    """Smooth each contrast's effects without blurring their edges (Hughes and Schmid).

    >>> smoothing = AdaptiveGMRF(effect_size=0.2, threshold=0.95)
    >>> smoothing.inputs.sampler
    'exact'
    """

    input_spec = _AdaptiveGMRFInputSpec
    output_spec = _AdaptiveGMRFOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        settings, space = self.settings(GMRFSettings), load_space(self.inputs.mask_file)
        rule = self.settings(DecisionRule).otherwise(DEFAULT_RULE)
        statistics = Statistics.load(self.inputs.statistics_file, space)
        pooled, contrasts = statistics.pooled, Design.load(self.inputs.design_file).contrasts
        estimates = pooled.contrasts([contrast.vector(pooled.names) for contrast in contrasts])
        bundle, graph = Bundle("gmrf", folder), space.graph()
        painter = space.painter(self.optional("background_file"))
        report = results.SmoothingReport(bundle, painter, rule, settings)

        files = []
        for contrast, estimate in zip(contrasts, estimates, strict=True):
            fit = fit_gmrf(
                estimate,
                graph,
                settings,
                seed=self.seed(contrast.name),
                n_threads=self.inputs.num_threads,
                progress=progress,
            )
            bundle.warn(*fit.warnings(f"Smoothing of {contrast.name}", _REMEDY))
            metadata = {
                "ModelSettings": settings.as_dict(),
                "NoiseModel": statistics.noise_model,
                "DecisionRule": {**rule.as_dict(), "cutoff": rule.cutoff(fit.probability)},
                "RandomSeed": self.inputs.random_seed,
                "Diagnostics": fit.as_metadata(),
            }
            maps = ContrastMaps(bundle, space, contrast, statistics.units, metadata)
            active = fit.decide(rule)
            files.append(results.add_maps(maps, fit, active, settings.effect_size))
            report.add_findings(maps, fit, active, files[-1]["cluster"])
        report.add_checks(float(np.median(estimates[0].rss)))
        outputs = {f"{kind}_files": [each[kind] for each in files] for kind in files[0]}
        return {**outputs, "bundle": bundle.save()}
