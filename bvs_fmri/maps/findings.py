"""What every voxelwise method finds for a contrast, and its files and its section of the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration
from bvs_core.decisions import DecisionRule
from bvs_core.estimates import Estimate
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.painter import Paint, Painter
from bvs_fmri.maps.calibration import (
    NOT_CALIBRATED,
    calibration_fields,
    calibration_figure,
    calibration_sentence,
)
from bvs_fmri.maps.clusters import PEAK_DISTANCE, Clusters
from bvs_fmri.maps.contrast import ContrastMaps
from bvs_fmri.outputs import Figure, Rows, Section

# As a share of the effect. It keeps the evidence finite.
_LEAST_SD = 1e-6
_FAINT_MEANING = (
    "The others are faint, the more so the weaker their evidence, and are not findings."
)
_F_MEANING = (
    "This is an F contrast. A {noun} is active where any of its rows has an effect, of either "
    "sign. The effect is the root mean square of the rows' effects, so it is never negative. Map a "
    "row as a contrast of its own to see its direction."
)
# The description and the units of each map that all methods give. None is the effect's units.
_MAPS: dict[str, tuple[str, str | None]] = {
    "ppi": ("Posterior probability of inclusion.", "probability"),
    "effect": ("Posterior mean of the effect.", None),
    "sd": ("Posterior standard deviation of the effect.", None),
    "active": ("The decision, with the effect's sign: -1, 0 or +1.", "arbitrary"),
    "q": (
        "The smallest calibrated false discovery rate at which the {noun} is active; 1 outside "
        "the mask.",
        "rate",
    ),
    "mcse": ("Monte Carlo standard error of the probability.", "probability"),
}
# What differs for an F contrast.
_UNSIGNED_MAPS: dict[str, tuple[str, str | None]] = {
    "ppi": ("Posterior probability that any row of the F contrast has an effect.", "probability"),
    "effect": ("Root mean square of the posterior means of the F contrast's rows.", None),
    "sd": ("Root mean square of the posterior standard deviations of its rows.", None),
    "active": ("The decision: 1 where any row of the F contrast has an effect, or 0.", "arbitrary"),
}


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
    estimate : Estimate, optional
        The unshrunk estimate that the model started from.
    """

    rule: DecisionRule
    effect: Floats
    sd: Floats
    probability: Floats
    active: Ints
    ppi: Floats | None = None
    mcse: Floats | None = None
    calibration: Calibration | None = None
    estimate: Estimate | None = None

    @classmethod
    def of_selection(cls, fit: Any, rule: DecisionRule, estimate: Estimate | None = None) -> Self:
        """Decide on a fit that has ``ppi``, ``mcse``, ``effect``, ``sd`` and ``calibration``."""
        active = rule.decide(fit.ppi, fit.effect, fit.calibration)
        decided = rule, fit.effect, fit.sd, fit.ppi, active
        return cls(*decided, fit.ppi, fit.mcse, fit.calibration, estimate)

    @property
    def signed(self) -> bool:
        """Whether effects have a sign, which those of an F contrast do not."""
        return self.estimate is None or self.estimate.signed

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
class Mapped:
    """Findings with their clusters. ``maps`` adds further maps, with the same sidecars."""

    findings: Findings
    maps: ContrastMaps
    clusters: Clusters
    cluster_table: Rows
    peak_table: Rows

    def section(
        self,
        drawing: Drawing,
        title: str,
        facts: Mapping[str, str],
        figures: Sequence[Figure] = (),
        picture: Path | None = None,
    ) -> Section:
        """Report the findings, followed by a method's own facts and figures.

        ``picture`` is the file to draw the findings in. By default it is named after the contrast.
        """
        found, maps, folder = self.findings, self.maps, drawing.folder
        noun, painter = maps.space.noun, drawing.painter(maps.space)
        active, calibration = found.active, found.calibration
        positive, negative = np.count_nonzero(active > 0), np.count_nonzero(active < 0)
        signs = f" ({positive:,} positive, {negative:,} negative)" if found.signed else ""
        shared = {
            "Contrast": maps.contrast.expression(),
            "Active at": found.describe_rule(),
            f"Active {noun.plural}": f"{positive + negative:,} of {len(active):,}{signs}",
        }
        if maps.labels:
            shared["Atlas"] = maps.labels.source
        stem = picture.stem if picture else maps.contrast.label
        picture = picture or folder / f"{stem}_effect.png"
        units = "arbitrary units" if maps.units == "arbitrary" else maps.units
        paint = Paint.of_decisions(found.effect, found.evidence, active, units, signed=found.signed)
        painter.draw_paint(paint, picture, large=True, focus=paint.focus)
        caption = (
            f"Posterior mean effect. Active {noun.plural} are opaque and outlined. {_FAINT_MEANING}"
        )
        if not active.any():
            caption = f"Posterior mean effect, shown faintly. No {noun} is active."
        text, pictures = NOT_CALIBRATED.format(noun=noun), list[Figure]([(picture, caption)])
        if calibration:
            text = calibration_sentence(calibration, found.rule, active, noun)
            shared["Null maps"] = (
                f"{calibration.n_null_maps:,}, in which z has an sd of {calibration.null_sd:.2f}"
            )
            shared["Temper"] = f"{calibration.temper:.2f}"
            path = picture.with_stem(f"{stem}_calibration")
            pictures += calibration_figure(calibration, found.rule, active, path, noun)
        caption = (
            f"Clusters of active {noun.plural}, largest first, each at its largest effect. Beneath "
            f"are the local maxima of the evidence (effect / sd), at least {PEAK_DISTANCE:g} mm "
            "apart."
        )
        return Section(
            title,
            text=[text] if found.signed else [text, _F_MEANING.format(noun=noun)],
            facts={**shared, **facts},
            figures=[*pictures, *figures],
            tables=[(folder / self.cluster_table.name(), caption)] if active.any() else [],
            summary=self.summary(),
            rule=found.describe_error_rate(),
            viewer=self._for_viewer(painter, paint, picture.with_name(f"{stem}_viewer.gz")),
            subrows=folder / self.peak_table.name() if active.any() else None,
        )

    def summary(self) -> str:
        """What was found, in a line."""
        members, noun = self.clusters.members, self.maps.space.noun
        if not members:
            return f"No {noun} is active."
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
            clusters += f", {n_lone:,} of them of a single {noun}"
        return f"{found} in {clusters}; {largest}."

    def _for_viewer(self, painter: Painter, paint: Paint, path: Path) -> list[Path]:
        start, labels = self.clusters.strongest(), self.maps.labels
        if labels is None:
            return painter.save_for_viewer(paint, start, None, (), path)
        regions = labels.at(self.maps.space)
        return painter.save_for_viewer(paint, start, regions, labels.names, path)


