"""The methods text of the multi-subject model."""

from bvs_core.hdp import FitSettings, SummarySettings
from bvs_core.hdp.response import POISSON
from bvs_fmri.inference import (
    RESIDUAL_NULL_MAPS,
    Inference,
    describe_atlas,
    describe_decision,
    paragraph,
)
from bvs_fmri.space import Noun

_CITATION = "Zhang et al. (2016)"
_REFERENCE = (
    "Zhang L, Guindani M, Versace F, Engelmann JM, Vannucci M (2016). A spatiotemporal "
    "nonparametric Bayesian model of multi-subject fMRI data."
)


def describe_summary(
    settings: SummarySettings, smoothing: float | None, noun: Noun
) -> tuple[str, list[str]]:
    """The text on one subject's summaries, and the works that it cites."""
    text = paragraph(
        f"BOLD series were smoothed by {smoothing:g} mm FWHM." if smoothing else "",
        f"Each contrast was summarised for the multi-subject model of {_CITATION}.",
        _describe_likelihood(settings, None, noun),
    )
    return text, [_REFERENCE]


def _describe_likelihood(settings: SummarySettings, response: str | None, noun: Noun) -> str:
    def prior(low: float, high: float) -> str:
        return f"fixed at {low:g}" if low == high else f"uniform from {low:g} to {high:g}"

    delay = f"time to peak of the {response} response" if response else "delay of the response"
    if response == POISSON:
        delay = "delay of the Poisson response"
    unless = "" if response else ", unless a derivative of the response stood in for it"
    return (
        f"Each {noun} had its own {delay} ({prior(*settings.delay_range)} s{unless}, plus "
        "any delay that was learned for the subject), "
        "and long-memory noise in the wavelet domain (Daubechies, 4 vanishing moments) with its "
        f"own exponent ({prior(*settings.memory_range)}) and variance. These, the nuisance "
        "regressors and the effects outside the contrast were integrated out."
    )


def describe_fit(
    settings: FitSettings,
    inference: Inference,
    summaries: SummarySettings | None,
    response: str | None,
    noun: Noun,
) -> tuple[str, list[str]]:
    """The text on a joint fit with a resolved rule, and the works that it cites."""
    rule, n_null_maps = inference.rule, inference.calibration.null_maps
    pooled = settings.is_pooled(calibrated=n_null_maps > 0)
    gap = "the median standard error" if settings.min_effect is None else f"{settings.min_effect:g}"
    slab = f"of {settings.slab_variance:g}" if settings.slab_variance else "scaled to the data"
    engine = "mean-field variational Bayes" if settings.engine == "vb" else "two Gibbs chains"
    model = "an extension of the model" if pooled else "the model"
    sentences = [
        f"All subjects were fitted jointly with {model} of {_CITATION}, one contrast at a time.",
        _describe_likelihood(summaries, response, noun) if summaries else "",
        "Effects had a spike-and-slab prior whose slab was a hierarchical Dirichlet process, with "
        f"concentrations of {settings.subject_concentration:g} within and "
        f"{settings.group_concentration:g} across subjects, truncated to {settings.atoms} atoms.",
        f"Atoms had a normal prior with a variance {slab}, and were no smaller than {gap}.",
        f"A {noun}'s effect was normal about its atom, with its standard error as the standard "
        "deviation."
        if pooled
        else "",
        *_describe_activation(settings, pooled, noun, calibrated=n_null_maps > 0),
        f"The posterior was computed by {engine}.",
        "Decisions were made within each subject.",
        "Each subject's prewhitened z was tested twice: over the whole map, and at the "
        f"{noun.plural} where the other subjects shared an effect. Error rates were corrected for "
        "both tests."
        if pooled and n_null_maps and rule.threshold is None
        else "",
        describe_decision(rule, n_null_maps, RESIDUAL_NULL_MAPS, noun),
        "Subjects were clustered by Ward's method on their active effects.",
    ]
    return paragraph(*sentences, describe_atlas(inference.atlas)), [_REFERENCE]


def _describe_activation(
    settings: FitSettings, pooled: bool, noun: Noun, *, calibrated: bool
) -> list[str]:
    coupling = "0.3 (scaled down beyond six nearest neighbours)"
    if settings.coupling is not None:
        coupling = f"{settings.coupling:g}"
    sparsity = f"sparsity {settings.sparsity:g}"
    if pooled:
        sparsity = f"a sparsity that was learned for each subject (at most {settings.sparsity:g})"
    sentences = [
        f"Activation had a Markov random field prior over {noun.neighbours(settings.neighbours)}, "
        f"with {sparsity} and coupling {coupling}."
    ]
    if pooled:
        sentences.append(
            f"A prevalence was learned for each {noun} across subjects by empirical Bayes. A "
            "subject's prior chance of activation rose with the prevalence among the other "
            "subjects, by a factor that was learned for that subject."
        )
    if pooled and calibrated:
        sentences.append(
            f"It also rose with the share of a {noun}'s neighbours that were active at a "
            "calibrated false discovery rate of 0.05, and the coupling was tempered for the noise "
            "that neighbours share."
        )
    return sentences
