"""The interface of spatial Bayesian variable selection."""

from pathlib import Path
from typing import Any

from nipype.interfaces.base import File

from bvs_core.bvs import BVSSettings, fit_bvs
from bvs_core.compute import Progress
from bvs_core.decisions import INCLUSION_THRESHOLD, DecisionRule
from bvs_interfaces.bvs.sections import MappedContrast, SelectionReport
from bvs_interfaces.design.design_file import Design
from bvs_interfaces.noise.specs import WhitenedInputSpec, per_contrast
from bvs_interfaces.noise.statistics_file import Statistics
from bvs_interfaces.results.maps import ContrastMaps
from bvs_interfaces.space import Space, load_space
from bvs_interfaces.space.prior import read_prior
from bvs_interfaces.stage.base import BundleOutputSpec, Stage, settings_spec
from bvs_interfaces.stage.bundle import Bundle

_BVSSpec = settings_spec(BVSSettings)


class _SpatialBVSInputSpec(_BVSSpec, WhitenedInputSpec):  # type: ignore[misc,valid-type]
    prior_file = File(
        exists=True, desc="probabilities, such as of grey matter, on any grid; 0 excludes a voxel"
    )


class _SpatialBVSOutputSpec(BundleOutputSpec):
    ppi_files = per_contrast("posterior probabilities of inclusion")
    effect_files = per_contrast("posterior means")
    sd_files = per_contrast("posterior standard deviations")
    active_files = per_contrast("decisions, with the effect's sign")
    mcse_files = per_contrast("Monte Carlo standard errors of the probabilities")
    estimate_files = per_contrast("generalised least squares estimates")
    variance_files = per_contrast("sampling variances of those estimates")
    cluster_files = per_contrast("cluster tables")


class SpatialBVS(Stage):
    """Map where each contrast is active, under an Ising prior (Lee et al., 2014).

    >>> selection = SpatialBVS(neighbours=26, fdr=0.05)
    >>> selection.inputs.slab
    'learned'
    """

    input_spec = _SpatialBVSInputSpec
    output_spec = _SpatialBVSOutputSpec

    def compute(self, folder: Path, progress: Progress) -> dict[str, Any]:
        settings, space = self.settings(BVSSettings), load_space(self.inputs.mask_file)
        rule = self.settings(DecisionRule).otherwise(DecisionRule(threshold=INCLUSION_THRESHOLD))
        statistics = Statistics.load(self.inputs.statistics_file, space)
        pooled, contrasts = statistics.pooled, Design.load(self.inputs.design_file).contrasts
        prior = read_prior(file, space) if (file := self.optional("prior_file")) else None
        selections = fit_bvs(
            pooled,
            contrasts,
            space.graph(settings.neighbours),
            settings,
            prior=prior,
            seed=self.seed(),
            n_threads=self.inputs.num_threads,
            progress=progress,
        )
        estimates = pooled.contrasts([contrast.vector(pooled.names) for contrast in contrasts])
        results = [
            MappedContrast(contrast, found, estimate, rule.decide(found.ppi, found.effect))
            for contrast, found, estimate in zip(contrasts, selections, estimates, strict=True)
        ]

        bundle = Bundle("bvs", folder)
        files = [self._publish(bundle, space, statistics, rule, result) for result in results]
        painter = space.painter(self.optional("background_file"))
        report = SelectionReport(bundle, painter, statistics.units, rule, settings)
        report.add_findings(results, [each["cluster"] for each in files])
        report.add_checks(results, self.inputs.random_seed, prior)
        outputs = {f"{kind}_files": [each[kind] for each in files] for kind in files[0]}
        return {**outputs, "bundle": bundle.save()}

    def _publish(
        self,
        bundle: Bundle,
        space: Space,
        statistics: Statistics,
        rule: DecisionRule,
        result: MappedContrast,
    ) -> dict[str, Path]:
        found, estimate, prior = result.selection, result.estimate, self.optional("prior_file")
        metadata = {
            "ModelSettings": self.settings(BVSSettings).as_dict(),
            "NoiseModel": statistics.noise_model,
            "AnatomicalPrior": prior and Path(prior).name,
            "DecisionRule": {**rule.as_dict(), "cutoff": rule.cutoff(found.ppi)},
            "RandomSeed": self.inputs.random_seed,
            "Theta": {"Mean": found.coupling.mean(), "SD": found.coupling.std()},
            "SlabScale": found.slab_scale,
            "SelectedWith": found.selected_with,
            "DegreesOfFreedom": estimate.dof,
            "Diagnostics": found.convergence.as_metadata(),
        }
        maps = ContrastMaps(bundle, space, result.contrast, statistics.units, metadata)
        return {
            "ppi": maps.add("ppi", found.ppi),
            "effect": maps.add("effect", found.effect),
            "sd": maps.add("sd", found.sd),
            "active": maps.add("active", result.active),
            "mcse": maps.add("mcse", found.mcse),
            "estimate": maps.add(
                "estimate",
                estimate.effect,
                "Generalised least squares estimate of the effect, with no prior on it.",
            ),
            "variance": maps.add(
                "variance",
                estimate.variance,
                "Sampling variance of the generalised least squares estimate.",
                f"({statistics.units})^2",
            ),
            "cluster": maps.add_clusters(result.active, found.effect, found.ppi),
        }
