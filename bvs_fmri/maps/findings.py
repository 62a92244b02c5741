"""What every voxelwise method finds for a contrast, and its files and its section of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import FEstimate
from bvs_fmri.bundle import Figure, Section
from bvs_fmri.figures.painter import Paint, Painter
from bvs_fmri.maps.calibration import (
    NOT_CALIBRATED,
    calibration_fields,
    calibration_figure,
    calibration_sentence,
)
from bvs_fmri.maps.clusters import PEAK_DISTANCE, Clusters
from bvs_fmri.maps.files import ContrastFiles

# As a share of the effect. It keeps the evidence finite.
_LEAST_SD = 1e-6
_FAINT_MEANING = (
    "The others are faint, the more so the weaker their evidence, and are not findings."
)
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

    @cached_property
    def evidence(self) -> Floats:
        """(n_sites,) the size of the effect over its sd, which plays the part of a t statistic."""
        size = np.abs(np.nan_to_num(self.effect))
        return size / np.fmax(self.sd, _LEAST_SD * size + np.finfo(np.float32).tiny)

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

    def describe_error_rate(self) -> str:
        """The same, with a caution where no null maps vouch for an error rate."""
        is_known = self.calibration is not None and self.rule.threshold is None
        return self.describe_rule() + ("" if is_known else " (no calibrated error rate)")


@dataclass(frozen=True, eq=False)
class Published:
    """Findings whose files have been written.

    Attributes
    ----------
    findings : Findings
    files : ContrastFiles
        Adds a method's further maps, with the same sidecar fields.
    clusters : Clusters
    cluster_file, peak_file : Path
        The tables of the clusters and of their local maxima.
    """

    findings: Findings
    files: ContrastFiles
    clusters: Clusters
    cluster_file: Path
    peak_file: Path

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
        if files.labels:
            shared["Atlas"] = files.labels.source
        stem = picture.stem if picture else files.contrast.label
        picture = picture or files.bundle.folder / f"{stem}_effect.png"
        units = "arbitrary units" if files.units == "arbitrary" else files.units
        paint = Paint.of_decisions(
            found.effect, found.evidence, active, units, signed=not files.is_f
        )
        painter.draw_paint(paint, picture, large=True, focus=paint.focus)
        caption = f"Posterior mean effect. Active voxels are opaque and outlined. {_FAINT_MEANING}"
        if not active.any():
            caption = "Posterior mean effect, shown faintly. No voxel is active."
        text, pictures = NOT_CALIBRATED, list[Figure]([(picture, caption)])
        if calibration:
            text = calibration_sentence(calibration, found.rule, active)
            shared["Null maps"] = (
                f"{calibration.n_null_maps:,}, in which z has an sd of {calibration.null_sd:.2f}"
            )
            shared["Temper"] = f"{calibration.temper:.2f}"
            path = picture.with_stem(f"{stem}_calibration")
            sites = files.space.noun.plural
            pictures += calibration_figure(calibration, found.rule, active, path, sites)
        caption = (
            "Clusters of active voxels, largest first, each at its largest effect. Beneath are "
            f"the local maxima of the evidence (effect / sd), at least {PEAK_DISTANCE:g} mm apart."
        )
        section = Section(
            title,
            text=[text, _F_MEANING] if files.is_f else [text],
            facts={**shared, **facts},
            figures=[*pictures, *figures],
            tables=[(self.cluster_file, caption)] if active.any() else [],
            summary=self.summary(),
            rule=found.describe_error_rate(),
            viewer=self._for_viewer(painter, paint, picture.with_name(f"{stem}_viewer.gz")),
            subrows=self.peak_file if active.any() else None,
        )
        files.bundle.sections.append(section)

    def summary(self) -> str:
        """What was found, in a line."""
        members, noun = self.clusters.members, self.files.space.noun
        if not members:
            return f"No {noun.singular} is active."
        n_active, active = sum(map(len, members)), self.findings.active
        found = f"{n_active:,} {noun.singular if n_active == 1 else noun.plural}"
        if n_negative := np.count_nonzero(active < 0):
            found += " (negative)" if n_negative == n_active else f" ({n_negative:,} negative)"
        peak = self.clusters.strongest()
        where = f"({', '.join(str(round(x)) for x in self.clusters.position_of(peak))}) mm"
        if region := self.clusters.region_at(peak):
            where += f", in {region}"
        if len(members) == 1:
            return f"{found} in one cluster, strongest at {where}."
        largest = f"the largest has {len(members[0]):,} and is strongest at {where}"
        clusters = f"{len(members):,} clusters"
        # The false discoveries that a rate allows are mostly these.
        if n_lone := sum(len(sites) == 1 for sites in members):
            clusters += f", {n_lone:,} of them of a single {noun.singular}"
        return f"{found} in {clusters}; {largest}."

    def _for_viewer(self, painter: Painter, paint: Paint, path: Path) -> list[Path]:
        start, labels = self.clusters.strongest(), self.files.labels
        if labels is None:
            return painter.save_for_viewer(paint, start, None, (), path)
        regions = labels.at(self.files.space)
        return painter.save_for_viewer(paint, start, regions, labels.names, path)


def publish_findings(files: ContrastFiles, findings: Findings) -> Published:
    """Write a contrast's standard maps, and its tables of clusters and of peaks.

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
    clusters = Clusters(
        files.space, findings.active, findings.effect, findings.evidence, files.labels
    )
    named = files.with_metadata(Atlas=files.labels.source) if files.labels else files
    description = "Clusters of active voxels that share a face and a sign."
    table = clusters.table(findings.probability, findings.p_fwe)
    cluster_file = named.add_table("clusters", description, *table)
    description = f"Each cluster's local maxima of evidence, {PEAK_DISTANCE:g} mm or more apart."
    peak_file = named.add_table("peaks", description, *clusters.peaks(findings.q))
    return Published(findings, files, clusters, cluster_file, peak_file)
