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
from bvs_core.errors import DesignWarning, InputError, listing
from bvs_core.group import GroupSettings
from bvs_fmri.files.names import NATIVE_SPACES, parse_name
from bvs_fmri.subjects.design import GroupDesignSettings
from bvs_fmri.subjects.spread import SpreadSettings
from bvs_fmri.subjects.within import WithinSettings

if TYPE_CHECKING:
    from bids_app.discovery.groups import GroupAnalysis
    from bvs_workflows.base import DescribedWorkflow


@dataclass(frozen=True, kw_only=True)
class _Flags(
    GroupSettings, SpreadSettings, GroupName, WithinSettings, ForeignMaps, GroupDesignSettings
):
    """All options of the group level."""


def _saved_files(group: GroupAnalysis) -> dict[str, Any]:
    found = {stat: group.files("statmap", stat=stat) for stat in ("estimate", "variance")}
    found["correlations"] = group.files("correlations")
    return {f"{kind}_files": list(map(str, files)) for kind, files in found.items()}


def _inputs(request: Request, group: GroupAnalysis) -> dict[str, Any]:
    inputs: dict[str, Any] = {"maps": group.maps} if group.maps else _saved_files(group)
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


def _skip_f_contrasts(group: GroupAnalysis) -> None:
    labels = sorted({parse_name(file)[0]["contrast"] for file in group.files("statmap", stat="F")})
    message = (
        f"The subjects' F contrasts ({listing(labels)}) have no signed estimate, so the group "
        "level cannot take them. Map their rows as contrasts of their own at the participant level."
    )
    if labels and not group.files("statmap", stat="estimate"):
        raise InputError(message)
    if labels:
        DesignWarning.issue(message)


def _check(request: Request, group: GroupAnalysis) -> None:
    from bvs_fmri.methods.bvs_group.plan import check_null_maps, plan_designs
    from bvs_fmri.space.user_mask import read_user_mask
    from bvs_fmri.subjects.foreign import open_foreign_maps
    from bvs_fmri.subjects.maps import open_maps

    model = request.stats_model
    if model:
        DesignWarning.issue(*model.warnings)
    elif any(record.options.get("model") for record in group.records):
        DesignWarning.issue(
            "The subjects were fitted with a BIDS Stats Model. Without --model, none of its "
            "Dataset nodes is run."
        )
    _skip_f_contrasts(group)
    designs = plan_designs(
        open_foreign_maps(group.maps) if group.maps else open_maps(**_saved_files(group)),
        request.participants_file,
        request.settings(GroupDesignSettings),
        model.content if model else None,
        within_of(request, group),
        request.settings(SpreadSettings),
    )
    check_null_maps(designs, request.settings(GroupSettings), request.calibration, request.decision)
    grid = designs[0].saved.rows[0].grids[0].on_meshes(_mesh_files(request))
    # A brain fills a third of its grid or less, and null maps take a few bytes a voxel.
    group.megabytes = request.calibration.null_maps * grid.n_sites / 1e6
    grid.check_options(neighbours=request.settings(BVSSettings, "bvs").neighbours)
    if mask := request.selection.mask_file:
        read_user_mask(mask, grid)
    if request.labels_file:
        check_labels(request.labels_file, grid, group.space_name)
    # Joint selection chooses the unsigned model, at this level too.
    joint = request.settings(BVSSettings, "bvs").selection == "joint"
    names = ["bvs_prior_rate"] if joint else ["bvs_prior_rate", "bvs_selection"]
    if unused := [flag(name) for name in names if name in request.given]:
        DesignWarning.issue(f"{listing(unused)} takes effect at the participant level only.")
    if group.space_name in NATIVE_SPACES:
        DesignWarning.issue(
            "The subjects' maps are not in a standard space, so a voxel need not be the same "
            "place in all of them."
        )
    for design in designs if request.execution.dry_run else ():
        print(design.describe(group.label))


def _workflow(request: Request, group: GroupAnalysis) -> DescribedWorkflow:
    from bvs_workflows.bvs_group import init_bvs_group_wf

    workflow = init_bvs_group_wf(
        design=request.settings(GroupDesignSettings),
        model=request.stats_model.content if request.stats_model else None,
        settings=request.settings(GroupSettings),
        selection=request.settings(BVSSettings, "bvs"),
        user_mask_file=request.selection.mask_file,
        decision=request.decision,
        calibration=request.calibration,
        within=within_of(request, group).within,
        group_variance=request.settings(SpreadSettings).group_variance,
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
