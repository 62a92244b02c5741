"""The report's sections on adaptive smoothing, and its warnings."""

from dataclasses import dataclass, field

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings, SmoothedEffect
from bvs_fmri.bundle import Bundle, Figure, Section
from bvs_fmri.figures.painter import Painter
from bvs_fmri.maps import Published, trace_figure
from bvs_fmri.methods.gmrf.figures import boundary_figure

_REMEDY = (
    "Raise GMRFSettings.max_iterations and GMRFSettings.burn_in; the mcse map shows the voxels "
    "concerned."
)
# On real noise, lower thresholds mark more than 0.1% of a brain that did nothing.
_LOWEST_SAFE_THRESHOLD = 0.999
# A prior's scale that adds this share to the typical sum of squares is no longer vague.
_FELT_PRIOR_SHARE = 0.05
# Mean weights below these are drawn as thick and as thin lines. The approximate sampler's weights
# are much lower everywhere.
_BOUNDARY_WEIGHTS = {"exact": (0.05, 0.25), "approximate": (0.01, 0.05)}


@dataclass(frozen=True, eq=False)
class SmoothingReport:
    """Adds sections and warnings to a bundle, keeping little of each contrast's fit."""

    bundle: Bundle
    painter: Painter
    rule: DecisionRule
    settings: GMRFSettings
    _diagnostics: dict[str, str] = field(default_factory=dict)
    _traces: dict[str, Floats] = field(default_factory=dict)

    def add_findings(self, published: Published, fit: SmoothedEffect) -> None:
        """Add one contrast's section."""
        name, size = published.files.contrast.name, self.settings.effect_size
        self.bundle.warn(*fit.warnings(f"Smoothing of {name}", _REMEDY))
        facts = {"Effects sought": f"above {size:g}, or below {0 - size:g}"}
        figures = [self._boundaries(published, fit)]
        published.add_section(f"{name}: adaptive smoothing", self.painter, facts, figures)
        active = published.findings.active
        if max(np.mean(active > 0), np.mean(active < 0)) > 0.5:
            self.bundle.warn(
                f"Smoothing of {name}: most of the mask is active with one sign. Smoothing makes "
                "even a tiny shared shift certain, so set GMRFSettings.effect_size to the "
                "smallest effect that matters."
            )
        if n_opposed := np.count_nonzero(active * fit.effect < 0):
            self.bundle.warn(
                f"Smoothing of {name}: {n_opposed:,} active voxels have an effect of the other "
                "sign, because smoothing flattened an activation that is small or weak. The "
                "decisions hold, but do not report the effect there."
            )
        self._diagnostics[name] = _diagnostics(fit)
        if fit.roughness.size:
            self._traces[name] = np.sqrt(fit.roughness)

    def add_checks(self, typical_rss: float, *, calibrated: bool) -> None:
        """Add the section on sampling, and warn if the priors or the rule are unsuitable."""
        if 2 * self.settings.noise_prior[1] > _FELT_PRIOR_SHARE * typical_rss:
            self.bundle.warn(
                "Smoothing: the noise is so small beside the scale of its prior that the sd maps "
                "are inflated. The defaults suit percent signal change; lower the scales in "
                "GMRFSettings.noise_prior and GMRFSettings.roughness_prior."
            )
        if self.rule.threshold is None:
            lenient = not calibrated
        else:
            lenient = self.rule.threshold < _LOWEST_SAFE_THRESHOLD
        if lenient and not self.settings.effect_size:
            self.bundle.warn(
                f"Smoothing: with no effect size, {self.rule.describe()} marks many voxels where "
                "there is only noise. Set GMRFSettings.effect_size, or use the default rule."
            )
        figures = []
        if self._traces:
            caption = "Traces of tau, the scale of differences between neighbours, by chain."
            figures.append(
                trace_figure(self._traces, "tau", caption, self.bundle.folder / "tau.svg")
            )
        text = [
            f"The {self.settings.sampler} sampler ran {self.settings.chains} chains. The tolerance "
            f"for Monte Carlo errors was {self.settings.tolerance:g} posterior sd."
        ]
        self.bundle.sections.append(
            Section("Sampling: adaptive smoothing", "checks", text, self._diagnostics, figures)
        )

    def _boundaries(self, published: Published, fit: SmoothedEffect) -> Figure:
        limits = _BOUNDARY_WEIGHTS[self.settings.sampler]
        path = self.bundle.folder / f"{published.files.contrast.label}_boundaries.png"
        caption = (
            "The effect in all voxels, cut where it is most certain. Lines are boundaries, "
            "across which there is little smoothing: the mean weight is below {:g} (thick) or {:g} "
            "(thin). Vessels and motion make boundaries too."
        ).format(*limits)
        return boundary_figure(self.painter, fit, limits, published.files.units, path), caption


def _diagnostics(fit: SmoothedEffect) -> str:
    convergence = fit.convergence
    return (
        f"{convergence.iterations} iterations; largest Monte Carlo error "
        f"{convergence.max_mcse:.2g} sd; largest R-hat {convergence.max_rhat:.2f}; median "
        f"effective sample size {np.median(fit.effective_size):,.0f}"
    )
