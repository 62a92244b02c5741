"""Four kinds of noise, and null designs under which every discovery in them is false.

Set ``$BVS_FMRI_CACHE`` to a folder to keep the series between benchmarks.
"""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import ndimage, signal
from scipy.spatial.transform import Rotation

from benchmarks import planted
from benchmarks.datasets import real_data
from bvs_core.design import build_design
from bvs_core.seeds import random_stream

KINDS = ("acquired", "resampled", "smoothed", "slow")

TURN_DEGREES = (10, 6, 6)
VOXEL_SIZE = 2.0
SMOOTHING_FWHM = 6

SLOW_REPETITION_TIME = 0.8
# Each component of the slow noise: its AR(1) coefficient, its share of the variance, and the
# standard deviation in voxels of its spatial smoothing. Slow fluctuations reach further.
SLOW_COMPONENTS = ((0.0, 0.45, 0.6), (0.6, 0.2, 0.8), (0.9, 0.2, 1.0), (0.97, 0.15, 1.5))


@cache
def null_run(kind):
    """The ``planted.RealRun`` of one of ``KINDS``. Its series are shared: copy before changing."""
    if kind == "acquired":
        return planted.localizer()
    if kind == "resampled":
        _, mask, affine = _turned_grid()
        series = _cached(kind, _resampled_series)
        return replace(planted.localizer(), series=series, mask=mask, affine=affine)
    if kind == "smoothed":
        return replace(planted.localizer(), series=_cached(kind, _smoothed_series))
    if kind == "slow":
        mask = _ellipsoid((40, 46, 36))
        series = _cached(kind, lambda: slow_noise(mask, 450, random_stream(0, "slow noise")))
        affine = np.diag([VOXEL_SIZE] * 3 + [1])
        return planted.RealRun(series, mask, affine, SLOW_REPETITION_TIME, ())
    raise ValueError(f"The kinds of noise are {KINDS}, not {kind!r}.")


def design_kind(seed):
    """Even seeds give block designs, and odd seeds event-related ones."""
    return planted.DESIGNS[seed % 2]


def null_design(run, seed, settings=None):
    """A design of one condition that never took place. The run's own task is nuisance."""
    rng = random_stream(seed, "null")
    condition = planted.null_condition(design_kind(seed), run.frame_times[-1], rng)
    if run.conditions:
        return run.design(condition, settings)
    return build_design([condition], run.frame_times, settings)


def resample(pattern):
    """Carry (n_voxels,) percent signal change from the acquired run's mask to the resampled run's.

    Resampling is linear, so adding ``outer(regressor, resample(pattern))`` to the resampled series
    is the same as planting the pattern first and resampling it with the noise.
    """
    mean = _localizer_mean()
    change = np.zeros(mean.shape)
    change[planted.localizer().mask] = pattern
    return (_interpolate(change * mean) / _interpolate(mean)).astype(np.float32)


def slow_noise(mask, n_volumes, rng):
    """(n_volumes, n_voxels) float32 around 100: white noise and three AR(1) components.

    The components' shares vary smoothly in space, as they do between tissues.
    """
    series = np.full((n_volumes, np.count_nonzero(mask)), 100, np.float32)
    for coefficient, share, width in SLOW_COMPONENTS:
        shocks = np.array([_smooth_field(mask, width, rng) for _ in range(n_volumes)])
        # The first volume keeps its unit variance, so that the series is stationary from the start.
        shocks[1:] *= np.sqrt(1 - coefficient**2)
        amplitude = np.sqrt(share) * np.exp(0.25 * _smooth_field(mask, 4, rng))
        series += amplitude * signal.lfilter([1], [1, -coefficient], shocks, axis=0)
    return series


def _smooth_field(mask, width, rng):
    field = ndimage.gaussian_filter(rng.standard_normal(mask.shape, np.float32), width, mode="wrap")
    impulse = signal.unit_impulse(8 * int(np.ceil(width)) + 1, "mid")
    return field[mask] / np.linalg.norm(ndimage.gaussian_filter1d(impulse, width)) ** 3


def _ellipsoid(shape):
    axes = np.meshgrid(*(np.linspace(-1, 1, length) for length in shape), indexing="ij")
    return sum(axis**2 for axis in axes) <= 1


def _cached(name, compute):
    if "BVS_FMRI_CACHE" not in os.environ:
        return compute()
    path = Path(os.environ["BVS_FMRI_CACHE"]) / f"{name}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(f".{os.getpid()}.npy")
        np.save(unfinished, compute())
        unfinished.replace(path)
    return np.load(path)


def _localizer_volumes():
    path = real_data("studyforrest") / "sub-01" / "func" / "sub-01_task-localizer_bold.nii.gz"
    return nib.load(path).get_fdata(dtype=np.float32)


@cache
def _localizer_mean():
    return _cached("mean", lambda: _localizer_volumes().mean(axis=3, dtype=float))


@cache
def _turned_grid():
    """The (3, n_voxels) acquired coordinates of the turned grid's voxels, its mask and affine."""
    run = planted.localizer()
    turn = Rotation.from_rotvec(TURN_DEGREES, degrees=True).as_matrix()
    to_acquired = turn * VOXEL_SIZE / nib.affines.voxel_sizes(run.affine)[:, None]
    reached = np.linalg.solve(to_acquired, np.argwhere(run.mask).T)
    first, last = np.floor(reached.min(axis=1)) - 2, np.ceil(reached.max(axis=1)) + 2
    shape = (last - first + 1).astype(int)
    coordinates = to_acquired @ (np.indices(shape).reshape(3, -1) + first[:, None])
    inside = ndimage.map_coordinates(run.mask.astype(float), coordinates, order=1) > 0.5
    affine = run.affine @ nib.affines.from_matvec(to_acquired, to_acquired @ first)
    return coordinates[:, inside], inside.reshape(shape), affine


def _interpolate(volume):
    return ndimage.map_coordinates(volume, _turned_grid()[0], order=3, mode="mirror")


def _resampled_series():
    series = np.array([_interpolate(volume) for volume in np.moveaxis(_localizer_volumes(), 3, 0)])
    return 100 * series / series.mean(axis=0)


def _smoothed_series():
    from benchmarks.peer import smoothed

    run = planted.localizer()
    return np.ascontiguousarray(smoothed(run.series, run.mask, run.affine, SMOOTHING_FWHM))
