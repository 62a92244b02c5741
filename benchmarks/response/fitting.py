"""A first level on arrays with the response learned or canonical, and its decisions."""

import nibabel as nib
import numpy as np

from benchmarks.bvs.fitting import N_NULL_MAPS, at_fdr, error_rates
from bvs_core.calibration.subject import subject_null_maps
from bvs_core.graph import NeighbourGraph
from bvs_core.noise import NoiseSettings, pool_runs, prewhiten
from bvs_core.response import learn_response


def learned_designs(series, designs, graph):
    """What the runs show of the response, and their designs under it."""
    learned = learn_response(series, designs, graph)
    return learned, [design.with_shape(learned.shape) for design in designs]


def calibrations(series, designs, graph, vectors, *, seed=0, noise=None, wide_graph=None):
    """The calibration by ``bvs`` of each contrast of pooled runs."""
    runs = zip(series, designs, strict=True)
    pooled = pool_runs([prewhiten(*run, noise, graph=wide_graph) for run in runs])
    return [
        error_rates(
            pooled.contrast(vector),
            graph,
            subject_null_maps(pooled, vector, N_NULL_MAPS, seed=seed),
        )
        for vector in np.atleast_2d(vectors).astype(float)
    ]


def decisions(*arguments, **options):
    """(n_contrasts, n_voxels) signed, at a false discovery rate of 0.05."""
    return np.array([at_fdr(each) for each in calibrations(*arguments, **options)])


def voxel_delays(study):
    """The options of ``calibrations`` that stand for ``--estimate-delay``."""
    graph = study.graph
    if study.mask is not None:
        graph = NeighbourGraph.from_mask(study.mask, 26, nib.affines.voxel_sizes(study.affine))
    return {"noise": NoiseSettings(estimate_delay=True), "wide_graph": graph}


def described(shape):
    return f"{shape.delay:+g} s, {shape.width:g}"
