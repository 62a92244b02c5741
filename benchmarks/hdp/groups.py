"""Groups of subjects with real noise, and their fit with default settings.

No task runs of several people in one space were at hand. So each subject is another box of the
localizer run, resampled to 2 mm and mirrored at random, under a null design of its own.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import ndimage

from benchmarks import null_data
from bvs_core.bvs import BVSSettings
from bvs_core.bvs.model import SpatialModel
from bvs_core.calibration import NullMaps
from bvs_core.compute import no_progress
from bvs_core.decisions import DEFAULT_FDR, DecisionRule
from bvs_core.design import Contrast
from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import fit_hdp, summarise_subject
from bvs_core.hdp.rates import PAPER_RULE
from bvs_core.seeds import random_stream

BOX = (32, 40, 18)
GRAPH = NeighbourGraph.from_mask(np.ones(BOX, dtype=bool))
PLANTED = Contrast("planted", {"planted": 1.0})
FIRST_SEED = 2000
"""Lower seeds served to develop the model."""


@cache
def _corners():
    """(n, 3) the first corners of the boxes that lie wholly in the brain."""
    inside = ndimage.minimum_filter(null_data.null_run("resampled").mask, BOX, mode="constant")
    return np.argwhere(inside) - np.array(BOX) // 2


def real_subject(seed):
    """A box of real noise, as (n_volumes, n_voxels), and its design: blocks at even seeds."""
    run, random = null_data.null_run("resampled"), random_stream(seed, "box")
    columns = np.cumsum(run.mask).reshape(run.mask.shape) - 1
    box = columns[
        tuple(slice(at, at + n) for at, n in zip(random.choice(_corners()), BOX, strict=True))
    ]
    box = np.flip(box, tuple(np.flatnonzero(random.random(3) < 0.5)))
    return run.series[:, box.ravel()], null_data.null_design(run, seed)


def balls(seed, count=5, moved_by=0.0, subject=0):
    """(n_voxels,) bool: balls of radius 2 to 4 voxels.

    Each subject's centres are moved along each axis with a standard deviation of ``moved_by``.
    """
    random = random_stream(seed, "balls")
    centres, radii = random.uniform(4, np.array(BOX) - 5, (count, 3)), random.uniform(2, 4, count)
    centres += random_stream(seed, "moved", subject).normal(0, moved_by, centres.shape)
    positions = np.indices(BOX).reshape(3, -1).T
    return (np.linalg.norm(positions[:, None] - centres, axis=2) <= radii).any(axis=1)


def with_effect(series, design, effect):
    """The series with a response added whose peak is (n_voxels,) ``effect`` percent."""
    return series + np.float32(design.task / design.task.max() * effect)


def summarise(series, design, seed, **chosen):
    """One run's summary, with its null maps in memory, so that several fits can share them."""
    (summary,) = summarise_subject([series], [design], [PLANTED], seed=seed, **chosen)
    if summary.z_map is None:
        return summary
    null_maps = NullMaps(summary.z_map.null_maps.codes)
    return replace(summary, z_map=replace(summary.z_map, null_maps=null_maps))


def fit_group(summaries, graph=GRAPH, **chosen):
    """The fit, and (n_subjects, n_voxels) bool: what is active under the default rule."""
    fit = fit_hdp(summaries, [graph] * len(summaries), **chosen)
    rules = (DecisionRule() if s.calibration else PAPER_RULE for s in fit.subjects)
    pairs = zip(rules, fit.subjects, strict=True)
    return fit, np.array([rule.decide(s.ppi, s.effect, s.calibration) != 0 for rule, s in pairs])


def bvs_alone(summary, graph=GRAPH):
    """(n_voxels,) bool: what ``bvs`` finds in this subject by default.

    Its decision rests on z and the null maps alone, so its chains need not run.
    """
    z_map, settings = summary.z_map, BVSSettings().resolved(calibrated=True)
    model = SpatialModel(graph, graph.n_sites, settings, None, 0, 1, no_progress)
    return model.calibrate(z_map.z, NullMaps(z_map.null_maps.codes), z_map.error).q <= DEFAULT_FDR
