"""Pictures of how well the noise model fits."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from bvs_core.arrays import Floats
from bvs_core.noise.checks import PeakFit, partial_autocorrelation
from bvs_core.noise.misfit import TASK_BAND, ResidualSpectrum
from bvs_interfaces.stage.canvas import BLUE, GREY, literal, new_figure, save_figure


def autocorrelation_figure(autocorrelation: Floats, path: Path) -> Path:
    """Draw the ACF and PACF of (2, n_lags) autocorrelations, before and after whitening."""
    figure = new_figure(2.4, layout=None)
    partial = np.array([partial_autocorrelation(row) for row in autocorrelation])
    lags = np.arange(1, autocorrelation.shape[1] + 1)
    limit = max(0.1, 1.1 * np.abs([autocorrelation, partial]).max())
    for left, label, (before, after) in ((0.075, "ACF", autocorrelation), (0.575, "PACF", partial)):
        axes = figure.add_axes(
            (left, 0.2, 0.41, 0.76), xlabel="lag (volumes)", ylabel=label, ylim=(-limit, limit)
        )
        axes.axhline(0, color="black", linewidth=0.6)
        axes.plot(lags, before, "o-", color=GREY, markersize=4, label="before whitening")
        axes.plot(lags, after, "o-", color=BLUE, markersize=4, label="after")
    axes.legend(frameon=False, loc="upper right", ncols=2)
    return save_figure(figure, path)


def spectrum_figure(
    spectra: Sequence[tuple[ResidualSpectrum, ResidualSpectrum]], path: Path
) -> Path:
    """Draw each run's residual spectrum before and after whitening, with the task band shaded."""
    figure = new_figure(2.4, layout=None)
    axes = figure.add_axes(
        (0.075, 0.2, 0.91, 0.76), xlabel="frequency (Hz)", ylabel="relative power", yscale="log"
    )
    axes.axvspan(*TASK_BAND, color=GREY, alpha=0.15, linewidth=0)
    axes.axhline(1, color="black", linewidth=0.6)
    for before, after in spectra:
        lines = axes.plot(before.hertz, before.power, color=GREY)
        lines += axes.plot(after.hertz, after.power, color=BLUE)
    low, high = axes.get_ylim()
    ticks = [0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 100]
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.minorticks_off()
    axes.set(ylim=(min(low, 0.45), max(1.5 * high, 2.2)), xlim=(0, None))
    axes.legend(lines, ["before whitening", "after"], frameon=False, loc="upper right", ncols=2)
    return save_figure(figure, path)


def peaks_figure(peaks: Sequence[PeakFit], places: Floats, times: Floats, path: Path) -> Path:
    """Draw each peak's fit and its QQ plot. ``places`` are (n_peaks, 3) millimetres."""
    inches = 0.5 + 1.4 * len(peaks)
    figure = new_figure(inches, layout=None)
    for row, (peak, place) in enumerate(zip(peaks, places, strict=True)):
        bottom, height = 1 - 1.4 * (row + 1) / inches, 1.15 / inches
        fit = figure.add_axes((0.06, bottom, 0.72, height), xlim=times[[0, -1]])
        fit.plot(times, peak.observed, color=GREY, linewidth=0.8)
        fit.plot(times, peak.fitted, color=BLUE, linewidth=1.6)
        title = f"{literal(peak.condition)}, at ({', '.join(f'{x:.0f}' for x in place)}) mm"
        fit.text(0, 1.03, title, transform=fit.transAxes, fontsize=9)

        count = len(peak.innovations)
        normal = ndtri((np.arange(count) + 0.5) / count)
        quantiles = figure.add_axes((0.83, bottom, 0.16, height), yticks=[-2, 0, 2])
        quantiles.plot(normal[[0, -1]], normal[[0, -1]], color="black", linewidth=0.6)
        quantiles.plot(normal, np.sort(peak.innovations), ".", color=BLUE, markersize=3)
        fit.locator_params(axis="y", nbins=3)
        if row < len(peaks) - 1:
            fit.set_xticks([])
            quantiles.set_xticks([])
    fit.set_xlabel("time (s)")
    quantiles.set(xlabel="normal quantile", xticks=[-2, 0, 2])
    return save_figure(figure, path)
