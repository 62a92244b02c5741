"""The report's sections on one design across subjects."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import listing
from bvs_core.group import GroupFit, GroupSettings
from bvs_fmri.bundle import Bundle, Section
from bvs_fmri.figures.painter import ColourScale, Painter
from bvs_fmri.maps import Published
from bvs_fmri.methods.bvs_group import influence
from bvs_fmri.methods.bvs_group.figures import subjects_figure
from bvs_fmri.subjects.design import GroupDesign

_SMOOTH = 0.2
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
        if formed_by := self.design.saved.rows[0].formed_by:
            facts["Within each subject"] = "; ".join(formed_by)
        if published.findings.calibration is None:
            facts["Prior chance of activation"] = f"{self.fit.prior_rates[index]:.2g}"
        picture = self._path(f"{contrast.label} active")
        title = f"{title}: variable selection across subjects"
        published.add_section(title, self.painter, facts, picture=picture)

    def add_influence(self, published: Published, index: int, maps: tuple[Floats, Floats]) -> None:
        """Add the subject that each cluster leans on most. ``maps`` are what was fitted."""
        if self.design.is_f(self.design.contrasts[index]):
            return
        found = influence.cluster_influences(self.design, self.fit, index, published, maps)
        if not found:
            return
        title = f"{self.design.title}, {self.design.contrasts[index].name}"
        caption = "For each cluster, the subject without whom its estimate would shrink most."
        rows = [each.row() for each in found]
        table = published.files.add_table("influence", caption, influence.INFLUENCE_COLUMNS, rows)
        loss = f"{influence.DRIVING:.0%} or more of a cluster's estimate"
        text = f"No single subject accounts for {loss}."
        if drivers := influence.describe_drivers(found):
            text = (
                f"One subject accounts for {loss}: {drivers}. Nobody was left out. Look at those "
                "subjects' maps, and report the result with and without them."
            )
            self.bundle.warn(f"{title}: {text}")
        self.bundle.sections.append(
            Section(f"{title}: influence of subjects", "checks", [text], tables=[(table, caption)])
        )

    def add_checks(self, settings: GroupSettings, units: str) -> None:
        """Add the section on the design, and warn of what is unusual."""
        design, fit = self.design, self.fit
        self._warn(settings)
        facts = {
            "Subjects": listing(design.subjects),
            "Columns": listing(design.columns),
            "Outliers": listing(influence.outliers(design.subjects, fit.deviations)),
            "First-level variances": "used"
            if design.saved.has_variances
            else "not used: subjects weigh alike",
            "Variance between subjects": self._describe_spread(),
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

    def _describe_spread(self) -> str:
        if self.fit.group_sd is None:
            return "one for all subjects"
        medians = zip(self.design.group_names, np.median(self.fit.group_sd, axis=1), strict=True)
        return "one for each group, with a median sd of " + listing(
            f"{sd:.3g} in {name}" for name, sd in medians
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
        if outlying := influence.outliers(self.design.subjects, fit.deviations):
            who = "subject {} is" if len(outlying) == 1 else "subjects {} are"
            self.bundle.warn(
                f"{title}: {who.format(listing(outlying))} far from the others throughout the "
                "brain. Nobody was left out. Look at their maps and first-level reports."
            )
        if fit.analysed.mean() < _SMALL_SHARE:
            self.bundle.warn(
                f"{title}: only {fit.analysed.mean():.0%} of the voxels in any subject's mask are "
                "in enough of them. Check the subjects' masks and registration."
            )

    def _path(self, name: str) -> Path:
        # The number keeps apart names that would coincide once they are joined in camel case.
        return self.bundle.folder / f"{len(self.bundle.sections) + 1} {name}.png"
