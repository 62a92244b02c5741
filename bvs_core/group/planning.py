"""How many null maps a contrast across subjects gets, and why it may get none."""

import math

import numpy as np

from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.group import SplitDesign, count_flips
from bvs_core.decisions import DEFAULT_FDR, DecisionRule
from bvs_core.errors import CalibrationWarning, InputError
from bvs_core.group.settings import GroupSettings


def plan_null_maps(
    name: str,
    design: SplitDesign,
    settings: GroupSettings,
    calibration: CalibrationSettings,
    rule: DecisionRule | None,
) -> int:
    """As many null maps as are asked for and the subjects allow, or none if they are too few.

    A small pilot study still gets a map, from the model's own probabilities, and a warning. A
    family-wise error rate has no such stand-in, and is refused.
    """
    asked, shortage = calibration.null_maps, None
    if settings.group_sparsity == "adaptive":
        if asked not in (0, CalibrationSettings().null_maps) or (rule and rule.fwe):
            raise InputError(
                "Adaptive sparsity takes the place of null maps, so it goes with neither a number "
                "of them nor a family-wise error rate. Leave one or the other out."
            )
        asked = 0
    elif rule is not None:
        rule.resolved(asked)
    rule = rule or DecisionRule()
    if asked and not (shortage := _shortage(design, rule.fdr or rule.fwe or DEFAULT_FDR)):
        return min(asked, count_flips(len(design.independent)))
    if rule.fwe is not None:
        raise InputError(f"{name}: {shortage} Add subjects, or decide by another rule.")
    if design.tested.ndim == 2 and settings.group_sparsity != "none":
        raise InputError(
            f"{name}: {shortage or 'no null maps were asked for.'} Adaptive sparsity cannot stand "
            "in for the null maps of an F contrast. Map its rows as contrasts of their own, or set "
            "GroupSettings.group_sparsity to none."
        )
    if shortage:
        CalibrationWarning.issue(
            f"{name}: {shortage} The map is not calibrated: it rests on the model's own "
            "probabilities, and its error rate is unknown. Treat it as exploratory."
        )
    return 0


def _shortage(design: SplitDesign, rate: float) -> str | None:
    """Why sign flips cannot show this error rate, if they cannot."""
    informative = design.informative
    leverage = np.square(design.reduced).sum(axis=1) + design.tested_leverage
    if np.any(leverage[informative] > 1 - 1e-8):
        return "one subject forms a group of its own, which is too few to calibrate an error rate."
    smallest = 1 / (1 + count_flips(len(design.independent)))
    if smallest <= rate:
        return None
    return (
        f"{len(design.independent)} subjects are too few for an error rate of {rate:g}. Flipping "
        f"their signs can show no rate below {smallest:.3g}, and {rate:g} needs at least "
        f"{1 + math.ceil(-math.log2(rate))} subjects."
    )
