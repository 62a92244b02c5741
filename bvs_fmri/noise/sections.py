"""The report's section on the noise model: its parameters, and whether it fits."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bvs_core.design import RunDesign
from bvs_core.errors import FitWarning
from bvs_core.noise import RunStatistics
from bvs_core.noise.checks import ResidualChecks, smoothness
from bvs_core.noise.settings import NOISE_MODELS
from bvs_fmri.figures.brain import Drawing
from bvs_fmri.figures.painter import ColourScale
from bvs_fmri.noise.figures import autocorrelation_figure, peaks_figure, spectrum_figure
from bvs_fmri.noise.first_level import FirstLevel
from bvs_fmri.noise.results import PARAMETERS
from bvs_fmri.outputs import Section
from bvs_fmri.space import Noun, Space

# A variance of t above this, at any frequency of tasks or in the null maps, gets a warning.
_LARGEST_VARIANCE = 1.3


def noise_section(
    fitted: FirstLevel,
    checks: Sequence[ResidualChecks],
    first_design: RunDesign,
    space: Space,
    drawing: Drawing,
) -> list[Section]:
    """The checks' sites are those of ``space``, which may be more than were fitted."""
    runs, folder, noun = fitted.pooled.runs, drawing.folder, space.noun
    painter = drawing.painter(fitted.space)
    autocorrelation = np.mean([each.autocorrelation for each in checks], axis=0)
    correlation = float(np.mean([each.neighbour_correlation for each in checks]))
    null_variances = [each.null_variance for each in checks if np.isfinite(each.null_variance)]
    facts = {
        "Model": _models_in_words(runs, noun),
        noun.title: f"{fitted.pooled.n_voxels:,}",
        "Residual correlation of neighbours": f"{correlation:.2f}",
        "Residual smoothness (FWHM)": f"{smoothness(correlation):.1f} {noun.plural}",
    }
    if null_variances:
        lowest, highest = (f"{value:.2f}" for value in (min(null_variances), max(null_variances)))
        facts["Variance of t in null maps"] = (
            lowest if lowest == highest else f"{lowest} to {highest}"
        )
    places = space.positions()[[peak.voxel for peak in checks[0].peaks]]
    figures = [
        (
            spectrum_figure([each.spectra for each in checks], folder / "spectrum.svg"),
            f"The spectrum of each run's residuals, averaged over a sample of {noun.plural}, "
            "relative to white noise. After whitening it is the variance that t would have for a "
            "task of that frequency, and should be near 1 in the shaded band, where tasks lie.",
        ),
        (
            autocorrelation_figure(autocorrelation, folder / "autocorrelation.svg"),
            f"Autocorrelation of the residuals, averaged over a sample of {noun.plural} and all "
            "runs, less what the fit itself induces. After whitening it should be near 0.",
        ),
        (
            peaks_figure(checks[0].peaks, places, first_design.frame_times, folder / "peaks.svg"),
            f"The first run's strongest {noun.plural}. Left: the signal less drift and confounds "
            f"(grey) and the fit of all conditions (blue); units: {fitted.units}. Right: whitened "
            "residuals against normal quantiles, which should follow the line.",
        ),
    ]
    for name, parameter in PARAMETERS.items():
        maps = [run.maps[name] for run in runs if name in run.maps]
        if not maps:
            continue
        values = np.mean(maps, axis=0)
        low, median, high = np.percentile(values, [5, 50, 95])
        facts[parameter.label] = f"median {median:.2f}; 90% from {low:.2f} to {high:.2f}"
        scale = ColourScale(parameter.label, (-parameter.limit, parameter.limit), "diverging")
        caption = parameter.description.format(noun=noun) + (
            " The mean over runs is shown." if len(maps) > 1 else ""
        )
        figures.append((painter.draw(values, scale, folder / f"{name}.png"), caption))
    units = fitted.units.replace("percent signal change", "%")
    measures: dict[str, float | str] = {
        f"Noise sd ({units})": float(np.sqrt(np.mean([np.median(run.variance) for run in runs]))),
        "Lag-1 autocorrelation": float(autocorrelation[0, 0]),
        f"FWHM ({noun.plural})": smoothness(correlation),
        "Noise model": fitted.noise_model,
    }
    return [Section("Noise", "checks", facts=facts, figures=figures, measures=measures)]


def _models_in_words(runs: Sequence[RunStatistics], noun: Noun) -> str:
    counts = Counter(NOISE_MODELS[str(run.noise_model)].format(noun=noun) for run in runs)
    if len(counts) == 1:
        return next(iter(counts))
    return "; ".join(f"{words} in {count} of {len(runs)} runs" for words, count in counts.items())


def warn_of_misfit(checks: Sequence[ResidualChecks], runs: Sequence[RunStatistics]) -> None:
    """Warn if the noise model has not whitened the runs."""
    if (variance := max(each.largest_variance() for each in checks)) <= _LARGEST_VARIANCE:
        return
    remedy = "Check the events' timing, and consider more confounds or censoring."
    if all(run.shared is None for run in runs):
        remedy = f"Try NoiseSettings.noise_model ar1-shared. {remedy}"
    FitWarning.issue(
        "The whitened residuals are still autocorrelated: at the frequencies of tasks, t has a "
        f"variance of up to {variance:.1f} where it should have 1. Null maps allow for this in the "
        f"error rates, but probabilities and standard errors overstate the evidence. {remedy}"
    )
