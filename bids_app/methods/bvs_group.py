"""The group level of variable selection: comparisons across subjects."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bids_app.discovery.labels import check_labels
from bids_app.methods.method import GroupLevel, covariate_files, within_of
from bids_app.options.general import ForeignMaps, GroupName
from bids_app.options.request import Request, flag
from bvs_core.bvs import BVSSettings
from bvs_core.errors import InputError, listing
from bvs_core.group import GroupSettings
from bvs_fmri.files.names import NATIVE_SPACES, parse_name
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.spread import SpreadSettings
from bvs_fmri.subjects.within import WithinSettings

if TYPE_CHECKING:
    from bids_app.discovery.groups import GroupAnalysis
    from bvs_core.group.planning import NullPlan
    from bvs_fmri.subjects.design import GroupDesign
    from bvs_workflows.base import DescribedWorkflow


@dataclass(frozen=True, kw_only=True)
class _Flags(
    GroupSettings, SpreadSettings, GroupName, WithinSettings, ForeignMaps, GroupDesignSettings
):
    """All options of the group level."""


def _inputs(request: Request, group: GroupAnalysis) -> dict[str, Any]:
    inputs: dict[str, Any] = {
        f"{stat}_files": [str(file) for file in group.files("statmap", stat=stat)]
        for stat in ("estimate", "variance")
    }
    inputs["correlations_files"] = [str(file) for file in group.files("correlations")]
    if group.maps:
        inputs = {"maps": group.maps}
    if path := request.participants_file:
        inputs["participants_file"] = str(path)
    if background := group.background:
        inputs["background_file"] = str(background)
    if request.selection.mesh:
        inputs["mesh_files"] = list(map(str, _mesh_files(request)))
    return inputs


def _mesh_files(request: Request) -> list[Path]:
    return [Path(file).absolute() for file in request.selection.mesh]


def _files(request: Request, group: GroupAnalysis) -> list[Path]:
    return [*covariate_files(request, group), *_mesh_files(request)]


def _plan(
    request: Request, group: GroupAnalysis, warnings: list[str]
) -> tuple[list[GroupDesign], list[NullPlan]]:
    from bvs_interfaces.bvs_group import plan_calibration, plan_designs

    inputs = _inputs(request, group)
    designs = plan_designs(
        inputs.get("estimate_files", ()),
        inputs.get("variance_files", ()),
        inputs.get("participants_file"),
        request.settings(GroupDesignSettings),
        warnings,
        request.stats_model.content if request.stats_model else None,
        correlations_files=inputs.get("correlations_files", ()),
        maps=group.maps,
        within=within_of(request, group),
        spread=request.settings(SpreadSettings),
    )
    settings = request.settings(GroupSettings)
    return designs, plan_calibration(designs, settings, request.calibration, request.decision)


def _skipped_f_contrasts(group: GroupAnalysis) -> list[str]:
    labels = sorted({parse_name(file)[0]["contrast"] for file in group.files("statmap", stat="F")})
    if not labels:
        return []
    message = (
        f"The subjects' F contrasts ({listing(labels)}) have no signed estimate, so the group "
        "level cannot take them. Map their rows as contrasts of their own at the participant level."
    )
    if not group.files("statmap", stat="estimate"):
        raise InputError(message)
    return [message]


def _check(request: Request, group: GroupAnalysis) -> list[str]:
    from bvs_fmri.space.user_mask import read_user_mask

    model = request.stats_model
    warnings = list(model.warnings if model else [])
    if not model and any(record.options.get("model") for record in group.records):
        warnings.append(
            "The subjects were fitted with a BIDS Stats Model. Without --model, none of its "
            "Dataset nodes is run."
        )
    warnings += _skipped_f_contrasts(group)
    designs, plans = _plan(request, group, warnings)
    warnings += [plan.warning for plan in plans if plan.warning]
    grid = designs[0].saved.rows[0].grids[0].on_meshes(_mesh_files(request))
    grid.check_options(neighbours=request.settings(BVSSettings, "bvs").neighbours)
    if mask := request.selection.mask_file:
        read_user_mask(mask, grid)
    if request.labels_file:
        warnings += check_labels(request.labels_file, grid, group.space_name)
    # Joint selection chooses the unsigned model, at this level too.
    joint = request.settings(BVSSettings, "bvs").selection == "joint"
    names = ["bvs_prior_rate"] if joint else ["bvs_prior_rate", "bvs_selection"]
    if unused := [flag(name) for name in names if name in request.given]:
        warnings.append(f"{listing(unused)} takes effect at the participant level only.")
    if group.space_name in NATIVE_SPACES:
        warnings.append(
            "The subjects' maps are not in a standard space, so a voxel need not be the same "
            "place in all of them."
        )
    for design in designs if request.execution.dry_run else ():
        print(design.describe(group.label))
    return warnings


def _workflow(request: Request, group: GroupAnalysis) -> DescribedWorkflow:
    from bvs_workflows.bvs_group import init_bvs_group_wf

    designs, plans = _plan(request, group, [])
    workflow = init_bvs_group_wf(
        design=request.settings(GroupDesignSettings),
        model=request.stats_model.content if request.stats_model else None,
        settings=request.settings(GroupSettings),
        selection=request.settings(BVSSettings, "bvs"),
        user_mask_file=request.selection.mask_file,
        decision=request.decision,
        calibration=request.calibration,
        planned_null_maps=[plan.n_maps for plan in plans],
        within=within_of(request, group).within,
        group_variance=request.settings(SpreadSettings).group_variance,
        planned_designs=designs,
        labels_file=request.labels_file,
        **request.seeding(group.label),
    )
    workflow.get_node("inputnode").inputs.trait_set(**_inputs(request, group))
    return workflow


GROUP_LEVEL = GroupLevel(
    workflow=_workflow,
    flags=_Flags,
    files=_files,
    check=_check,
    runs_dataset_nodes=True,
    seconds_per_map_voxel=5e-5,
    bytes_per_map_voxel=50,
    applies_mask=True,
)
