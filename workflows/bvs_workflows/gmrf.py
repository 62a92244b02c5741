"""Adaptive smoothing for one set of pooled runs."""

from pathlib import Path

from nipype import Node

from bvs_core.calibration import CalibrationSettings
from bvs_core.decisions import DecisionRule
from bvs_core.gmrf import GMRFSettings
from bvs_core.gmrf.result import DEFAULT_RULE
from bvs_core.gmrf.score import NU, ROUGHNESS, SMALLEST_SCORE, SWEEPS
from bvs_core.seeds import DEFAULT_SEED
from bvs_interfaces.gmrf import AdaptiveGMRF
from bvs_interfaces.stage import as_inputs
from bvs_workflows.base import RESIDUAL_NULL_MAPS, DescribedWorkflow, describe_decision

_INPUTS = ("statistics_file", "mask_file", "design_file", "background_file")

_HUGHES = (
    "Hughes MG, Schmid VJ. An approximate Gibbs sampler for adaptive smoothing of functional MR "
    "images."
)
_SAMPLERS = {
    "exact": "The weights were drawn from their exact posterior, by augmenting it with a random "
    "spanning tree and a Gaussian field.",
    "approximate": "The weights were drawn by the authors' approximate Gibbs sampler, which leaves "
    "out the prior's determinant.",
}
_CALIBRATED = (
    "The likelihood was tempered for the noise that neighbours share, by a factor chosen on null "
    f"maps. A voxel's score was its z after {SWEEPS} EM steps under the same edge-preserving "
    f"prior, with nu = {NU:g} and tau^2 = {ROUGHNESS:g}; scores smaller than {SMALLEST_SCORE:g} "
    "were set to 0."
)


def init_gmrf_wf(
    *,
    settings: GMRFSettings | None = None,
    decision: DecisionRule | None = None,
    random_seed: int = DEFAULT_SEED,
    stream: str = "",
    num_threads: int = 1,
    name: str = "gmrf_wf",
    calibration: CalibrationSettings | None = None,
    labels_file: Path | str | None = None,
) -> DescribedWorkflow:
    """Smooth the effects of each of the design's contrasts, keeping their edges.

    Parameters
    ----------
    settings : GMRFSettings, optional
    decision : DecisionRule, optional
    random_seed, stream, num_threads, name
        See :mod:`bvs_workflows`.
    calibration : CalibrationSettings, optional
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
    effect_files, sd_files, pabove_files, pbelow_files, active_files, boundary_files
        One per contrast.
    q_files
        One per contrast, or none without null maps.
    bundle
        All maps, cluster tables and report sections.
    """
    settings = settings or GMRFSettings()
    calibration = calibration or CalibrationSettings()
    decision = decision or DecisionRule()
    description = _describe(settings, decision, calibration.null_maps)
    workflow = DescribedWorkflow(name, "gmrf", description, [_HUGHES])
    interface = AdaptiveGMRF(
        random_seed=random_seed, stream=stream, **as_inputs(settings, decision, calibration)
    )
    smooth = Node(interface, "smooth", n_procs=num_threads)
    workflow.name_clusters(smooth, labels_file)
    return workflow.around(smooth, _INPUTS)


def _describe(settings: GMRFSettings, decision: DecisionRule, n_null_maps: int) -> str:
    noise, roughness = (
        f"({shape:g}, {scale:g})"
        for shape, scale in (settings.noise_prior, settings.roughness_prior)
    )
    half, size = settings.nu / 2, settings.effect_size
    sentences = [
        "Each contrast's effects were smoothed by an adaptive Gaussian Markov random field (Hughes "
        "and Schmid) over voxels that share a face.",
        f"Edge weights had Gamma({half:g}, {half:g}) priors and were divided by the edge's length; "
        f"the noise variances and the field's variance had inverse gamma priors, {noise} and "
        f"{roughness}.",
        _SAMPLERS[settings.sampler],
        f"{settings.chains} chains ran until the Monte Carlo error of every effect was within "
        f"{settings.tolerance:g} posterior standard deviations, or for at most "
        f"{settings.max_iterations} iterations.",
    ]
    if n_null_maps:
        sentences.append(_CALIBRATED)
    rule = decision.resolved(n_null_maps, uncalibrated=DEFAULT_RULE)
    sentences.append(describe_decision(rule, n_null_maps, RESIDUAL_NULL_MAPS))
    sentences.append(f"Active means an effect above {size:g}, or one below {0 - size:g}.")
    return " ".join(sentences)
