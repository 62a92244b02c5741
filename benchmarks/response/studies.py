"""Four real studies as arrays, each with its contrasts and its division into parts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import nibabel as nib
import numpy as np
import pandas as pd

from benchmarks import peer, planted
from benchmarks.datasets import real_data
from benchmarks.surface.accuracy import REPETITION_TIME, motor
from bvs_core.design import Condition, Contrast, build_design
from bvs_core.graph import NeighbourGraph


@dataclass(frozen=True, eq=False)
class Run:
    """``series`` is (n_volumes, n_voxels) float32, in percent of each voxel's mean."""

    series: np.ndarray
    conditions: list
    starts: np.ndarray
    confounds: dict

    def design(self, settings=None, middle=True):
        """With each volume at its middle, or at its start."""
        times = self.starts + middle * (self.starts[1] - self.starts[0]) / 2
        return build_design(self.conditions, times, settings, confounds=self.confounds)

    def null_design(self, condition):
        """The design of a condition that never took place. The run's own task is nuisance."""
        own = self.design()
        confounds = self.confounds | dict(zip(own.names, own.task.T, strict=True))
        return build_design([condition], own.frame_times, confounds=confounds)


@dataclass(frozen=True, eq=False)
class Study:
    """``parts`` holds the runs that are fitted together. The rest of the runs judge each part.

    ``contrasts`` holds lists of contrasts, whose figures are averaged. A surface has no ``mask``.
    """

    runs: list
    parts: list
    contrasts: dict
    graph: NeighbourGraph
    mask: np.ndarray | None = None
    affine: np.ndarray | None = None
    along_mesh: Callable | None = None

    def smoothed(self, series, fwhm):
        if self.along_mesh:
            return self.along_mesh(series, fwhm)
        return peer.smoothed(series, self.mask, self.affine, fwhm)


@cache
def pictures():
    """Each of four runs alone."""
    runs, graph, mask, affine = _volumes("pictures", 2.0)
    weights = {
        "objects - noise": {"living": 0.5, "nonliving": 0.5, "noise": -1},
        "living - nonliving": {"living": 1, "nonliving": -1},
        "all pictures": dict.fromkeys(("living", "nonliving", "noise"), 1 / 3),
    }
    contrasts = {name: [Contrast("c", each)] for name, each in weights.items()}
    return Study(runs, [[0], [1], [2], [3]], contrasts, graph, mask, affine)


@cache
def haxby():
    """The odd runs, and the even ones, with the events as given."""
    runs, graph, mask, affine = _volumes("haxby", 2.5)
    parts = [list(range(first, len(runs), 2)) for first in (0, 1)]
    contrasts = {
        "house - face": [Contrast("c", {"house": 1, "face": -1})],
        "each category - the rest": _each_against_rest(runs[0]),
    }
    return Study(runs, parts, contrasts, graph, mask, affine)


@cache
def studyforrest():
    """The two halves of one run, in each of which every category has a block."""
    whole = planted.localizer()
    half, runs = len(whole.series) // 2, []
    for volumes in (slice(half), slice(half, None)):
        starts = whole.frame_times[volumes]
        runs.append(Run(whole.series[volumes], list(whole.conditions), starts, {}))
    names = [condition.name for condition in whole.conditions]
    weights = [
        dict.fromkeys(names, 1 / len(names)),
        {"house": 1, "scene": 1, "face": -1, "body": -1},
        {"face": 1, "house": -1},
        {name: -1 if name == "scramble" else 1 / (len(names) - 1) for name in names},
    ]
    contrasts = {"four contrasts": [Contrast(f"c{i}", each) for i, each in enumerate(weights)]}
    return Study(runs, [[0], [1]], contrasts, whole.graph(), whole.mask, whole.affine)


def whole_studyforrest():
    """The run in one piece, for null designs."""
    whole = planted.localizer()
    run = Run(whole.series, list(whole.conditions), whole.frame_times, {})
    return Study([run], [], {}, whole.graph(), whole.mask, whole.affine)


@cache
def motor_surface():
    """Each of two runs alone."""
    data = motor()
    runs = [
        Run(series, list(conditions), REPETITION_TIME * np.arange(len(series)), {})
        for series, conditions in zip(data.series, data.conditions, strict=True)
    ]
    contrasts = {"each movement": [Contrast(c.name, {c.name: 1}) for c in runs[0].conditions]}
    return Study(runs, [[0], [1]], contrasts, data.space.graph(), along_mesh=data.smoothed)


STUDIES = {
    "pictures": pictures,
    "haxby": haxby,
    "studyforrest": studyforrest,
    "motor-surface": motor_surface,
}


def _each_against_rest(run):
    names = [condition.name for condition in run.conditions]
    return [
        Contrast(own, {name: 1 if name == own else -1 / (len(names) - 1) for name in names})
        for own in names
    ]


def _volumes(name, repetition_time):
    patterns = "preproc_bold.nii.gz", "brain_mask.nii.gz", "events.tsv", "confounds_timeseries.tsv"
    bolds, masks, events, confounds = (
        sorted(real_data(name).rglob(f"sub-*{pattern}")) for pattern in patterns
    )
    mask, runs = np.all([nib.load(file).get_fdata() > 0 for file in masks], axis=0), []
    for bold, timing, motion in zip(bolds, events, confounds, strict=True):
        values = np.ascontiguousarray(nib.load(bold).get_fdata(dtype=np.float32)[mask].T)
        trials = pd.read_csv(timing, sep="\t").groupby("trial_type")
        table = pd.read_csv(motion, sep="\t")
        runs.append(
            Run(
                100 * values / values.mean(axis=0),
                [Condition.of(name, rows.onset, rows.duration) for name, rows in trials],
                repetition_time * np.arange(len(values)),
                {name: table[name].to_numpy() for name in peer.MOTION},
            )
        )
    affine = nib.load(bolds[0]).affine
    return runs, NeighbourGraph.from_mask(mask, 6, nib.affines.voxel_sizes(affine)), mask, affine
