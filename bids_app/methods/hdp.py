"""``--methods hdp``: the multi-subject model."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING

from bids_app.discovery.labels import check_labels
from bids_app.methods.method import GroupLevel, Method
from bids_app.options.general import ClusterNames, Targets
from bids_app.options.request import Request
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.errors import CalibrationWarning, DesignWarning, InputError
from bvs_core.hdp import HDPSettings, SummarySettings
from bvs_core.hdp.fit import count_null_maps
from bvs_core.hdp.population import check_cluster_count
from bvs_core.hdp.rates import rule_for
from bvs_core.hdp.response import delay_range_for
from bvs_core.noise import NoiseSettings

if TYPE_CHECKING:
    from bids_app.discovery.analysis import Analysis
    from bids_app.discovery.groups import GroupAnalysis
    from bvs_fmri.design.design_file import Design
    from bvs_workflows.base import DescribedWorkflow


def _check(request: Request, analysis: Analysis, design: Design) -> None:
    low, high = delay_range_for(design.runs, request.settings(SummarySettings, "hdp"))
    if (low, high) != request.settings(SummarySettings, "hdp").delay_range:
        DesignWarning.issue(
            f"The response's derivative stands in for hdp's delay, which is fixed at {low:g} s."
        )


def _workflow(request: Request, analysis: Analysis) -> DescribedWorkflow:
    from bvs_workflows.hdp import init_hdp_wf

    return init_hdp_wf(
        settings=request.settings(SummarySettings, "hdp"),
        subject=analysis.entities["sub"],
        smoothing=request.smoothing,
        noise_model=request.settings(NoiseSettings).noise_model,
        calibration=request.calibration,
        **request.seeding(analysis.label),
    )


def _check_group(request: Request, group: GroupAnalysis) -> None:
    from bvs_fmri.methods.hdp.summary_file import open_summaries

    contrasts = open_summaries(group.files("summary"))
    settings = request.settings(HDPSettings, "hdp")
    check_cluster_count(min(map(len, contrasts)), settings.clusters)
    held = [file.n_null_maps for files in contrasts for file in files]
    n_null_maps, shortfall = count_null_maps(held, request.calibration)
    try:
        rule_for(request.decision, settings, n_null_maps)
    except InputError as error:
        raise InputError(" ".join([str(error), *shortfall])) from error
    CalibrationWarning.issue(*shortfall)
    if request.labels_file:
        check_labels(request.labels_file, contrasts[0][0].grid, group.space_name)
    if len(group.records) == 1:
        DesignWarning.issue(f"Subject {group.subjects[0]} is alone in the group for {group.label}.")


def _group_workflow(request: Request, group: GroupAnalysis) -> DescribedWorkflow:
    from bvs_workflows.hdp import init_hdp_group_wf

    workflow = init_hdp_group_wf(
        settings=request.settings(HDPSettings, "hdp"),
        calibration=request.calibration,
        decision=request.decision,
        labels_file=request.labels_file,
        **request.seeding(group.label),
    )
    inputs = workflow.get_node("inputnode").inputs
    inputs.summary_files = [str(path) for path in group.files("summary")]
    if background := group.background:
        inputs.background_file = str(background)
    return workflow


METHOD = Method(
    name="hdp",
    summary="one model of all subjects, which share places and effect sizes",
    settings=HDPSettings,
    workflow=_workflow,
    shares=(Targets, DecisionRule, CalibrationSettings, ClusterNames),
    borrows=((NoiseSettings, "noise_model"),),
    participant_fields=tuple(field.name for field in fields(SummarySettings)),
    check=_check,
    group=GroupLevel(
        workflow=_group_workflow,
        makes_participants=True,
        check=_check_group,
        seconds_per_map_voxel=2e-3,
        bytes_per_map_voxel=1000,
    ),
    seconds_per_map_voxel=3e-4,
)
