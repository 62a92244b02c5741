"""What adaptive smoothing publishes: maps, a cluster table and report sections."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings, SmoothedEffect
from bvs_interfaces.gmrf.figures import MOST_TRACES, boundary_figure, trace_figure
from bvs_interfaces.results.maps import ContrastMaps
from bvs_interfaces.space import Painter
from bvs_interfaces.stage.bundle import Bundle, Section

# On real noise, lower thresholds mark more than 0.1% of a brain that did nothing.
_LOWEST_SAFE_THRESHOLD = 0.999
# A prior's scale that adds this share to the typical sum of squares is no longer vague.
_FELT_PRIOR_SHARE = 0.05
# Mean weights below these are drawn as thick and as thin lines. The approximate sampler's weights
# are much lower everywhere.
_BOUNDARY_WEIGHTS = {"exact": (0.05, 0.25), "approximate": (0.01, 0.05)}


def add_maps(maps: ContrastMaps, fit: SmoothedEffect, active: Ints, size: float) -> dict[str, Path]:
    """Write one contrast's files. Returns them by statistic, and ``cluster``."""
    return {
        "effect": maps.add("effect", fit.effect),
        "sd": maps.add("sd", fit.sd),
        "mcse": maps.add("mcse", fit.mcse, "Monte Carlo standard error of the effect."),
        "pabove": maps.add(
            "pabove",
            fit.above,
            f"Posterior probability of an effect above {size:g}.",
            "probability",
        ),
        "pbelow": maps.add(
            "pbelow",
            fit.below,
            f"Posterior probability of an effect below {0 - size:g}.",
            "probability",
        ),
        "active": maps.add("active", active),
        "boundary": maps.add(
            "boundary",
            fit.boundary,
            "Minus log10 of the smallest posterior mean weight between a voxel and its "
            "neighbours, or 0 if none is below 1. High values mark a jump in the effect.",
            "arbitrary",
        ),
        "cluster": maps.add_clusters(active, fit.effect, fit.probability),
    }


@dataclass(frozen=True, eq=False)
class SmoothingReport:
    """Adds sections and warnings to a bundle, keeping little of each contrast's fit."""

    bundle: Bundle
    painter: Painter
    rule: DecisionRule
    settings: GMRFSettings
    _diagnostics: dict[str, str] = field(default_factory=dict)
    _traces: dict[str, Floats] = field(default_factory=dict)

    def add_findings(
        self, maps: ContrastMaps, fit: SmoothedEffect, active: Ints, clusters: Path
    ) -> None:
        """One contrast's section."""
        name, size = maps.contrast.name, self.settings.effect_size
        positive, negative = np.count_nonzero(active > 0), np.count_nonzero(active < 0)
        facts = {
            "Contrast": maps.contrast.expression(),
            "Active at": self.rule.describe(),
            "Probability of": f"an effect above {size:g}, or of one below {0 - size:g}",
            "Active voxels": f"{positive + negative:,} of {len(active):,} "
            f"({positive:,} positive, {negative:,} negative)",
        }
        self.bundle.sections.append(
            Section(
                f"{name}: adaptive smoothing",
                facts=facts,
                figures=self._figures(maps, fit, active),
                tables=[(clusters, "Clusters of active voxels, largest first.")]
                * bool(active.any()),
            )
        )
        if max(positive, negative) > len(active) / 2:
            self.bundle.warn(
                f"Smoothing of {name}: most of the mask is active with one sign. Smoothing makes "
                "even a tiny shared shift certain, so set --gmrf-effect-size to the smallest "
                "effect that matters."
            )
        self._diagnostics[name] = _diagnostics(fit)
        if fit.roughness.size:
            self._traces[name] = fit.roughness

    def add_checks(self, typical_rss: float) -> None:
        """The section on sampling, and warnings if the priors or the rule are unsuitable."""
        if 2 * self.settings.noise_prior[1] > _FELT_PRIOR_SHARE * typical_rss:
            self.bundle.warn(
                "Smoothing: the noise is so small beside the scale of its prior that the sd maps "
                "are inflated. The defaults suit percent signal change; lower the scales in "
                "--gmrf-noise-prior and --gmrf-roughness-prior."
            )
        lenient = self.rule.fdr is not None or (self.rule.threshold or 1) < _LOWEST_SAFE_THRESHOLD
        if lenient and not self.settings.effect_size:
            self.bundle.warn(
                f"Smoothing: with no effect size, {self.rule.describe()} marks many voxels where "
                "there is only noise. Set --gmrf-effect-size, or use the default rule."
            )
        figures = []
        if self._traces:
            caption = "Traces of tau, the scale of differences between neighbours, by chain."
            if len(self._traces) > MOST_TRACES:
                caption += f" The first {MOST_TRACES} contrasts are shown."
            figures.append((trace_figure(self._traces, self.bundle.folder / "tau.png"), caption))
        text = [
            f"The {self.settings.sampler} sampler ran {self.settings.chains} chains. The tolerance "
            f"for Monte Carlo errors was {self.settings.tolerance:g} posterior sd."
        ]
        self.bundle.sections.append(
            Section("Sampling: adaptive smoothing", "checks", text, self._diagnostics, figures)
        )

    def _figures(
        self, maps: ContrastMaps, fit: SmoothedEffect, active: Ints
    ) -> list[tuple[Path, str]]:
        stem, figures = self.bundle.folder / maps.contrast.label, []
        if active.any():
            path = self.painter.draw_active(
                fit.effect, active, maps.units, Path(f"{stem}_effect.png")
            )
            figures.append((path, "Posterior mean effect in the active voxels."))
        limits = _BOUNDARY_WEIGHTS[self.settings.sampler]
        path = boundary_figure(
            self.painter, fit, limits, maps.units, Path(f"{stem}_boundaries.png")
        )
        caption = (
            "The effect in all voxels, cut where it is most certain. Lines are boundaries, "
            "across which there is little smoothing: the mean weight is below {:g} (thick) or {:g} "
            "(thin). Vessels and motion make boundaries too."
        ).format(*limits)
        return [*figures, (path, caption)]


def _diagnostics(fit: SmoothedEffect) -> str:
    convergence = fit.convergence
    return (
        f"{convergence.iterations} iterations; largest Monte Carlo error "
        f"{convergence.max_mcse:.2g} sd; largest R-hat {convergence.max_rhat:.2f}; median "
        f"effective sample size {np.median(fit.effective_size):,.0f}"
    )
