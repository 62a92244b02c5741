"""The report's section on the noise model: its parameters, and whether it fits."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from bvs_core.design import RunDesign
from bvs_core.noise import RunStatistics
from bvs_core.noise.checks import SMOOTH_CORRELATION, ResidualChecks, smoothness
from bvs_core.noise.settings import NOISE_MODELS
from bvs_fmri.bundle import Bundle, Section
from bvs_fmri.figures.painter import ColourScale, Painter
from bvs_fmri.noise.figures import autocorrelation_figure, peaks_figure, spectrum_figure
from bvs_fmri.noise.results import PARAMETERS
from bvs_fmri.noise.statistics_file import Statistics
from bvs_fmri.space import Space

# A variance of t above this, at any frequency of tasks or in the null maps, gets a warning.
_LARGEST_VARIANCE = 1.3


def add_noise_section(
    bundle: Bundle,
    statistics: Statistics,
    checks: Sequence[ResidualChecks],
    first_design: RunDesign,
    space: Space,
    painter: Painter,
) -> None:
    """Add the section and its warnings. The checks' voxels are those of ``space``."""
    runs, folder = statistics.pooled.runs, bundle.folder
    autocorrelation = np.mean([each.autocorrelation for each in checks], axis=0)
    correlation = float(np.mean([each.neighbour_correlation for each in checks]))
    null_variances = [each.null_variance for each in checks if np.isfinite(each.null_variance)]
    facts = {
        "Model": _models_in_words(runs),
        "Voxels": f"{statistics.pooled.n_voxels:,}",
        "Residual correlation of neighbours": f"{correlation:.2f}",
        "Residual smoothness (FWHM)": f"{smoothness(correlation):.1f} voxels",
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
            "The spectrum of each run's residuals, averaged over a sample of voxels, relative to "
            "white noise. After whitening it is the variance that t would have for a task of that "
            "frequency, and should be near 1 in the shaded band, where tasks lie.",
        ),
        (
            autocorrelation_figure(autocorrelation, folder / "autocorrelation.svg"),
            "Autocorrelation of the residuals, averaged over a sample of voxels and all runs, less "
            "what the fit itself induces. After whitening it should be near 0.",
        ),
        (
            peaks_figure(checks[0].peaks, places, first_design.frame_times, folder / "peaks.svg"),
            f"The first run's strongest voxels. Left: the signal less drift and confounds (grey) "
            f"and the fit of all conditions (blue); units: {statistics.units}. Right: whitened "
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
        caption = parameter.description + (" The mean over runs is shown." if len(maps) > 1 else "")
        figures.append((painter.draw(values, scale, folder / f"{name}.png"), caption))
    units = statistics.units.replace("percent signal change", "%")
    measures: dict[str, float | str] = {
        f"Noise sd ({units})": float(np.sqrt(np.mean([np.median(run.variance) for run in runs]))),
        "Lag-1 autocorrelation": float(autocorrelation[0, 0]),
        "FWHM (voxels)": smoothness(correlation),
        "Noise model": statistics.noise_model,
    }
    section = Section("Noise", "checks", facts=facts, figures=figures, measures=measures)
    bundle.sections.append(section)
    worst = max(each.largest_variance() for each in checks)
    if worst > _LARGEST_VARIANCE:
        bundle.warn(_misfit_warning(worst, runs))


def uncalibrated_warnings(statistics: Statistics) -> list[str]:
    """What a spatial model must say of the noise if no null maps calibrate it."""
    correlation = statistics.neighbour_correlation
    if correlation is None or correlation <= SMOOTH_CORRELATION:
        return []
    return [
        f"The residuals are spatially smooth: those of neighbours correlate at {correlation:.2f}. "
        "Without null maps the spatial models take noise as independent between voxels, so their "
        "probabilities will be too high and some clusters false. Raise "
        "CalibrationSettings.null_maps above 0."
    ]


def _models_in_words(runs: Sequence[RunStatistics]) -> str:
    counts = Counter(NOISE_MODELS[str(run.noise_model)] for run in runs)
    if len(counts) == 1:
        return next(iter(counts))
    return "; ".join(f"{words} in {count} of {len(runs)} runs" for words, count in counts.items())


def _misfit_warning(variance: float, runs: Sequence[RunStatistics]) -> str:
    remedy = "Check the events' timing, and consider more confounds or censoring."
    if all(run.shared is None for run in runs):
        remedy = f"Try NoiseSettings.noise_model ar1-shared. {remedy}"
    return (
        "The whitened residuals are still autocorrelated: at the frequencies of tasks, t has a "
        f"variance of up to {variance:.1f} where it should have 1. Null maps allow for this in the "
        f"error rates, but probabilities and standard errors overstate the evidence. {remedy}"
    )
