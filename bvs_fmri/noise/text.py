"""The methods text of prewhitening."""

from bvs_core.noise import NoiseSettings
from bvs_core.noise.auto import SHARED_GRIDS
from bvs_core.noise.misfit import TASK_BAND
from bvs_core.noise.settings import NOISE_MODELS
from bvs_fmri.space import Noun


def describe_whitening(settings: NoiseSettings, smoothing: float | None, noun: Noun) -> str:
    """What was done to the images, and their noise model."""
    smoothed = f"smoothed (Gaussian, {smoothing:g} mm FWHM)" if smoothing else "not smoothed"
    sentences = [
        f"Images were {smoothed}, and each {noun} was scaled to percent of its mean unless that "
        "had been removed.",
        _describe_noise(settings.noise_model, noun),
        "Where runs were pooled, they shared their effects and were weighted by their precision, "
        "and the variance of an effect was raised to allow for the error of those weights.",
    ]
    if settings.estimate_delay:
        sentences.append(
            f"The response of each {noun} was shifted by up to 3 s, as estimated in each run from "
            f"the neighbouring {noun.plural}."
        )
    return " ".join(sentences)


def _describe_noise(model: str, noun: Noun) -> str:
    if model == "auto":
        return (
            f"The noise model was chosen for each run. Each {noun} had AR(1) noise, estimated by "
            "restricted maximum likelihood, if that left the residuals' mean spectrum flat from "
            f"{TASK_BAND[0]:g} to {TASK_BAND[1]:g} Hz. Otherwise an autoregression common to all "
            f"{noun.plural} was added, and each {noun}'s own AR(1) or ARMA(1,1) coefficients were "
            "estimated by the debiased Whittle likelihood."
        )
    if model == "white":
        estimated = ""
    elif model == "ar1-bayes":
        estimated = ", which was integrated out by quadrature"
    elif model in SHARED_GRIDS:
        estimated = ", with its own coefficients estimated by the debiased Whittle likelihood"
    else:
        estimated = ", estimated by restricted maximum likelihood"
    return f"Each {noun} of each run had {NOISE_MODELS[model].format(noun=noun)}{estimated}."
