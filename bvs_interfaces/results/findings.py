"""What every voxelwise method finds for a contrast, and its files and its section of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.decisions import DecisionRule
from bvs_interfaces.results.clusters import cluster_table
from bvs_interfaces.results.files import ContrastFiles
from bvs_interfaces.space import ColourScale, Painter
from bvs_interfaces.stage.bundle import Figure, Section

_LOWEST_PPI_SHOWN = 0.05


@dataclass(frozen=True, eq=False)
class Findings:
    """One contrast's posterior, and the decisions made from it.

    Parameters
    ----------
    rule : DecisionRule
    effect, sd : (n_sites,)
        Posterior mean and standard deviation.
    probability : (n_sites,)
        The posterior probability that the rule was applied to.
    active : (n_sites,) int
        -1, 0 or +1.
    ppi, mcse : (n_sites,), optional
        The probability of inclusion and its Monte Carlo error, from methods that have them.
    """

    rule: DecisionRule
    effect: Floats
    sd: Floats
    probability: Floats
    active: Ints
    ppi: Floats | None = None
    mcse: Floats | None = None

    @classmethod
    def of_selection(cls, posterior: Any, rule: DecisionRule) -> "Findings":
        """Decide on a posterior that has ``ppi``, ``mcse``, ``effect`` and ``sd``."""
        ppi, effect = posterior.ppi, posterior.effect
        active = rule.decide(ppi, effect)
        return cls(rule, effect, posterior.sd, ppi, active, ppi=ppi, mcse=posterior.mcse)

    @property
    def cutoff(self) -> float:
        """The probability that an active site exceeds."""
        return self.rule.cutoff(self.probability)


@dataclass(frozen=True, eq=False)
class Published:
    """Findings whose files have been written.

    Attributes
    ----------
    findings : Findings
    files : ContrastFiles
        Adds a method's further maps, with the same sidecar fields.
    clusters : Path
        The cluster table.
    """

    findings: Findings
    files: ContrastFiles
    clusters: Path

    def add_section(
        self,
        title: str,
        painter: Painter,
        facts: Mapping[str, str],
        figures: Sequence[Figure] = (),
        picture: Path | None = None,
    ) -> None:
        """Report the findings, followed by a method's own facts and figures.

        ``picture`` is the file to draw the findings in. By default it is named after the contrast.
        """
        active = self.findings.active
        positive, negative = np.count_nonzero(active > 0), np.count_nonzero(active < 0)
        shared = {
            "Contrast": self.files.contrast.expression(),
            "Active at": self.findings.rule.describe(),
            "Active voxels": f"{positive + negative:,} of {len(active):,} "
            f"({positive:,} positive, {negative:,} negative)",
        }
        tables = [(self.clusters, "Clusters of active voxels, largest first.")]
        section = Section(
            title,
            facts={**shared, **facts},
            figures=[*self._draw(painter, picture), *figures],
            tables=tables if active.any() else [],
        )
        self.files.bundle.sections.append(section)

    def _draw(self, painter: Painter, picture: Path | None) -> list[Figure]:
        found, files = self.findings, self.files
        if found.active.any():
            path = picture or files.bundle.folder / f"{files.contrast.label}_effect.png"
            painter.draw_active(found.effect, found.active, files.units, path)
            return [(path, "Posterior mean effect in the active voxels.")]
        if found.ppi is None:
            return []
        path = picture or files.bundle.folder / f"{files.contrast.label}_ppi.png"
        shown = np.where(found.ppi > _LOWEST_PPI_SHOWN, found.ppi, np.nan)
        painter.draw(shown, ColourScale("ppi", (0, 1)), path, focus=shown)
        caption = f"Posterior probabilities above {_LOWEST_PPI_SHOWN:g} are shown."
        return [(path, f"No voxel is active. {caption}")]


def publish_findings(files: ContrastFiles, findings: Findings) -> Published:
    """Write a contrast's standard maps and its cluster table.

    Parameters
    ----------
    files : ContrastFiles
        Its sidecars gain the decision rule. A field that it already has keeps its value.
    findings : Findings

    Returns
    -------
    Published
    """
    decision = {"DecisionRule": {**findings.rule.as_dict(), "cutoff": findings.cutoff}}
    files = replace(files, metadata={**decision, **files.metadata})
    for stat in ("ppi", "effect", "sd", "active", "mcse"):
        if (values := getattr(findings, stat)) is not None:
            files.add_map(stat, values)
    description = "Clusters of active voxels that share a face and a sign."
    table = cluster_table(files.space, findings.active, findings.effect, findings.probability)
    return Published(findings, files, files.add_table("clusters", description, *table))
