"""Pictures of how well the noise model fits."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.special import ndtri

from bvs_core.arrays import Floats
from bvs_core.noise.checks import PeakFit, partial_autocorrelation
from bvs_core.noise.misfit import TASK_BAND, ResidualSpectrum
from bvs_fmri.figures.chart import THIN, Box, Chart, Stroke, shortened, span
from bvs_fmri.figures.colours import BLUE, GREY

_WHITENING = {"before whitening": Stroke(GREY, 2), "after": Stroke(BLUE, 2)}
_POWERS = (0.01, 0.03, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 100)
_PEAK_HEIGHT = 125


def autocorrelation_figure(autocorrelation: Floats, path: Path) -> Path:
    """Draw the ACF and PACF of (2, n_lags) autocorrelations, before and after whitening."""
    chart = Chart(235)
    partial = np.array([partial_autocorrelation(row) for row in autocorrelation])
    lags = np.arange(1, autocorrelation.shape[1] + 1)
    limit = max(0.1, 1.1 * np.abs([autocorrelation, partial]).max())
    for left, label, curves in ((75, "ACF", autocorrelation), (575, "PACF", partial)):
        axes = chart.axes(Box(left, 10, 410, 180), span(lags), (-limit, limit))
        axes.level(0)
        for curve, stroke in zip(curves, _WHITENING.values(), strict=True):
            axes.line(lags, curve, stroke)
            axes.dots(lags, curve, stroke.colour)
        axes.label_x("lag (volumes)")
        axes.label_y(label)
    chart.legend(835, 26, _WHITENING)
    return chart.save(path)


def spectrum_figure(
    spectra: Sequence[tuple[ResidualSpectrum, ResidualSpectrum]], path: Path
) -> Path:
    """Draw each run's residual spectrum before and after whitening, with the task band shaded."""
    every = [spectrum for pair in spectra for spectrum in pair]

    def logged(power: Floats | Sequence[float]) -> Floats:
        return np.log10(np.maximum(power, 1e-6))

    low, high = span(*(logged(spectrum.power) for spectrum in every), logged([0.45, 2.2]))
    chart = Chart(235)
    highest = span(0, *(spectrum.hertz for spectrum in every))[1]
    axes = chart.axes(Box(75, 10, 750, 180), (0, highest), (low, high))
    axes.block(TASK_BAND, axes.y, GREY + "22")
    axes.level(0)
    for pair in spectra:
        for spectrum, stroke in zip(pair, _WHITENING.values(), strict=True):
            axes.line(spectrum.hertz, logged(spectrum.power), stroke)
    ticks = {np.log10(power): f"{power:g}" for power in _POWERS if low <= np.log10(power) <= high}
    axes.label_y("relative power", ticks)
    axes.label_x("frequency (Hz)")
    chart.legend(840, 20, _WHITENING)
    return chart.save(path)


def peaks_figure(peaks: Sequence[PeakFit], places: Floats, times: Floats, path: Path) -> Path:
    """Draw each peak's fit and its QQ plot. ``places`` are (n_peaks, 3) millimetres."""
    chart = Chart(45 + _PEAK_HEIGHT * len(peaks))
    for row, (peak, place) in enumerate(zip(peaks, places, strict=True)):
        top, height = 25 + _PEAK_HEIGHT * row, _PEAK_HEIGHT - 28
        limits = span(peak.observed, peak.fitted)
        fit = chart.axes(Box(60, top, 720, height), (times[0], times[-1]), limits)
        fit.line(times, peak.observed, Stroke(GREY, 1))
        fit.line(times, peak.fitted, Stroke(BLUE, 2))
        fit.title(f"{shortened(peak.condition)}, at ({', '.join(str(round(x)) for x in place)}) mm")
        fit.label_y("")

        count = len(peak.innovations)
        normal = ndtri((np.arange(count) + 0.5) / count)
        limits = span(normal, peak.innovations)
        quantiles = chart.axes(Box(830, top, 160, height), span(normal), limits)
        quantiles.line(normal[[0, -1]], normal[[0, -1]], THIN)
        quantiles.dots(normal, np.sort(peak.innovations), BLUE, 3)
        quantiles.label_y("")
    fit.label_x("time (s)")
    quantiles.label_x("normal quantile")
    return chart.save(path)
