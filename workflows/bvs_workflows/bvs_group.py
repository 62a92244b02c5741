"""From subjects' estimates and variances to maps of the group."""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

from nipype import Node

from bvs_core.bvs import BVSSettings
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.errors import listing
from bvs_core.group import GroupSettings
from bvs_core.seeds import DEFAULT_SEED
from bvs_fmri.subjects.design import GroupDesign, GroupDesignSettings
from bvs_fmri.subjects.spread import SpreadSettings
from bvs_fmri.subjects.within import WithinSettings
from bvs_interfaces.bvs_group import GroupBVS
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import DescribedWorkflow, describe_decision, describe_mask
from bvs_workflows.bvs import LEE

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
        only make the methods text exact.
    user_mask_file : path, optional
        An image on any grid. Only the voxels where it is positive are analysed.
    within : list of str, optional
        Contrasts within each subject, such as ``"change=session[post]-session[pre]"``.
    group_variance : str, optional
        "auto", "shared", or the column of ``participants.tsv`` whose levels each have their own
        variance between subjects.
    planned_designs : list of GroupDesign, optional
        The designs, if they are known. They too only make the methods text exact.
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
    what = f"the design {design.group_formula}" if design.group_formula else "an intercept"
    what = what if model is None else "the dataset-level designs of a BIDS Stats Model"
    calibration = calibration or CalibrationSettings()
    asked = 0 if settings.group_sparsity == "adaptive" else calibration.null_maps
    description = _describe(settings, selection, decision, set(planned_null_maps or (asked, 0)))
    description = " ".join([_describe_model(what, settings, within, planned_designs), description])
    workflow = DescribedWorkflow(name, "bvs", description, [LEE])
    repeated = WithinSettings(within=tuple(within))
    spread = SpreadSettings(group_variance=group_variance)
    inputs = as_inputs(design, repeated, spread, settings, selection, decision, calibration)
    inputs["selection_model"] = inputs.pop("model")
    interface = GroupBVS(random_seed=random_seed, stream=stream, **inputs)
    if model is not None:
        interface.inputs.model = dict(model) if isinstance(model, Mapping) else str(model)
    if user_mask_file is not None:
        interface.inputs.user_mask_file = str(Path(user_mask_file).absolute())
        workflow.description += f" {describe_mask(user_mask_file)}"
    compare = Node(interface, "compare", n_procs=num_threads)
    workflow.name_clusters(compare, labels_file)
    return workflow.around(compare, _INPUTS)


def _describe_model(
    design: str, settings: GroupSettings, within: Sequence[str], planned: Sequence[GroupDesign]
) -> str:
    formed = [text for each in planned for text in each.saved.rows[0].formed_by] or within
    sentences = []
    if formed:
        expressions = "; ".join(dict.fromkeys(formed))
        sentences.append(f"Estimates were first combined within each subject ({expressions}).")
    where = f"in the voxels that at least {settings.group_coverage:.0%} of the subjects had"
    bare = [each.title for each in planned if not each.saved.has_variances]
    if planned and len(bare) == len(planned):
        sentences.append(
            "Subjects' unshrunk contrast estimates, without first-level variances, entered a "
            f"least-squares model with {design}, {where}."
        )
    else:
        sentences.append(
            "Subjects' unshrunk contrast estimates and their variances entered a mixed-effects "
            f"model with {design}, {where}. The variance between subjects was estimated in each "
            "voxel (Paule-Mandel), with t-distributed errors (modified Knapp-Hartung)."
        )
        if bare:
            sentences.append(f"For {listing(bare)}, first-level variances were not used.")
    if joint := [each.title for each in planned if each.saved.contrast.is_f]:
        sentences.append(
            f"The rows of {listing(joint)} were tested together by Hotelling's F, and a null map "
            "flipped all of a subject's maps alike."
        )
    if any(each.is_f(contrast) for each in planned for contrast in each.contrasts):
        sentences.append("An F contrast had one indicator without a sign for all its rows.")
    if groups := dict.fromkeys(name for each in planned for name in each.group_names):
        sentences.append(
            f"The groups {listing(groups)} each had their own variance between subjects, with "
            "Satterthwaite's degrees of freedom."
        )
    return " ".join(sentences)


def _describe(
    settings: GroupSettings,
    selection: BVSSettings,
    decision: DecisionRule,
    null_maps: set[int],
) -> str:
    """``null_maps`` holds each number of null maps that a contrast may get."""
    sentences = []
    if most := max(null_maps):
        made = "made by flipping the signs of subjects' residuals under the model without it"
        if len(null_maps) > 1:
            made += ", or on all distinct flips where those were fewer"
        sentences += [
            _describe_selection(selection.resolved(calibrated=True), calibrated=True),
            describe_decision(decision.resolved(most), most, made),
        ]
    # A family-wise error rate is refused for a contrast that has no null maps.
    if not most or (0 in null_maps and decision.fwe is None):
        if most:
            sentences.append("Any contrast with too few subjects for that was treated as follows.")
        sentences.append(
            _describe_selection(selection.resolved(calibrated=False), calibrated=False)
        )
        if settings.group_sparsity != "none":
            sentences.append(
                "To allow for spatially smooth noise, the prior log odds of activation were those "
                "of the estimated share of active voxels, times the correlation of neighbours' "
                "residuals."
            )
        sentences.append(describe_decision(decision.resolved(0), 0, ""))
    return " ".join(sentences)


def _describe_selection(selection: BVSSettings, *, calibrated: bool) -> str:
    if selection.learns_theta:
        coupling = "a learned coupling"
    else:
        coupling = (
            "a fixed coupling" if selection.theta is None else f"coupling {selection.theta:g}"
        )
    model = "as negative, inactive or positive, under one-sided moment priors"
    sentence = (
        f"Voxels were selected {model if selection.signed else 'under a g-prior'} and an Ising "
        f"prior with {selection.neighbours} neighbours and {coupling} (after Lee et al., 2014)."
    )
    if selection.temper is not None or calibrated:
        factor = f"{selection.temper:g}" if selection.temper else "a factor chosen on null maps"
        sentence += f" Log Bayes factors were tempered by {factor}."
    if calibrated:
        sentence += " Decisions rested on a mean-field score of the signed model."
    return sentence
