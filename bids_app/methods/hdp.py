"""``--methods hdp``: the multi-subject model."""

from __future__ import annotations

from dataclasses import fields
from typing import TYPE_CHECKING

from bids_app.discovery.labels import check_labels
from bids_app.methods.method import GroupLevel, Method
from bids_app.options.general import ClusterNames, Targets
from bids_app.options.request import Request
from bvs_core.decisions import DecisionRule
from bvs_core.design import DesignSettings
from bvs_core.hdp import HDPSettings, SummarySettings
from bvs_core.hdp.population import check_cluster_count

if TYPE_CHECKING:
    from bids_app.discovery.analysis import Analysis
    from bids_app.discovery.groups import GroupAnalysis
    from bvs_interfaces.design.design_file import Design
    from bvs_workflows.base import DescribedWorkflow


def _check(request: Request, analysis: Analysis, design: Design) -> list[str]:
    if request.settings(DesignSettings).hrf in (DesignSettings.hrf, "poisson"):
        return []
    return [
        "The method hdp fits its own Poisson response, whatever --hrf is. See --hdp-delay-range."
    ]


def _workflow(request: Request, analysis: Analysis) -> DescribedWorkflow:
    from bvs_workflows.hdp import init_hdp_wf

    return init_hdp_wf(
        settings=request.settings(SummarySettings, "hdp"),
        subject=analysis.entities["sub"],
        smoothing=request.smoothing,
        num_threads=request.n_threads,
    )


def _check_group(request: Request, group: GroupAnalysis) -> list[str]:
    from bvs_interfaces.hdp.summary_file import open_summaries

    warnings: list[str] = []
    contrasts = open_summaries(group.files("summary"), warnings)
    check_cluster_count(min(map(len, contrasts)), request.settings(HDPSettings, "hdp").clusters)
    if request.labels_file:
        warnings += check_labels(request.labels_file, contrasts[0][0].grid, group.space_name)
    if len(group.records) == 1:
        warnings.append(f"Subject {group.subjects[0]} is alone in the group for {group.label}.")
    return warnings


def _group_workflow(request: Request, group: GroupAnalysis) -> DescribedWorkflow:
    from bvs_workflows.hdp import init_hdp_group_wf

    workflow = init_hdp_group_wf(
        settings=request.settings(HDPSettings, "hdp"),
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
    summary="one model of all subjects, which share effect sizes",
    settings=HDPSettings,
    workflow=_workflow,
    shares=(Targets, DecisionRule, ClusterNames),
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
