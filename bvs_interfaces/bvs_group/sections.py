"""The report's sections on one design across subjects."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.errors import listing
from bvs_core.group import GroupFit, GroupSettings
from bvs_interfaces.bvs_group.figures import subjects_figure
from bvs_interfaces.results import Published
from bvs_interfaces.space import ColourScale, Painter
from bvs_interfaces.stage.bundle import Bundle, Section
from bvs_interfaces.subjects.design import GroupDesign

_SMOOTH = 0.2
_OUTLYING = 2.0
_SMALL_SHARE = 0.5


@dataclass(frozen=True, eq=False)
class ComparisonReport:
    """Adds sections and warnings to a bundle."""

    bundle: Bundle
    painter: Painter
    design: GroupDesign
    fit: GroupFit

    def add_findings(self, published: Published, index: int) -> None:
        """Add the section of one of the design's contrasts."""
        contrast, convergence = self.design.contrasts[index], self.fit.selections[index].convergence
        title = f"{self.design.title}, {contrast.name}"
        self.bundle.warn(*convergence.warnings(title, "Allow more iterations."))
        facts = {
            "Contrast across subjects": contrast.expression(),
            "Subjects": str(len(self.design.subjects)),
            "Sampling": f"{convergence.n_chains} chains of {convergence.iterations} iterations",
        }
        if published.findings.calibration is None:
            facts["Prior chance of activation"] = f"{self.fit.prior_rates[index]:.2g}"
        picture = self._path(f"{contrast.label} active")
        title = f"{title}: variable selection across subjects"
        published.add_section(title, self.painter, facts, picture=picture)

    def add_checks(self, settings: GroupSettings, units: str) -> None:
        """Add the section on the design, and warn of what is unusual."""
        design, fit = self.design, self.fit
        self._warn(settings)
        facts = {
            "Subjects": listing(design.subjects),
            "Columns": listing(design.columns),
            "Voxels analysed": f"{fit.analysed.sum():,} of {len(fit.analysed):,} in any mask",
            "Correlation of neighbours' residuals": f"{fit.correlation:.2f}",
        }
        subjects = subjects_figure(
            design.subjects, design.columns, fit.deviations, self._path("subjects")
        )
        scale = ColourScale(units, (0.0, float(np.percentile(fit.between_sd, 99)) or 1.0))
        spread = self.painter.draw(fit.between_sd, scale, self._path("tau"))
        figures = [
            (subjects, "The design, and each subject's standardised residuals over the brain."),
            (spread, "Standard deviation of the effect between subjects."),
        ]
        self.bundle.sections.append(
            Section(f"{design.title}: group design", "checks", facts=facts, figures=figures)
        )

    def _warn(self, settings: GroupSettings) -> None:
        fit, title = self.fit, self.design.title
        uncalibrated = any(found.calibration is None for found in fit.selections)
        if fit.correlation > _SMOOTH and uncalibrated and settings.group_sparsity == "none":
            self.bundle.warn(
                f"{title}: differences between subjects are spatially smooth (neighbours correlate "
                f"at {fit.correlation:.2f}), so without null maps or adaptive sparsity patches of "
                "chance are called active."
            )
        outlying = np.array(self.design.subjects)[fit.deviations > _OUTLYING]
        if len(outlying):
            self.bundle.warn(
                f"{title}: subjects {listing(outlying)} are far from the others throughout the "
                "brain. See their reports."
            )
        if fit.analysed.mean() < _SMALL_SHARE:
            self.bundle.warn(
                f"{title}: only {fit.analysed.mean():.0%} of the voxels in any subject's mask are "
                "in enough of them. Check the subjects' masks and registration."
            )

    def _path(self, name: str) -> Path:
        # The number keeps apart names that would coincide once they are joined in camel case.
        return self.bundle.folder / f"{len(self.bundle.sections) + 1} {name}.png"
