"""The methods text of variable selection in one subject."""

from bvs_core.bvs import BVSSettings
from bvs_core.bvs.slab import SMALLEST_SCALE
from bvs_fmri.inference import (
    LEE,
    RESIDUAL_NULL_MAPS,
    Inference,
    describe_atlas,
    describe_decision,
    paragraph,
)
from bvs_fmri.space import Noun

_GONG = (
    "Gong L, Flegal JM (2015). A practical sequential stopping rule for high-dimensional Markov "
    "chain Monte Carlo."
)


def describe_selection(
    settings: BVSSettings, inference: Inference, anatomical: bool, noun: Noun
) -> tuple[str, list[str]]:
    """The text on resolved settings and a resolved rule, and the works that it cites."""
    n_null_maps = inference.calibration.null_maps
    text = paragraph(
        *_describe_prior(settings, anatomical, noun),
        *_describe_fit(settings, n_null_maps > 0, noun),
        describe_decision(inference.rule, n_null_maps, RESIDUAL_NULL_MAPS, noun),
        describe_atlas(inference.atlas),
    )
    return text, [LEE, _GONG] if settings.stopping == "relative" else [LEE]


def _describe_prior(settings: BVSSettings, anatomical: bool, noun: Noun) -> list[str]:
    if settings.theta is not None:
        coupling = f"fixed at {settings.theta:g}"
    elif settings.learns_theta:
        coupling = f"learned under a uniform prior up to {settings.theta_limit:g}"
    else:
        coupling = "set from the number of neighbours and the temper"
    outside = (
        f", with {noun.plural} outside the mask inactive" if settings.boundary == "inactive" else ""
    )
    neighbours = noun.neighbours(settings.neighbours, " weighted by reciprocal distance")
    field = f"an Ising prior over {neighbours}{outside}; its coupling was {coupling}."
    if settings.signed:
        sentences = [
            "Activation was mapped by a signed form of spatial Bayesian variable selection (Lee et "
            f"al., 2014), in which each {noun} is negative, inactive or positive and supports only "
            "neighbours of its own sign.",
            f"These states had {field}",
            "Active effects had a one-sided mixture of moment priors.",
        ]
    else:
        sentences = [
            "Activation was mapped by spatial Bayesian variable selection (Lee et al., 2014).",
            f"Indicators had {field}",
            _describe_slab(settings, noun),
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


def _describe_slab(settings: BVSSettings, noun: Noun) -> str:
    centre, scale = "zero", f"learned from all {noun.plural}, at least {SMALLEST_SCALE:g}"
    if settings.slab == "paper":
        centre, scale = "the estimate", "equal to the number of volumes"
    if settings.slab_scale is not None:
        scale = f"= {settings.slab_scale:g}"
    return f"Active effects had a g-prior centred on {centre}, with g {scale}."


def _describe_fit(settings: BVSSettings, calibrated: bool, noun: Noun) -> list[str]:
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
            f"For decisions, each {noun} was scored by a deterministic mean-field approximation "
            "of a signed Ising model."
        )
    return sentences
