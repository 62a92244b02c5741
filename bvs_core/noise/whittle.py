"""A quick estimate of each voxel's noise coefficients, from its power in bands of frequency.

This is the debiased Whittle likelihood (Sykulski et al., Biometrika 106, 2019). The power that each
model predicts is that of the residuals, not of the noise, so drift, confounds and censored volumes
do not bias the estimate. All voxels first pass through one pilot filter, without which slow noise
would leak into every band and make the estimate imprecise.
"""

import numpy as np
from scipy import fft

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import blocks, thread_map
from bvs_core.noise.gls import gather
from bvs_core.noise.regression import SMALLEST_VARIANCE, Regression
from bvs_core.noise.spectra import noise_spectra
from bvs_core.noise.whitening import WhitenedDesign

_VOXELS_PER_BLOCK = 256
# A band spans this share of its own frequency, and at most this share of all frequencies.
_RELATIVE_WIDTH, _LARGEST_WIDTH = 0.15, 1 / 48
_FEWEST_ANGLES = 1024


class BandPowers:
    """The bands of one regression under a pilot's (3,) coefficients, and how noise shows in them.

    The methods take (n_volumes, n_voxels) series, an (n_points, 3) grid of coefficients, and the
    autoregression that the voxels share, if any.
    """

    def __init__(self, regression: Regression, pilot: Floats) -> None:
        self._design = WhitenedDesign.of(regression, pilot)
        self._volumes = np.flatnonzero(regression.kept)
        self._length = fft.next_fast_len(len(regression.kept), real=True)
        n_angles = max(2 * self._length, _FEWEST_ANGLES)
        self._angles = 2 * np.pi * fft.rfftfreq(n_angles)
        bands = _bands(self._length)
        windows = np.array([self._window(band, n_angles) for band in bands])
        sizes = windows @ noise_spectra(pilot[None], None, self._angles)[0]
        members = np.zeros((len(bands), self._length), np.float32)
        for row, band in zip(members, bands, strict=True):
            row[band] = 1
        # Bands that the drift terms have emptied hold only what leaks in from their neighbours.
        used = sizes > 0.2 * sizes.sum() / self._length
        self._windows, self._sizes, self._members = windows[used], sizes[used], members[used]

    def deviance(self, series: Floats, grid: Floats, shared: Floats | None = None) -> Floats:
        """(n_voxels, n_points) up to a constant, with each voxel's variance profiled out."""
        scores = self._powers(series, np.arange(series.shape[1])) @ self._weights(grid, shared)
        return self._sizes.sum() * np.log(np.maximum(scores, SMALLEST_VARIANCE), dtype=float)

    def best(
        self, series: Floats, grid: Floats, shared: Floats | None = None, n_threads: int = 1
    ) -> Ints:
        """(n_voxels,) the point with the least deviance."""
        weights = self._weights(grid, shared)

        def choose(block: slice) -> Ints:
            powers = self._powers(series, np.arange(block.start, block.stop))
            return (powers @ weights).argmin(axis=1)

        return np.hstack(thread_map(choose, blocks(series.shape[1], _VOXELS_PER_BLOCK), n_threads))

    def _powers(self, series: Floats, voxels: Ints) -> Floats:
        """(n_voxels, n_bands) of the residuals under the pilot."""
        values = gather(series, self._design.kept, voxels)
        self._design.whiten(values)
        on_clock = np.zeros((self._length, len(voxels)), np.float32)
        on_clock[self._volumes] = self._design.residuals(values)
        amplitudes = fft.dct(on_clock, axis=0, norm="ortho", overwrite_x=True)
        return (self._members @ np.square(amplitudes, out=amplitudes)).T

    def _weights(self, grid: Floats, shared: Floats | None) -> Floats:
        """(n_bands, n_points) whose product with the powers rises with the deviance."""
        expected = noise_spectra(grid, shared, self._angles) @ self._windows.T / self._sizes
        geometric_mean = np.exp(np.average(np.log(expected), axis=1, weights=self._sizes))
        return (geometric_mean / expected.T).astype(np.float32)

    def _window(self, band: slice, n_angles: int) -> Floats:
        """The weight of each angle of the noise's spectrum in a band's power."""
        unit = np.eye(self._length, band.stop - band.start, -band.start)
        cosines = self._design.residuals(fft.idct(unit, axis=0, norm="ortho")[self._volumes])
        self._design.whiten_transposed(cosines)
        on_clock = np.zeros_like(unit)
        on_clock[self._volumes] = cosines
        window = np.square(np.abs(fft.rfft(on_clock.T, n_angles))).sum(axis=0) / n_angles
        window[1:-1] *= 2
        return window


def _bands(length: int) -> list[slice]:
    bands, start = [], 0
    while start < length:
        width = max(1, round(min(_RELATIVE_WIDTH * start, _LARGEST_WIDTH * length)))
        bands.append(slice(start, min(start + width, length)))
        start += width
    return bands
