"""The report's sections on one design across subjects."""

import numpy as np

from bvs_core.errors import FitWarning, listing
from bvs_core.group import GroupFit, GroupSettings
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.painter import ColourScale
from bvs_fmri.maps import Mapped
from bvs_fmri.methods.bvs_group import influence
from bvs_fmri.methods.bvs_group.figures import subjects_figure
from bvs_fmri.outputs import Section
from bvs_fmri.space import Noun, Space
from bvs_fmri.subjects.design import GroupDesign

_SMOOTH = 0.2
_SMALL_SHARE = 0.5


def findings(
    mapped: Mapped, design: GroupDesign, fit: GroupFit, index: int, drawing: Drawing
) -> list[Section]:
    """The section of one of the design's contrasts."""
    contrast, convergence = design.contrasts[index], fit.selections[index].convergence
    facts = {
        "Contrast across subjects": contrast.expression(),
        "Subjects": str(len(design.subjects)),
        "Sampling": f"{convergence.n_chains} chains of {convergence.iterations} iterations",
    }
    if formed_by := design.saved.rows[0].formed_by:
        facts["Within each subject"] = "; ".join(formed_by)
    if mapped.findings.calibration is None:
        facts["Prior chance of activation"] = f"{fit.prior_rates[index]:.2g}"
    title = f"{design.title}, {contrast.name}: variable selection across subjects"
    return [
        mapped.section(drawing, title, facts, picture=drawing.numbered(f"{contrast.label} active"))
    ]


def checks(design: GroupDesign, fit: GroupFit, space: Space, drawing: Drawing) -> list[Section]:
    """The section on the design."""
    noun, units = space.noun, design.saved.units
    facts = {
        "Subjects": listing(design.subjects),
        "Columns": listing(design.columns),
        "Outliers": listing(influence.outliers(design.subjects, fit.deviations)),
        "First-level variances": "used"
        if design.saved.has_variances
        else "not used: subjects weigh alike",
        "Variance between subjects": _describe_spread(design, fit),
        f"{noun.title} analysed": f"{fit.analysed.sum():,} of {len(fit.analysed):,} in any mask",
        "Correlation of neighbours' residuals": f"{fit.correlation:.2f}",
    }
    subjects = subjects_figure(
        design.subjects, design.columns, fit.deviations, drawing.numbered("subjects")
    )
    scale = ColourScale(units, (0.0, float(np.percentile(fit.between_sd, 99)) or 1.0))
    spread = drawing.painter(space).draw(fit.between_sd, scale, drawing.numbered("tau"))
    figures = [
        (subjects, "The design, and each subject's standardised residuals over the brain."),
        (spread, "Standard deviation of the effect between subjects."),
    ]
    return [Section(f"{design.title}: group design", "checks", facts=facts, figures=figures)]


def _describe_spread(design: GroupDesign, fit: GroupFit) -> str:
    if fit.group_sd is None:
        return "one for all subjects"
    medians = zip(design.group_names, np.median(fit.group_sd, axis=1), strict=True)
    return "one for each group, with a median sd of " + listing(
        f"{sd:.3g} in {name}" for name, sd in medians
    )


def warn_of_subjects(
    design: GroupDesign, fit: GroupFit, settings: GroupSettings, noun: Noun
) -> None:
    """Warn of what is unusual in the subjects' maps."""
    title = design.title
    uncalibrated = any(found.calibration is None for found in fit.selections)
    if fit.correlation > _SMOOTH and uncalibrated and settings.group_sparsity == "none":
        FitWarning.issue(
            f"{title}: differences between subjects are spatially smooth (neighbours correlate "
            f"at {fit.correlation:.2f}), so without null maps or adaptive sparsity patches of "
            "chance are called active."
        )
    if outlying := influence.outliers(design.subjects, fit.deviations):
        who = "subject {} is" if len(outlying) == 1 else "subjects {} are"
        FitWarning.issue(
            f"{title}: {who.format(listing(outlying))} far from the others throughout the "
            "brain. Nobody was left out. Look at their maps and first-level reports."
        )
    if fit.analysed.mean() < _SMALL_SHARE:
        FitWarning.issue(
            f"{title}: only {fit.analysed.mean():.0%} of the {noun.plural} in any subject's mask "
            "are in enough of them. Check the subjects' masks and registration."
        )
