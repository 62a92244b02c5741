"""From subjects' estimates and variances to maps of the group."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nipype import Node

from bvs_core.bvs import BVSSettings
from bvs_core.decisions import DecisionRule
from bvs_core.group import GroupSettings
from bvs_core.seeds import DEFAULT_SEED
from bvs_interfaces.bvs_group.interface import GroupBVS
from bvs_interfaces.stage.base import as_inputs
from bvs_interfaces.subjects.design import GroupDesignSettings
from bvs_workflows.base import DescribedWorkflow
from bvs_workflows.bvs import LEE

_INPUTS = ("estimate_files", "variance_files", "participants_file", "background_file")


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

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    estimate_files, variance_files
        One of each per subject and first-level contrast, with ``sub`` and ``contrast`` entities.
    participants_file
        Needed by a design with covariates.
    background_file
        Optional; an image on the same grid, to draw maps on.

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files, cluster_files
        One per first-level and group contrast. ``clusters_files`` is ``cluster_files`` too.
    bundle
        All maps, tables and report sections.
    """
    design, settings = design or GroupDesignSettings(), settings or GroupSettings()
    selection, decision = selection or BVSSettings(), decision or DecisionRule()
    what = f"the design {design.group_formula}" if design.group_formula else "an intercept"
    what = what if model is None else "the dataset-level designs of a BIDS Stats Model"
    description = _describe(what, settings, selection, decision)
    workflow = DescribedWorkflow(name, "bvs", description, [LEE])
    interface = GroupBVS(
        random_seed=random_seed, stream=stream, **as_inputs(design, settings, selection, decision)
    )
    if model is not None:
        interface.inputs.model = dict(model) if isinstance(model, Mapping) else str(model)
    return workflow.around(Node(interface, "compare", n_procs=num_threads), _INPUTS)


def _describe(
    design: str, settings: GroupSettings, selection: BVSSettings, decision: DecisionRule
) -> str:
    coupling = "a learned coupling" if selection.theta is None else f"coupling {selection.theta:g}"
    sentences = [
        "Subjects' unshrunk contrast estimates and their variances entered a mixed-effects model "
        f"with {design}, in the voxels that at least {settings.group_coverage:.0%} of the subjects "
        "had. The variance between subjects was estimated in each voxel (Paule-Mandel), with "
        "t-distributed errors (modified Knapp-Hartung). Each contrast was selected voxel by voxel "
        f"under a g-prior and an Ising prior with {selection.neighbours} neighbours and {coupling} "
        "(Lee et al., 2014)."
    ]
    if settings.group_sparsity == "adaptive":
        sentences.append(
            "To allow for spatially smooth noise, the prior log odds of activation were those of "
            "the estimated share of active voxels, times the correlation of neighbours' residuals."
        )
    return " ".join([*sentences, f"Voxels were called active at {decision.describe()}."])
