"""The subjects that stand out: over the whole map, or by driving a cluster. Nobody is left out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.errors import FitWarning, listing
from bvs_core.group import GroupFit
from bvs_core.group.mixed import effects_without_each
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.maps import Mapped
from bvs_fmri.outputs import Section
from bvs_fmri.subjects.design import GroupDesign

OUTLYING = 2.0
"""An outlier's residuals are this many times the expected size, or the median subject's."""

DRIVING = 1 / 3
"""A subject drives a cluster if this share of its estimate goes without the subject."""

INFLUENCE_COLUMNS = {
    "cluster": "Rank by size, as in the table of clusters",
    "participant_id": "The subject without whom the cluster's estimate would shrink most",
    "estimate": "Mean over the cluster of the mixed-effects estimate",
    "estimate_without": "The same without that subject, with the variances held fixed",
    "share_lost": "The share of the estimate that goes without that subject",
}


@dataclass(frozen=True)
class Influence:
    """The subject that a cluster leans on most."""

    cluster: int
    subject: str
    estimate: float
    without: float

    @property
    def share(self) -> float:
        """The share of the estimate that goes without the subject."""
        return 1 - self.without / self.estimate if self.estimate else 0.0

    def row(self) -> list[object]:
        """The values of ``INFLUENCE_COLUMNS``."""
        return [self.cluster, f"sub-{self.subject}", self.estimate, self.without, self.share]


def outliers(subjects: Sequence[str], deviations: Floats) -> list[str]:
    """The subjects whose (n_subjects,) root mean square residuals are far above the others'."""
    # Among few subjects an outlier inflates the variance, and so shrinks everyone's residuals.
    limit = OUTLYING * min(1.0, float(np.median(deviations)))
    return [subject for subject, size in zip(subjects, deviations, strict=True) if size > limit]


def add_influence(
    mapped: Mapped, design: GroupDesign, fit: GroupFit, index: int, maps: Sequence[Floats]
) -> None:
    """Add the subject that each cluster leans on most. ``maps`` are what was fitted."""
    if not (mapped.findings.signed and mapped.clusters.members):
        return
    found = cluster_influences(design, fit, index, mapped, maps)
    title = f"{design.title}, {design.contrasts[index].name}"
    caption = "For each cluster, the subject without whom its estimate would shrink most."
    table = mapped.maps.add_table("influence", caption, INFLUENCE_COLUMNS, [f.row() for f in found])
    loss = f"{DRIVING:.0%} or more of a cluster's estimate"
    text = f"No single subject accounts for {loss}."
    if drivers := describe_drivers(found):
        text = (
            f"One subject accounts for {loss}: {drivers}. Nobody was left out. Look at those "
            "subjects' maps, and report the result with and without them."
        )
        FitWarning.issue(f"{title}: {text}")

    def section(drawing: Drawing) -> list[Section]:
        tables = [(drawing.folder / table.name(), caption)]
        return [Section(f"{title}: influence of subjects", "checks", [text], tables=tables)]

    mapped.maps.outputs.reports.append(section)


def cluster_influences(
    design: GroupDesign, fit: GroupFit, index: int, mapped: Mapped, maps: Sequence[Floats]
) -> list[Influence]:
    """For each cluster of one contrast. ``maps`` are the fitted estimates and variances."""
    vector = design.contrasts[index].vector(list(design.columns))
    between_sd = fit.between_sd[None] if fit.group_sd is None else fit.group_sd
    groups = np.zeros(len(design.subjects), int) if design.groups is None else design.groups
    analysed, influences = np.flatnonzero(fit.analysed), []
    for rank, sites in enumerate(mapped.clusters.members, start=1):
        estimates, variances = (values[:, analysed[sites]] for values in maps)
        total = np.where(variances > 0, variances + between_sd[:, sites][groups] ** 2, 0)
        without = effects_without_each(estimates, total, design.matrix, vector)
        # Where the contrast cannot be estimated without a subject, nothing of it is left.
        without = np.nan_to_num(without).mean(axis=1)
        estimate = float(fit.estimates[index, sites].mean())
        subject = int(np.argmin(np.sign(estimate) * without))
        influences.append(Influence(rank, design.subjects[subject], estimate, without[subject]))
    return influences


def describe_drivers(influences: Sequence[Influence]) -> str:
    """Such as "subject 07 (cluster 2, 5)", or nothing if no subject drives a cluster."""
    driven: dict[str, list[int]] = {}
    for each in influences:
        if each.share >= DRIVING:
            driven.setdefault(each.subject, []).append(each.cluster)
    return "; ".join(f"subject {s} (cluster {listing(ranks)})" for s, ranks in driven.items())
