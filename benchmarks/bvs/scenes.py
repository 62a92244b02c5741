"""Activations planted under a null design, as acquired or resampled to 2 mm with the noise.

A planted response lies in the design's span. It adds to each estimate, and leaves the residuals and
all that comes from them as they are. One fit of the noise therefore serves every shape and peak.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks import null_data, peer, planted
from bvs_core.calibration import t_to_z
from bvs_core.seeds import random_stream

KINDS = ("acquired", "resampled")
SHAPES = ("balls", "sheets", "blobs")
PEAKS = (0.5, 1.0, 2.0)
SMOOTHINGS = (0, 4, 6, 8)

# A resampled voxel is judged if more than half of it is active, or less than a twentieth.
_ACTIVE_SHARE, _INACTIVE_SHARE = 0.5, 0.05


@dataclass(frozen=True, eq=False)
class Scene:
    """(n_voxels,) the effect for a peak of 1%, and the voxels that count as active and inactive."""

    effect: np.ndarray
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
        height = null_data.null_design(null_data.null_run(kind), seed).task.max()
        return cls(pattern / height, share > _ACTIVE_SHARE, np.abs(share) < _INACTIVE_SHARE)

    def judge(self, decisions):
        """Dice and the share of discoveries that are false, of (n_voxels,) signed decisions."""
        found = (decisions != 0) & (self.active | self.inactive)
        right = np.count_nonzero((decisions > 0) & self.active)
        n_found = np.count_nonzero(found)
        return 2 * right / (n_found + self.active.sum()), (n_found - right) / max(n_found, 1)


def nilearn_scores(kind, seed, scenes):
    """Dice and false share by (shape, peak, smoothing), for a mapping from shapes to scenes."""
    run, scores = null_data.null_run(kind), {}
    design = null_data.null_design(run, seed)
    for fwhm in SMOOTHINGS:
        noise, error, dof = peer.estimate(_smoothed_series(kind, fwhm), design)
        for shape, scene in scenes.items():
            # Smoothing acts on deviations from the mean, so the effect goes in with its negative.
            pair = np.array([scene.effect, -scene.effect])
            effect = peer.smoothed(pair, run.mask, run.affine, fwhm)[0]
            for peak in PEAKS:
                z = t_to_z((noise + peak * effect) / error, dof)
                scores[shape, peak, fwhm] = scene.judge(np.sign(z) * peer.discoveries(z))
    return scores


@cache
def _smoothed_series(kind, fwhm):
    run = null_data.null_run(kind)
    return peer.smoothed(run.series, run.mask, run.affine, fwhm)
