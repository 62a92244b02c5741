"""The report's section on the noise model: its parameters, and whether it fits."""

from collections.abc import Sequence

import numpy as np

from bvs_core.design import RunDesign
from bvs_core.noise.checks import SMOOTH_CORRELATION, ResidualChecks, smoothness
from bvs_core.noise.settings import NOISE_MODELS
from bvs_interfaces.noise.figures import autocorrelation_figure, peaks_figure
from bvs_interfaces.noise.results import PARAMETERS
from bvs_interfaces.noise.statistics_file import Statistics
from bvs_interfaces.space import ColourScale, Painter, Space
from bvs_interfaces.stage.bundle import Bundle, Section

# Autocorrelation of this size, left in, inflates the variance of slow regressors by about a half.
_LEFT_OVER_CORRELATION = 0.2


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
    facts = {
        "Model": NOISE_MODELS[statistics.noise_model],
        "Voxels": f"{statistics.pooled.n_voxels:,}",
        "Residual correlation of neighbours": f"{correlation:.2f}",
        "Residual smoothness (FWHM)": f"{smoothness(correlation):.1f} voxels",
    }
    places = space.positions()[[peak.voxel for peak in checks[0].peaks]]
    figures = [
        (
            autocorrelation_figure(autocorrelation, folder / "autocorrelation.png"),
            "Autocorrelation of the residuals, averaged over a sample of voxels and all runs, less "
            "what the fit itself induces. After whitening it should be near 0.",
        ),
        (
            peaks_figure(checks[0].peaks, places, first_design.frame_times, folder / "peaks.png"),
            f"The first run's strongest voxels. Left: the signal less drift and confounds (grey) "
            f"and the fit of all conditions (blue); units: {statistics.units}. Right: whitened "
            "residuals against normal quantiles, which should follow the line.",
        ),
    ]
    for name in runs[0].maps:
        parameter, values = PARAMETERS[name], np.mean([run.maps[name] for run in runs], axis=0)
        low, median, high = np.percentile(values, [5, 50, 95])
        facts[parameter.label] = f"median {median:.2f}; 90% from {low:.2f} to {high:.2f}"
        scale = ColourScale(parameter.label, (-parameter.limit, parameter.limit), "RdBu_r")
        caption = parameter.description + (" The mean over runs is shown." if len(runs) > 1 else "")
        figures.append((painter.draw(values, scale, folder / f"{name}.png"), caption))
    bundle.sections.append(Section("Noise", "checks", facts=facts, figures=figures))
    bundle.warn(*_warnings(correlation, float(autocorrelation[1, :2].max())))


def _warnings(neighbour_correlation: float, left_over: float) -> list[str]:
    found = []
    if neighbour_correlation > SMOOTH_CORRELATION:
        found.append(
            f"The residuals are spatially smooth: those of neighbours correlate at "
            f"{neighbour_correlation:.2f}. The spatial models take noise as independent between "
            "voxels, so their probabilities will be too high and some clusters false. Use "
            "unsmoothed data at the resolution it was acquired in."
        )
    if left_over > _LEFT_OVER_CORRELATION:
        found.append(
            f"The whitened residuals still have an autocorrelation of {left_over:.2f}, so the "
            "evidence is overstated. Try NoiseSettings.noise_model ar2 or arma11, or more "
            "confounds."
        )
    return found
