"""Activations planted in real noise under null designs, and their unsmoothed estimates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from benchmarks import null_data, peer, planted
from bvs_core.calibration import CalibrationSettings
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.design import RunDesign
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.seeds import random_stream

SHAPES = (*planted.SHAPES, "blobs")
AMPLITUDES = (0.5, 1.0, 2.0)
FIRST_SEED = 1000
"""The method was developed on lower seeds."""

# These are shares of the planted peak. Voxels between them are not judged.
ACTIVE_ABOVE, INACTIVE_BELOW = 0.2, 0.05


class Contrast:
    """The only condition of a design, fitted with the default noise model."""

    def __init__(self, series, design):
        self.statistics = pool_runs([prewhiten(series, design, NoiseSettings())])
        self.estimate = self.statistics.contrast([1.0])

    def null_maps(self, seed):
        return subject_null_maps(self.statistics, [1.0], CalibrationSettings().null_maps, seed=seed)


@dataclass(frozen=True, eq=False)
class Case:
    """A run with an activation added. ``truth`` is its effect, which peaks at ``peak``."""

    run: planted.RealRun
    design: RunDesign
    truth: np.ndarray
    peak: float

    @property
    def active(self):
        return self.truth > ACTIVE_ABOVE * self.peak

    @property
    def inactive(self):
        return np.abs(self.truth) < INACTIVE_BELOW * self.peak

    def contrast(self):
        return Contrast(self.run.series, self.design)

    def around_activation(self, n_voxels):
        """The case within a cube of about this many voxels, centred on an active one."""
        positions = np.argwhere(self.run.mask)
        active = positions[self.active]
        centre = active[np.linalg.norm(active - positions.mean(axis=0), axis=1).argmin()]
        distance = np.abs(positions - centre).max(axis=1)
        keep = distance <= np.sort(distance)[n_voxels]
        mask = np.zeros_like(self.run.mask)
        mask[self.run.mask] = keep
        run = replace(self.run, series=self.run.series[:, keep], mask=mask)
        return replace(self, run=run, truth=self.truth[keep])


def planted_case(kind, shape, amplitude, seed):
    """Eight activations, planted on the acquired grid and then resampled or smoothed with it."""
    run = null_data.null_run(kind)
    pattern = _pattern(shape, planted.localizer().mask, random_stream(seed, "gmrf places"))
    if kind == "resampled":
        # Where the mean image is all but 0, a resampled percentage can take any size.
        pattern = np.clip(null_data.resample(pattern), -1.5, 1.5)
    if kind == "smoothed":
        both_signs = np.array([pattern, -pattern])
        pattern = peer.smoothed(both_signs, run.mask, run.affine, null_data.SMOOTHING_FWHM)[0]
    design = null_data.null_design(run, seed)
    regressor = design.task[:, 0]
    peak = amplitude / regressor.max()
    series = run.series + np.outer(regressor, peak * pattern).astype(np.float32)
    return Case(replace(run, series=series), design, peak * pattern, peak)


def _pattern(shape, mask, rng):
    """(n_voxels,) with a peak of 1. Blobs are blurred balls: they have no edge to keep."""
    if shape != "blobs":
        return planted.planted_region(shape, mask, rng).astype(float)
    volume = np.zeros(mask.shape)
    volume[mask] = planted.planted_region("balls", mask, rng)
    blurred = ndimage.gaussian_filter(volume, 1.5)[mask]
    return blurred / blurred.max()