def add_findings(maps: ContrastMaps, findings: Findings) -> Mapped:
    """Add a contrast's standard maps, and its tables of clusters and of peaks.

    The sidecars gain the decision rule and the calibration, unless they have such a field.
    """
    rule, calibration, noun = findings.rule, findings.calibration, maps.space.noun
    decision = {
        "DecisionRule": {**rule.as_dict(), "cutoff": findings.cutoff},
        "Calibration": calibration and calibration_fields(calibration, rule, findings.active, noun),
    }
    maps = replace(maps, metadata={**decision, **maps.metadata})
    described = _MAPS if findings.signed else _MAPS | _UNSIGNED_MAPS
    for stat in ("ppi", "effect", "sd", "active", "mcse", "q"):
        if (values := getattr(findings, stat)) is not None:
            maps.add_map(stat, values, described[stat][0].format(noun=noun), described[stat][1])
    clusters = Clusters(
        maps.space, findings.active, findings.effect, findings.evidence, maps.labels
    )
    named = maps.with_metadata(Atlas=maps.labels.source) if maps.labels else maps
    description = f"Clusters of active {noun.plural} that {noun.touch} and have one sign."
    table = named.add_table(
        "clusters", description, *clusters.table(findings.probability, findings.p_fwe)
    )
    description = f"Each cluster's local maxima of evidence, {PEAK_DISTANCE:g} mm or more apart."
    peaks = named.add_table("peaks", description, *clusters.peaks(findings.q))
    if estimate := findings.estimate:
        maps.outputs.estimates.append(estimate)
    if estimate and not estimate.signed:
        dof = {"NumeratorDegreesOfFreedom": estimate.rank, "DegreesOfFreedom": estimate.dof}
        description = "F statistic, with no prior on the effects."
        maps.with_metadata(**dof).add_map("F", estimate.statistic, description, "arbitrary")
    return Mapped(findings, maps, clusters, table, peaks)
