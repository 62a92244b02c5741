"""What one group design publishes: maps, tables and report sections."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.decisions import DecisionRule
from bvs_core.errors import listing
from bvs_core.group import GroupFit
from bvs_interfaces.bvs_group.figures import subjects_figure
from bvs_interfaces.results.maps import ContrastMaps
from bvs_interfaces.space import ColourScale, Space
from bvs_interfaces.stage.bundle import Bundle, Section
from bvs_interfaces.subjects.design import MEAN, GroupDesign
from bvs_interfaces.subjects.formula import INTERCEPT

_SMOOTH = 0.2
_OUTLYING = 2.0
_SMALL_SHARE = 0.5


class GroupResults:
    """Adds the fit of one design to a bundle. ``space`` holds the analysed voxels."""

    def __init__(
        self,
        bundle: Bundle,
        design: GroupDesign,
        fit: GroupFit,
        space: Space,
        metadata: Mapping[str, Any],
        background_file: str | None,
    ) -> None:
        self.bundle, self.design, self.fit, self.space = bundle, design, fit, space
        self.metadata = {
            "Subjects": design.subjects,
            "DesignColumns": list(design.columns),
            "NeighbourCorrelation": fit.correlation,
            **metadata,
        }
        self.painter = space.painter(background_file)

    def add_contrast(self, index: int, rule: DecisionRule) -> dict[str, Path]:
        """Write one group contrast's files. Returns them by statistic, and ``clusters``."""
        design, fit = self.design, self.fit
        contrast, selection = design.contrasts[index], fit.selections[index]
        plain = contrast.name == MEAN and design.columns.keys() == contrast.weights.keys()
        plain = plain and contrast.weights == {INTERCEPT: 1}
        maps = self._maps(
            {} if plain else {"comparison": contrast.label},
            GroupContrast=contrast.name,
            GroupContrastWeights=contrast.weights,
            PriorRate=fit.prior_rates[index],
            SlabScale=selection.slab_scale,
            Coupling=float(selection.coupling.mean()),
            DecisionRule=rule.describe(),
            Diagnostics=selection.convergence.as_metadata(),
        )
        active = rule.decide(selection.ppi, selection.effect)
        files = {n: maps.add(n, getattr(selection, n)) for n in ("ppi", "effect", "sd", "mcse")}
        files["active"] = maps.add("active", active)
        files["clusters"] = maps.add_clusters(active, selection.effect, selection.ppi)
        maps.add("estimate", fit.estimates[index], "Mixed-effects estimate, before selection.")
        maps.add("variance", fit.variances[index], "Variance of the estimate.", f"({maps.units})^2")

        title = f"{design.title}, {contrast.name}"
        self.bundle.warn(*selection.convergence.warnings(title, "Allow more iterations."))
        picture = self.painter.draw_active(
            selection.effect, active, maps.units, self._figure(f"{contrast.label} active")
        )
        summary = (
            f"{np.count_nonzero(active > 0):,} of {len(active):,} voxels are active with a "
            f"positive effect and {np.count_nonzero(active < 0):,} with a negative one, at "
            f"{rule.describe()}."
        )
        facts = {
            "Contrast within subjects": design.saved.contrast.expression(),
            "Contrast across subjects": contrast.expression(),
            "Subjects": str(len(design.subjects)),
            "Prior chance of activation": f"{fit.prior_rates[index]:.2g}",
            "Sampling": f"{selection.convergence.n_chains} chains of "
            f"{selection.convergence.iterations} iterations",
        }
        self.bundle.sections.append(
            Section(
                f"{title}: variable selection across subjects",
                text=[summary],
                facts=facts,
                figures=[(picture, "Posterior mean of the effect in active voxels.")],
                tables=[(files["clusters"], "Clusters of active voxels.")],
            )
        )
        return files

    def add_checks(self) -> None:
        """Write what the design's contrasts share, and warn of what is unusual."""
        design, fit, maps = self.design, self.fit, self._maps({})
        maps.add("tau", fit.between_sd, "Standard deviation of the effect between subjects.")
        maps.add("count", fit.counts, "Subjects that have the voxel; 0 if not analysed.", "count")
        self.bundle.add_table(
            "design",
            {**design.entities, "contrast": design.saved.contrast.label, "desc": self.bundle.part},
            {"Description": "The design across subjects.", "Units": "arbitrary"},
            ["participant_id", *design.columns],
            [[f"sub-{s}", *row] for s, row in zip(design.subjects, design.matrix, strict=True)],
        )
        self.bundle.warn(*self._warnings())
        facts = {
            "Subjects": listing(design.subjects),
            "Columns": listing(design.columns),
            "Voxels analysed": f"{self.space.n_sites:,} of {len(fit.analysed):,} in any mask",
            "Correlation of neighbours' residuals": f"{fit.correlation:.2f}",
        }
        subjects = subjects_figure(
            design.subjects, design.columns, fit.deviations, self._figure("subjects")
        )
        scale = ColourScale(maps.units, (0.0, float(np.percentile(fit.between_sd, 99)) or 1.0))
        figures = [
            (subjects, "The design, and each subject's standardised residuals over the brain."),
            (
                self.painter.draw(fit.between_sd, scale, self._figure("tau")),
                "Standard deviation of the effect between subjects.",
            ),
        ]
        self.bundle.sections.append(
            Section(f"{design.title}: group design", "checks", facts=facts, figures=figures)
        )

    def _warnings(self) -> list[str]:
        fit, title, found = self.fit, self.design.title, []
        if fit.correlation > _SMOOTH and self.metadata["ModelSettings"]["group_sparsity"] == "none":
            found.append(
                f"{title}: differences between subjects are spatially smooth (neighbours correlate "
                f"at {fit.correlation:.2f}), so without adaptive sparsity patches of chance are "
                "called active."
            )
        outlying = np.array(self.design.subjects)[fit.deviations > _OUTLYING]
        if len(outlying):
            found.append(
                f"{title}: subjects {listing(outlying)} are far from the others throughout the "
                "brain. See their reports."
            )
        if fit.analysed.mean() < _SMALL_SHARE:
            found.append(
                f"{title}: only {fit.analysed.mean():.0%} of the voxels in any subject's mask are "
                "in enough of them. Check the subjects' masks and registration."
            )
        return found

    def _maps(self, entities: Mapping[str, str], **metadata: Any) -> ContrastMaps:
        saved, named = self.design.saved, {**self.design.entities, **entities}
        sidecar = {**self.metadata, **metadata}
        return ContrastMaps(self.bundle, self.space, saved.contrast, saved.units, sidecar, named)

    def _figure(self, name: str) -> Path:
        # Numbered, because names joined in camel case could coincide.
        return self.bundle.folder / f"{len(self.bundle.sections) + 1} {name}.png"
