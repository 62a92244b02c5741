"""The files of variable selection in one subject."""

from dataclasses import dataclass

from bvs_core.bvs import Selection
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import ContrastEstimate
from bvs_interfaces.results import ContrastFiles, Findings, Published, publish_findings


@dataclass(frozen=True, eq=False)
class MappedContrast:
    """A contrast's posterior, its unshrunk estimate, and what was published of them."""

    selection: Selection
    estimate: ContrastEstimate
    published: Published


def publish_selection(
    files: ContrastFiles, selection: Selection, estimate: ContrastEstimate, rule: DecisionRule
) -> MappedContrast:
    """Write one contrast's maps and its cluster table."""
    files = files.with_metadata(
        Theta={"Mean": selection.coupling.mean(), "SD": selection.coupling.std()},
        SlabScale=selection.slab_scale,
        Temper=selection.temper,
        SelectedWith=selection.selected_with,
        DegreesOfFreedom=estimate.dof,
        Diagnostics=selection.convergence.as_metadata(),
    )
    published = publish_findings(
        files, Findings.of_selection(selection, rule, selection.calibration)
    )
    description = "Generalised least squares estimate of the effect, with no prior on it."
    published.files.add_map("estimate", estimate.effect, description)
    description = "Sampling variance of the generalised least squares estimate."
    published.files.add_map("variance", estimate.variance, description, f"({files.units})^2")
    return MappedContrast(selection, estimate, published)
