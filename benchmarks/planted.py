"""Known activations, under null designs, added to the noise of a real run."""

import json
from dataclasses import dataclass
from functools import cache

import nibabel as nib
import numpy as np
from scipy import ndimage

from benchmarks.datasets import real_data
from bvs_core.design import Condition, build_design
from bvs_core.design.shape import ResponseShape
from bvs_core.graph import NeighbourGraph
from bvs_core.seeds import random_stream

SHAPES = ("balls", "sheets")
DESIGNS = ("block", "event")


@dataclass(frozen=True, eq=False)
class RealRun:
    """``series`` is (n_volumes, n_voxels) float32, in percent of each voxel's mean."""

    series: np.ndarray
    mask: np.ndarray
    affine: np.ndarray
    repetition_time: float
    conditions: tuple[Condition, ...]

    @property
    def frame_times(self):
        return np.arange(len(self.series)) * self.repetition_time

    def graph(self, neighbours=6):
        return NeighbourGraph.from_mask(self.mask, neighbours, nib.affines.voxel_sizes(self.affine))

    def design(self, condition, settings=None):
        """A null condition's design. The run's own task is modelled as nuisance."""
        own = build_design(self.conditions, self.frame_times)
        confounds = dict(zip(own.names, own.task.T, strict=True))
        return build_design([condition], self.frame_times, settings, confounds=confounds)


@cache
def localizer():
    """The whole-brain run of ``studyforrest``, inside nilearn's EPI mask."""
    import pandas as pd
    from nilearn.masking import compute_epi_mask

    root = real_data("studyforrest")
    stem = root / "sub-01" / "func" / "sub-01_task-localizer"
    image = nib.load(f"{stem}_bold.nii.gz")
    data = image.get_fdata(dtype=np.float32)
    mean = nib.Nifti1Image(data.mean(axis=3), image.affine)
    mask = (compute_epi_mask(mean).get_fdata() > 0) & (data.std(axis=3) > 0)
    series = np.ascontiguousarray(data[mask].T)
    events = pd.read_csv(f"{stem}_events.tsv", sep="\t").groupby("trial_type")
    return RealRun(
        100 * series / series.mean(axis=0),
        mask,
        image.affine,
        json.loads((root / "task-localizer_bold.json").read_text())["RepetitionTime"],
        tuple(Condition.of(name, rows.onset, rows.duration) for name, rows in events),
    )


def null_condition(kind, seconds, rng, name="planted"):
    """Blocks of 12 to 20 s with rests of 12 to 24 s, or events of 2 s that are 4 to 14 s apart."""
    duration = rng.uniform(12, 20) if kind == "block" else 2.0
    rests = rng.uniform(*((12, 24) if kind == "block" else (4, 14)), size=int(seconds))
    onsets = np.cumsum(rests + duration) - duration
    return Condition.of(name, onsets[onsets < seconds - duration], duration)


def planted_region(shape, mask, rng, count=8):
    """(n_voxels,) bool: balls of radius 2 to 4 voxels, or discs of radius 4 to 7, 1 voxel thick.

    Discs lie at any angle.
    """
    positions = np.argwhere(mask)
    inner = np.argwhere(ndimage.binary_erosion(mask, iterations=3))
    region = np.zeros(len(positions), dtype=bool)
    for centre in rng.choice(inner, count, replace=False):
        offset = positions - centre
        distance = np.linalg.norm(offset, axis=1)
        if shape == "balls":
            region |= distance <= rng.uniform(2, 4)
        else:
            normal = rng.normal(size=3)
            height = np.abs(offset @ normal) / np.abs(normal).max()
            region |= (distance <= rng.uniform(4, 7)) & (height <= 0.5)
    return region


def graded_blobs(mask, rng, count=4):
    """(n_voxels,) cones of radius 5 to 8 voxels, which fall from 1 to 0.2 at their edge."""
    positions = np.argwhere(mask)
    inner = np.argwhere(ndimage.binary_erosion(mask, iterations=3))
    pattern = np.zeros(len(positions))
    for centre in rng.choice(inner, count, replace=False):
        reach = np.linalg.norm(positions - centre, axis=1) / rng.uniform(5, 8)
        pattern = np.maximum(pattern, np.where(reach <= 1, 1 - 0.8 * reach, 0))
    return pattern


def true_shape(seed):
    """A response up to 2 s early or late, and 0.7 to 1.3 times as wide as the canonical one."""
    rng = random_stream(seed, "true response")
    return ResponseShape(rng.uniform(-2, 2), rng.uniform(0.7, 1.3))


def plant(series, regressor, region, amplitude):
    """The series with a response added whose peak is ``amplitude`` percent."""
    planted = series.copy()
    planted[:, region] += (amplitude * regressor / regressor.max()).reshape(-1, 1)
    return planted


def dice(found, truth):
    """Twice the overlap of two boolean maps over the sum of their sizes."""
    return 2 * np.count_nonzero(found & truth) / max(found.sum() + truth.sum(), 1)


def false_share(found, truth):
    """The share of discoveries that are false, and 0 where there are none."""
    return np.count_nonzero(found & ~truth) / max(found.sum(), 1)
