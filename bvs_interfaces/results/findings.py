"""What every voxelwise method finds for a contrast, and its files and its section of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import FEstimate
from bvs_interfaces.results.calibration import (
    NOT_CALIBRATED,
    calibration_fields,
    calibration_figure,
    calibration_sentence,
)
from bvs_interfaces.results.clusters import cluster_table
from bvs_interfaces.results.files import ContrastFiles
from bvs_interfaces.space import ColourScale, Painter
from bvs_interfaces.stage.bundle import Figure, Section

_LOWEST_PPI_SHOWN = 0.05
_F_MEANING = (
    "This is an F contrast. A voxel is active where any of its rows has an effect, of either sign. "
    "The effect is the root mean square of the rows' effects, so it is never negative. Map a row "
    "as a contrast of its own to see its direction."
)


@dataclass(frozen=True, eq=False)
class Findings:
    """One contrast's posterior, and the decisions made from it.

    Parameters
    ----------
    rule : DecisionRule
        With its default filled in, as ``DecisionRule.resolved`` gives it.
    effect, sd : (n_sites,)
        Posterior mean and standard deviation.
    probability : (n_sites,)
        The posterior probability of an effect, which a threshold cuts.
    active : (n_sites,) int
        -1, 0 or +1.
    ppi, mcse : (n_sites,), optional
        The probability of inclusion and its Monte Carlo error, from methods that have them.
    calibration : Calibration, optional
        The error rates from null maps.
    """

    rule: DecisionRule
    effect: Floats
    sd: Floats
    probability: Floats
    active: Ints
    ppi: Floats | None = None
    mcse: Floats | None = None
    calibration: Calibration | None = None

    @classmethod
    def of_selection(
        cls, posterior: Any, rule: DecisionRule, calibration: Calibration | None = None
    ) -> "Findings":
        """Decide on a posterior that has ``ppi``, ``mcse``, ``effect`` and ``sd``."""
        rule = rule.resolved(calibration.n_null_maps if calibration else 0)
        ppi, effect = posterior.ppi, posterior.effect
        active = rule.decide(ppi, effect, calibration)
        return cls(rule, effect, posterior.sd, ppi, active, ppi, posterior.mcse, calibration)

    @property
    def q(self) -> Floats | None:
        """(n_sites,) the smallest false discovery rate at which each site is active."""
        return self.calibration.q if self.calibration else None

    @property
    def p_fwe(self) -> Floats | None:
        """(n_sites,) the family-wise p of each site's cluster, or 1 if that has the other sign."""
        if self.calibration is None:
            return None
        return np.where(np.sign(self.calibration.score) == self.active, self.calibration.p_fwe, 1.0)

    @property
    def cutoff(self) -> float | None:
        """The probability that an active site exceeds. A calibrated rate cuts no probability."""
        if self.calibration and self.rule.threshold is None:
            return None
        return self.rule.cutoff(self.probability)

    def describe_rule(self) -> str:
        """The rule in words, to follow "active at"."""
        return self.rule.describe(calibrated=self.calibration is not None)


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

    def add_f_map(self, estimate: FEstimate) -> None:
        """Write an F contrast's statistic."""
        files = self.files.with_metadata(
            NumeratorDegreesOfFreedom=estimate.rank, DegreesOfFreedom=estimate.dof
        )
        files.add_map("F", estimate.f, "F statistic, with no prior on the effects.", "arbitrary")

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
        found, files = self.findings, self.files
        active, calibration = found.active, found.calibration
        positive, negative = np.count_nonzero(active > 0), np.count_nonzero(active < 0)
        signs = "" if files.is_f else f" ({positive:,} positive, {negative:,} negative)"
        shared = {
            "Contrast": files.contrast.expression(),
            "Active at": found.describe_rule(),
            "Active voxels": f"{positive + negative:,} of {len(active):,}{signs}",
        }
        stem = picture.stem if picture else files.contrast.label
        shown = "effect" if active.any() else "ppi"
        picture = picture or files.bundle.folder / f"{stem}_{shown}.png"
        text, pictures = NOT_CALIBRATED, self._draw(painter, picture)
        if calibration:
            text = calibration_sentence(calibration, found.rule, active)
            shared["Null maps"] = (
                f"{calibration.n_null_maps:,}, in which z has an sd of {calibration.null_sd:.2f}"
            )
            shared["Temper"] = f"{calibration.temper:.2f}"
            path = picture.with_stem(f"{stem}_calibration")
            sites = files.space.noun.plural
            pictures += calibration_figure(calibration, found.rule, active, path, sites)
        tables = [(self.clusters, "Clusters of active voxels, largest first.")]
        section = Section(
            title,
            text=[text, _F_MEANING] if files.is_f else [text],
            facts={**shared, **facts},
            figures=[*pictures, *figures],
            tables=tables if active.any() else [],
        )
        files.bundle.sections.append(section)

    def _draw(self, painter: Painter, path: Path) -> list[Figure]:
        found, files = self.findings, self.files
        if found.active.any():
            painter.draw_active(found.effect, found.active, files.units, path)
            return [(path, "Posterior mean effect in the active voxels.")]
        if found.ppi is None:
            return []
        shown = np.where(found.ppi > _LOWEST_PPI_SHOWN, found.ppi, np.nan)
        painter.draw(shown, ColourScale("ppi", (0, 1)), path, focus=shown)
        caption = f"Posterior probabilities above {_LOWEST_PPI_SHOWN:g} are shown."
        return [(path, f"No voxel is active. {caption}")]


def publish_findings(files: ContrastFiles, findings: Findings) -> Published:
    """Write a contrast's standard maps and its cluster table.

    Parameters
    ----------
    files : ContrastFiles
        Its sidecars gain the decision rule and the calibration.
        A field that it already has keeps its value.
    findings : Findings

    Returns
    -------
    Published
    """
    rule, calibration = findings.rule, findings.calibration
    decision = {
        "DecisionRule": {**rule.as_dict(), "cutoff": findings.cutoff},
        "Calibration": calibration and calibration_fields(calibration, rule, findings.active),
    }
    files = replace(files, metadata={**decision, **files.metadata})
    for stat in ("ppi", "effect", "sd", "active", "mcse", "q"):
        if (values := getattr(findings, stat)) is not None:
            files.add_map(stat, values)
    description = "Clusters of active voxels that share a face and a sign."
    table = cluster_table(
        files.space, findings.active, findings.effect, findings.probability, findings.p_fwe
    )
    return Published(findings, files, files.add_table("clusters", description, *table))
