"""The designs across subjects that would be fitted, checked. Of images, only headers are read."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.group import SplitDesign
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError, listing
from bvs_core.group import GroupSettings
from bvs_core.group.planning import plan_null_maps
from bvs_fmri.subjects.design import GroupDesign, GroupDesignSettings
from bvs_fmri.subjects.maps import warn_of_unused_variances
from bvs_fmri.subjects.saved import SavedResults
from bvs_fmri.subjects.specification import GroupSpecification
from bvs_fmri.subjects.spread import SpreadSettings, with_variance_groups
from bvs_fmri.subjects.within import WithinSettings


def plan_designs(
    saved: SavedResults,
    participants_file: Path | str | None,
    asked: GroupDesignSettings,
    model: Path | str | Mapping[str, Any] | None = None,
    within: WithinSettings | None = None,
    spread: SpreadSettings | None = None,
) -> list[GroupDesign]:
    """The designs that options or a BIDS Stats Model ask of the subjects' results."""
    contrasts = within.parsed() if within else []
    taken = {row.label.lower() for row in saved.rows}
    if twice := [c.name for c in contrasts if c.over == "contrast" and c.label.lower() in taken]:
        raise InputError(
            f"{listing(twice)} is a first-level contrast already. Give the contrast within "
            "subjects another name."
        )
    if model is None:
        steps = [contrasts] if contrasts else []
        specification = replace(GroupSpecification.from_options(asked), steps=steps)
        designs = specification.plan(saved, participants_file)
    elif asked != GroupDesignSettings() or contrasts:
        raise InputError("A model takes the place of the group's formula and contrasts. Give one.")
    else:
        from bvs_fmri.design.stats_model.model import read_model

        designs = read_model(model).group_designs(saved, participants_file)
    spread = spread or SpreadSettings()
    designs = [with_variance_groups(each, spread, participants_file) for each in designs]
    for design in designs:
        warn_of_unused_variances(design.saved)
    return designs


def check_null_maps(
    designs: Sequence[GroupDesign],
    settings: GroupSettings,
    calibration: CalibrationSettings,
    rule: DecisionRule,
) -> None:
    """Refuse, or warn of, a contrast whose subjects allow too few null maps for the rule."""
    for design in designs:
        for contrast in design.contrasts:
            split = SplitDesign.of(design.matrix, design.weights_of(contrast))
            plan_null_maps(f"{design.title}, {contrast.name}", split, settings, calibration, rule)
