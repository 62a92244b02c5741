"""The files of variable selection in one subject."""

from dataclasses import dataclass, replace

from bvs_core.arrays import Floats
from bvs_core.bvs import Selection
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import ContrastEstimate, FEstimate
from bvs_fmri.bundle import Bundle
from bvs_fmri.maps import ContrastFiles, Findings, Published, publish_findings


@dataclass(frozen=True, eq=False)
class MappedContrast:
    """A contrast's posterior, its unshrunk estimate, and what was published of them."""

    selection: Selection
    estimate: ContrastEstimate | FEstimate
    published: Published

    @property
    def unshrunk(self) -> Floats:
        """(n_voxels,) the estimate, or the root mean square of those of an F contrast's rows."""
        return self.estimate.size if isinstance(self.estimate, FEstimate) else self.estimate.effect

    def moved_to(self, bundle: Bundle) -> "MappedContrast":
        """The same, with any further files and sections going to another bundle."""
        files = replace(self.published.files, bundle=bundle)
        return replace(self, published=replace(self.published, files=files))


def publish_selection(
    files: ContrastFiles,
    selection: Selection,
    estimate: ContrastEstimate | FEstimate,
    rule: DecisionRule,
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
    if isinstance(estimate, FEstimate):
        published.add_f_map(estimate)
        return MappedContrast(selection, estimate, published)
    description = "Generalised least squares estimate of the effect, with no prior on it."
    published.files.add_map("estimate", estimate.effect, description)
    description = "Sampling variance of the generalised least squares estimate."
    published.files.add_map("variance", estimate.variance, description, f"({files.units})^2")
    return MappedContrast(selection, estimate, published)
