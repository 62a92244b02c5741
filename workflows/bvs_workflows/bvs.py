"""Spatial Bayesian variable selection for one set of pooled runs."""

from pathlib import Path

from nipype import Node

from bvs_core.bvs import BVSSettings
from bvs_core.bvs.slab import SMALLEST_SCALE
from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.seeds import DEFAULT_SEED
from bvs_interfaces.bvs import SpatialBVS
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import RESIDUAL_NULL_MAPS, DescribedWorkflow, describe_decision

_INPUTS = ("statistics_file", "mask_file", "design_file", "background_file")

LEE = (
    "Lee KJ, Jones GL, Caffo BS, Bassett SS (2014). Spatial Bayesian variable selection models on "
    "functional magnetic resonance imaging time-series data. Bayesian Analysis 9, 699-732."
)
_GONG = (
    "Gong L, Flegal JM (2015). A practical sequential stopping rule for high-dimensional Markov "
    "chain Monte Carlo."
)


def init_bvs_wf(
    *,
    settings: BVSSettings | None = None,
    decision: DecisionRule | None = None,
    prior_file: Path | str | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "bvs_wf",
    calibration: CalibrationSettings | None = None,
    labels_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Map where each of the design's contrasts is active.

    Parameters
    ----------
    settings : BVSSettings, optional
    decision : DecisionRule, optional
    prior_file : path, optional
        An image of prior probabilities, such as of grey matter.
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.
    calibration : CalibrationSettings, optional
        The number of null maps.
    labels_file : path, optional
        An atlas that names the clusters: a label image in the space of the data.

    Returns
    -------
    DescribedWorkflow

    Inputs
    ------
    statistics_file, mask_file
        From :func:`init_prewhiten_wf`.
    design_file, background_file
        From :func:`init_design_wf`. ``background_file`` is optional.

    Outputs
    -------
    ppi_files, effect_files, sd_files, active_files, q_files, cluster_files
        One per contrast. The other outputs of ``SpatialBVS`` are passed on too.
    bundle
        All maps, cluster tables and report sections.
    """
    settings, decision = settings or BVSSettings(), decision or DecisionRule()
    calibration = calibration or CalibrationSettings()
    n_null_maps = calibration.null_maps
    fitted = settings.resolved(calibrated=n_null_maps > 0)
    sentences = [
        *_describe_prior(fitted, prior_file is not None),
        *_describe_fit(fitted, n_null_maps > 0),
        describe_decision(decision.resolved(n_null_maps), n_null_maps, RESIDUAL_NULL_MAPS),
    ]
    references = [LEE, _GONG] if settings.stopping == "relative" else [LEE]
    chosen = as_inputs(settings, decision, calibration)
    interface = SpatialBVS(random_seed=random_seed, stream=stream, **chosen)
    if prior_file is not None:
        interface.inputs.prior_file = str(Path(prior_file).absolute())
    select = Node(interface, "select", n_procs=num_threads)
    workflow = DescribedWorkflow(name, "bvs", " ".join(sentences), references)
    workflow.name_clusters(select, labels_file)
    return workflow.around(select, _INPUTS)


def _describe_prior(settings: BVSSettings, anatomical: bool) -> list[str]:
    if settings.theta is not None:
        coupling = f"fixed at {settings.theta:g}"
    elif settings.learns_theta:
        coupling = f"learned under a uniform prior up to {settings.theta_limit:g}"
    else:
        coupling = "set from the number of neighbours and the temper"
    outside = ", with voxels outside the mask inactive" if settings.boundary == "inactive" else ""
    field = (
        f"an Ising prior over {settings.neighbours} neighbours weighted by reciprocal "
        f"distance{outside}; its coupling was {coupling}."
    )
    if settings.signed:
        sentences = [
            "Activation was mapped by a signed form of spatial Bayesian variable selection (Lee et "
            "al., 2014), in which each voxel is negative, inactive or positive and supports only "
            "neighbours of its own sign.",
            f"These states had {field}",
            "Active effects had a one-sided mixture of moment priors.",
        ]
    else:
        sentences = [
            "Activation was mapped by spatial Bayesian variable selection (Lee et al., 2014).",
            f"Indicators had {field}",
            _describe_slab(settings),
        ]
    if anatomical:
        refit = ""
        if settings.learns_theta:
            refit = ", in a second fit at the coupling of a first one without it"
        sentences.append(
            f"An anatomical probability image, times {settings.prior_rate:g}, set the external "
            f"field{refit}."
        )
    return sentences


def _describe_slab(settings: BVSSettings) -> str:
    centre, scale = "zero", f"learned from all voxels, at least {SMALLEST_SCALE:g}"
    if settings.slab == "paper":
        centre, scale = "the estimate", "equal to the number of volumes"
    if settings.slab_scale is not None:
        scale = f"= {settings.slab_scale:g}"
    return f"Active effects had a g-prior centred on {centre}, with g {scale}."


def _describe_fit(settings: BVSSettings, calibrated: bool) -> list[str]:
    sentences = [
        "Maps of single conditions were selected jointly; for any other contrast, the rest of the "
        "task stayed in the model."
        if settings.joint
        else "Each contrast was selected with the rest of the task in the model."
    ]
    if settings.temper is not None or calibrated:
        factor = f"{settings.temper:g}" if settings.temper else "a factor chosen on null maps"
        sentences.append(
            f"Log Bayes factors were tempered by {factor}, as neighbours share their noise."
        )
    tolerance = f"{settings.tolerance:g}"
    if settings.stopping == "relative":
        tolerance += " posterior standard deviations (Gong and Flegal, 2015)"
    sentences.append(
        f"{settings.chains} Gibbs chains ran until the Monte Carlo error of every probability was "
        f"within {tolerance}, or for at most {settings.max_iterations} iterations."
    )
    if calibrated:
        sentences.append(
            "For decisions, each voxel was scored by a deterministic mean-field approximation "
            "of a signed Ising model."
        )
    return sentences
