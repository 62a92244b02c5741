"""Whole analyses: the stages of one participant's pooled runs, or of one group, wired together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Workflow

from bvs_fmri.outputs import SHARED_STEPS
from bvs_workflows.base import DescribedWorkflow, boundary
from bvs_workflows.design import RUN_FIELDS
from bvs_workflows.outputs import connect_outputs


def init_participant_wf(
    stages: Sequence[DescribedWorkflow],
    *,
    output_dir: Path | str,
    entities: Mapping[str, str],
    provenance: Mapping[str, Any] | None = None,
    name: str = "participant_wf",
) -> Workflow:
    """Chain stages for one set of pooled runs, and write their derivatives and the report.

    ``stages`` are in order: the design, prewhitening if a method needs it, then the methods. Each
    field of a stage's ``inputnode`` is fed by the latest of the design, prewhitening and this
    workflow's ``inputnode`` that has a field of that name.

    Parameters
    ----------
    stages : list of DescribedWorkflow
        From the other ``init_*_wf`` factories.
    output_dir : path
        The top of the output dataset.
    entities : dict
        What the outputs' names start with, such as ``sub`` and ``task``.
    provenance : dict, optional
        Further inputs of ``DerivativesWriter``.
    name
        See :mod:`bvs_workflows`.

    Returns
    -------
    Workflow

    Inputs
    ------
    bold_files, events_files, mask_files, confounds_files, repetition_times, start_times
        As for :func:`init_design_wf`.

    Outputs
    -------
    out_files, report_file
        All files that were written, and the report.
    """
    workflow = Workflow(name=name)
    inputnode = boundary("inputnode", RUN_FIELDS)
    sources = {field: (inputnode, field) for field in RUN_FIELDS}
    for stage in stages:
        for field in _fields(stage, "inputnode"):
            if field in sources:
                workflow.connect(*sources[field], stage, f"inputnode.{field}")
        if stage.step in SHARED_STEPS:
            sources |= {f: (stage, f"outputnode.{f}") for f in _fields(stage, "outputnode")}
    connect_outputs(workflow, stages, output_dir, entities, provenance)
    return workflow


def init_group_wf(
    stages: Sequence[DescribedWorkflow],
    *,
    output_dir: Path | str,
    entities: Mapping[str, str],
    provenance: Mapping[str, Any] | None = None,
    name: str = "group_wf",
) -> Workflow:
    """Run group-level stages whose inputs are set, and write their derivatives and the report.

    Parameters
    ----------
    stages : list of DescribedWorkflow
        From the other ``init_*_wf`` factories.
    output_dir : path
        The top of the output dataset.
    entities : dict
        What the outputs' names start with, such as ``sub`` and ``task``.
    provenance : dict, optional
        Further inputs of ``DerivativesWriter``.
    name
        See :mod:`bvs_workflows`.

    Returns
    -------
    Workflow

    Outputs
    -------
    out_files, report_file
        All files that were written, and the report.
    """
    workflow = Workflow(name=name)
    connect_outputs(workflow, stages, output_dir, entities, provenance)
    return workflow


def _fields(stage: Workflow, node: str) -> list[str]:
    return list(stage.get_node(node).inputs.copyable_trait_names())
