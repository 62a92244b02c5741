"""The methods text of adaptive smoothing."""

from bvs_core.gmrf import GMRFSettings
from bvs_core.gmrf.score import NU, ROUGHNESS, SMALLEST_SCORE, SWEEPS
from bvs_fmri.inference import (
    RESIDUAL_NULL_MAPS,
    Inference,
    describe_atlas,
    describe_decision,
    paragraph,
)
from bvs_fmri.space import Noun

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


def describe_smoothing(
    settings: GMRFSettings, inference: Inference, noun: Noun
) -> tuple[str, list[str]]:
    """The text on a resolved rule, and the works that it cites."""
    noise, roughness = (
        f"({shape:g}, {scale:g})"
        for shape, scale in (settings.noise_prior, settings.roughness_prior)
    )
    half, size = settings.nu / 2, settings.effect_size
    sentences = [
        "Each contrast's effects were smoothed by an adaptive Gaussian Markov random field (Hughes "
        f"and Schmid) over {noun.plural} that {noun.touch}.",
        f"Edge weights had Gamma({half:g}, {half:g}) priors and were divided by the edge's length; "
        f"the noise variances and the field's variance had inverse gamma priors, {noise} and "
        f"{roughness}.",
        _SAMPLERS[settings.sampler],
        f"{settings.chains} chains ran until the Monte Carlo error of every effect was within "
        f"{settings.tolerance:g} posterior standard deviations, or for at most "
        f"{settings.max_iterations} iterations.",
    ]
    if n_null_maps := inference.calibration.null_maps:
        sentences.append(
            "The likelihood was tempered for the noise that neighbours share, by a factor chosen "
            f"on null maps. A {noun}'s score was its z after {SWEEPS} EM steps under the same "
            f"edge-preserving prior, with nu = {NU:g} and tau^2 = {ROUGHNESS:g}; scores smaller "
            f"than {SMALLEST_SCORE:g} were set to 0."
        )
    sentences.append(describe_decision(inference.rule, n_null_maps, RESIDUAL_NULL_MAPS, noun))
    sentences.append(f"Active means an effect above {size:g}, or one below {0 - size:g}.")
    return paragraph(*sentences, describe_atlas(inference.atlas)), [_HUGHES]
