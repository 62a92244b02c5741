"""Activations planted under a null design, as acquired or resampled to 2 mm with the noise.

The signal is added to the series, with a true response that the design need not have.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks import null_data, peer, planted
from bvs_core.seeds import random_stream

KINDS = ("acquired", "resampled")
SHAPES = ("balls", "sheets", "blobs")
PEAKS = (0.5, 1.0, 2.0)
SMOOTHINGS = (0, 4, 6, 8)

# A resampled voxel is judged if more than half of it is active, or less than a twentieth.
_ACTIVE_SHARE, _INACTIVE_SHARE = 0.5, 0.05


@dataclass(frozen=True, eq=False)
class Scene:
    """(n_voxels,) the peak of the signal, and the voxels that count as active and inactive."""

    pattern: np.ndarray
    active: np.ndarray
    inactive: np.ndarray

    @classmethod
    def of(cls, kind, shape, seed):
        """The scene under ``null_design(null_run(kind), seed)``."""
        mask, rng = planted.localizer().mask, random_stream(seed, "scene", shape)
        if shape == "blobs":
            pattern = planted.graded_blobs(mask, rng)
        else:
            pattern = planted.planted_region(shape, mask, rng).astype(float)
        share = (pattern > 0).astype(float)
        if kind == "resampled":
            pattern, share = null_data.resample(pattern), null_data.resample(share)
        return cls(pattern, share > _ACTIVE_SHARE, np.abs(share) < _INACTIVE_SHARE)

    def planted_run(self, kind, seed, peak, true):
        """The series with the scene added at a peak in percent, and their design."""
        run = null_data.null_run(kind)
        design = null_data.null_design(run, seed)
        signal = np.outer(_true_regressor(design, true), peak * self.pattern)
        return run.series + signal.astype(np.float32), design

    def judge(self, decisions):
        """Dice and the share of discoveries that are false, of (n_voxels,) signed decisions."""
        found = (decisions != 0) & (self.active | self.inactive)
        right = np.count_nonzero((decisions > 0) & self.active)
        n_found = np.count_nonzero(found)
        return 2 * right / (n_found + self.active.sum()), (n_found - right) / max(n_found, 1)


def nilearn_scores(kind, seed, scenes, true):
    """Dice and false share by (shape, peak, smoothing), for a mapping from shapes to scenes."""
    run, scores = null_data.null_run(kind), {}
    design = null_data.null_design(run, seed)
    regressor = _true_regressor(design, true)
    for fwhm in SMOOTHINGS:
        noise = _smoothed_series(kind, fwhm)
        z_of_noise = peer.z_scores([noise], [design], [1])
        for shape, scene in scenes.items():
            # Smoothing acts on deviations from the mean, so the pattern goes in with its negative.
            pair = np.array([scene.pattern, -scene.pattern])
            pattern = peer.smoothed(pair, run.mask, run.affine, fwhm)[0]
            # Voxels are fitted one by one, so only those that the signal reaches are fitted again.
            z, reached = z_of_noise.copy(), np.abs(pattern) > 1e-3
            for peak in PEAKS:
                series = noise[:, reached] + np.outer(regressor, peak * pattern[reached])
                z[reached] = peer.z_scores([series], [design], [1])
                scores[shape, peak, fwhm] = scene.judge(np.sign(z) * peer.discoveries(z))
    return scores


def _true_regressor(design, true):
    regressor = design.with_shape(true).task[:, 0]
    return regressor / regressor.max()


@cache
def _smoothed_series(kind, fwhm):
    run = null_data.null_run(kind)
    return peer.smoothed(run.series, run.mask, run.affine, fwhm)
