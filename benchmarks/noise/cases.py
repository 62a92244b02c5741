"""Small samples of real and simulated noise, each with one or more runs and its null designs."""

from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks import null_data
from benchmarks.bvs import replication
from benchmarks.dlm.simulate import REST_TR, resting_series
from benchmarks.planted import RealRun
from bvs_core.seeds import random_stream

FIRST_SEED = 1000
# Seconds. The Haxby runs' residual variance is least with their events moved by about this.
HAXBY_SHIFT = -7.0


def slab(run, n_slices):
    """The run's middle slices."""
    first = (run.mask.shape[2] - n_slices) // 2
    mask = np.zeros_like(run.mask)
    mask[:, :, first : first + n_slices] = run.mask[:, :, first : first + n_slices]
    return replace(run, series=np.ascontiguousarray(run.series[:, mask[run.mask]]), mask=mask)


def with_breathing(run):
    """The run with a peak of noise near 0.3 Hz, whose size differs between voxels."""
    rng, radius = random_stream(0, "breathing"), 0.93
    poles = [1, -2 * radius * np.cos(2 * np.pi * 0.3 * run.repetition_time), radius**2]
    waves = signal.lfilter([1], poles, rng.normal(size=run.series.shape), axis=0)
    sizes = 0.6 * np.exp(0.4 * rng.normal(size=waves.shape[1]))
    return replace(run, series=(run.series + sizes * waves / waves.std()).astype(np.float32))


def half_white(run):
    """The run with white noise in a random half of its voxels."""
    rng = random_stream(0, "white")
    white = rng.normal(100, size=run.series.shape).astype(np.float32)
    return replace(run, series=np.where(rng.random(white.shape[1]) < 0.5, white, run.series))


def resting_regions():
    """The 28 real regional series, as a row of voxels."""
    series = resting_series().astype(np.float32)
    return RealRun(series, np.ones((series.shape[1], 1, 1), bool), np.eye(4), REST_TR, ())


def haxby_runs(n_runs, shift=0.0):
    """The first runs of the Haxby slice, with their events ``shift`` seconds later."""
    series, designs, mask, affine = replication.load()
    runs = []
    for values, design in zip(series[:n_runs], designs, strict=False):
        conditions = tuple(replace(each, onsets=each.onsets + shift) for each in design.conditions)
        runs.append(RealRun(values, mask, affine, replication.REPETITION_TIME, conditions))
    return runs


def haxby_differences(n_pairs):
    """Differences of Haxby runs. All runs have one timing, so what is locked to it cancels."""
    runs = haxby_runs(2 * n_pairs, HAXBY_SHIFT)
    return [
        replace(first, series=first.series - second.series)
        for first, second in zip(runs[::2], runs[1::2], strict=True)
    ]


def null_designs(runs, seed, settings=None, censored=0.0):
    """A null design for each run, all of one kind, with a share of the volumes left out."""
    designs = []
    for number, run in enumerate(runs):
        design = null_data.null_design(run, seed + 100_000 * number, settings)
        kept = random_stream(seed, "censoring", number).random(len(run.series)) >= censored
        designs.append(replace(design, kept=kept))
    return designs


def plain_design(seed, n_volumes):
    """A null design without confounds, at a repetition time of 2 s."""
    run = RealRun(np.empty((n_volumes, 0)), np.ones(0, bool), np.eye(4), 2.0, ())
    return null_data.null_design(run, seed)
