"""The files of adaptive smoothing."""

from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import SmoothedEffect
from bvs_fmri.maps import ContrastFiles, Findings, Published, publish_findings

_BOUNDARY = (
    "Minus log10 of the smallest posterior mean weight between a voxel and its neighbours, or 0 "
    "if none is below 1. High values mark a jump in the effect."
)


def publish_smoothed(
    files: ContrastFiles, fit: SmoothedEffect, rule: DecisionRule, effect_size: float
) -> Published:
    """Write one contrast's maps and its cluster table."""
    findings = Findings(
        rule, fit.effect, fit.sd, fit.probability, fit.decide(rule), calibration=fit.calibration
    )
    published = publish_findings(files.with_metadata(Diagnostics=fit.as_metadata()), findings)
    add_map, chance = published.files.add_map, "Posterior probability of an effect"
    add_map("mcse", fit.mcse, "Monte Carlo standard error of the effect.")
    add_map("pabove", fit.above, f"{chance} above {effect_size:g}.", "probability")
    add_map("pbelow", fit.below, f"{chance} below {0 - effect_size:g}.", "probability")
    add_map("boundary", fit.boundary, _BOUNDARY, "arbitrary")
    return published
