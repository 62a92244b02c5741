"""From subjects' estimates and variances to maps of the group."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Node

from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.group import GroupSettings
from bvs_core.seeds import DEFAULT_SEED
from bvs_fmri.inference import LEE, Inference
from bvs_fmri.methods.bvs_group.text import describe_comparison
from bvs_fmri.space import VOXELS
from bvs_fmri.subjects.design import GroupDesign, GroupDesignSettings
from bvs_fmri.subjects.spread import SpreadSettings
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.bvs_group import GroupBVS
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, set_files

_INPUTS = (
    "estimate_files",
    "variance_files",
    "correlations_files",
    "maps",
    "participants_file",
    "background_file",
    "mesh_files",
)


def init_bvs_group_wf(
    *,
    design: GroupDesignSettings | None = None,
    model: Path | str | Mapping[str, Any] | None = None,
    settings: GroupSettings | None = None,
    selection: BVSSettings | None = None,
    decision: DecisionRule | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "bvs_group_wf",
    calibration: CalibrationSettings | None = None,
    planned_null_maps: Collection[int] = (),
    user_mask_file: Path | str | None = None,
    within: Sequence[str] = (),
    group_variance: str = SpreadSettings.group_variance,
    planned_designs: Sequence[GroupDesign] = (),
    labels_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Map a group's mean, differences between groups, or the effects of covariates.

    Parameters
    ----------
    design : GroupDesignSettings, optional
        The formula and its contrasts. By default, the mean.
    model : path or dict, optional
        A BIDS Stats Model, whose Dataset nodes replace ``design``.
    settings : GroupSettings, optional
    selection : BVSSettings, optional
        The spatial prior and the sampler.
    decision : DecisionRule, optional
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.
    calibration : CalibrationSettings, optional
    planned_null_maps : collection of int, optional
        The numbers of null maps that the subjects allow the contrasts, if they are known. They
        only make the workflow's ``description`` exact.
    user_mask_file : path, optional
        An image on any grid. Only the voxels where it is positive are analysed.
    within : list of str, optional
        Contrasts within each subject, such as ``"change=session[post]-session[pre]"``.
    group_variance : str, optional
        "auto", "shared", or the column of ``participants.tsv`` whose levels each have their own
        variance between subjects.
    planned_designs : list of GroupDesign, optional
        The designs, if they are known. They too serve that description alone.
    labels_file : path, optional
        An atlas that names the clusters: a label image in the space of the data.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    estimate_files, variance_files
        One of each per subject and first-level contrast, with ``sub`` and ``contrast`` entities.
    correlations_files
        Optional; from the same fits, to carry variances through contrasts of contrasts.
    maps
        Another tool's maps in place of those files, as for ``GroupBVS``.
    participants_file
        Needed by a design with covariates.
    background_file, mesh_files
        Optional; an image on the same grid, to draw maps on.

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files, cluster_files
        One per first-level and group contrast. ``clusters_files`` is ``cluster_files`` too.
    q_files
        One for each of those that has null maps.
    bundle
        All maps, tables and report sections.
    """
    design, settings = design or GroupDesignSettings(), settings or GroupSettings()
    selection, decision = selection or BVSSettings(), decision or DecisionRule()
    calibration = calibration or CalibrationSettings()
    asked = 0 if settings.group_sparsity == "adaptive" else calibration.null_maps
    inference, counts = (
        Inference(decision, calibration, labels_file),
        set(planned_null_maps or (asked, 0)),
    )
    text = describe_comparison(
        planned_designs, settings, selection, inference, counts, user_mask_file, VOXELS
    )
    repeated = WithinSettings(within=tuple(within))
    spread = SpreadSettings(group_variance=group_variance)
    inputs = as_inputs(design, repeated, spread, settings, selection, decision, calibration)
    inputs["selection_model"] = inputs.pop("model")
    interface = GroupBVS(random_seed=random_seed, stream=stream, **inputs)
    if model is not None:
        interface.inputs.model = dict(model) if isinstance(model, Mapping) else str(model)
    compare = Node(interface, "compare", n_procs=num_threads)
    set_files(compare, user_mask_file=user_mask_file, labels_file=labels_file)
    return DescribedWorkflow(name, "bvs", text, [LEE]).around(compare, _INPUTS)
