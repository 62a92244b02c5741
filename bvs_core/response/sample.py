"""The voxels that a response is learned from, and what each run keeps of them."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.design.hrf import named_response
from bvs_core.design.matrix import RunDesign
from bvs_core.design.shape import ResponseShape
from bvs_core.graph import NeighbourGraph
from bvs_core.noise.auto import NoiseModel, choose_model
from bvs_core.noise.regression import Regression, repetition_time
from bvs_core.noise.whittle import BandPowers

AR1_GRID = np.outer(np.sin(0.18 * np.arange(-3, 8)), [1, 0, 0])
"""A voxel's own noise coefficients: AR(1), from -0.5 to 0.95."""

_EDGE_LAYERS = 2
_LEAST_INSIDE = 0.25
_FEWEST_VOXELS, _MOST_VOXELS, _MOST_VALUES = 4096, 16384, 25_000_000


def sampled_voxels(graph: NeighbourGraph, n_volumes: int) -> Ints:
    """Voxels spread evenly over the mask less its two outer layers, for runs of this total length.

    A head that moves with the task, as in speech, changes the signal at once wherever the image
    has an edge. That would pass for a very early response. A mask that is too thin to lose a layer
    keeps it.
    """
    inside, edge = np.ones(graph.n_sites, bool), graph.outside_weights > 1e-6
    for _ in range(_EDGE_LAYERS):
        if np.mean(~edge) < _LEAST_INSIDE:
            break
        inside, edge = ~edge, edge | (graph.adjacency @ edge > 0)
    voxels = np.flatnonzero(inside)
    count = min(len(voxels), np.clip(_MOST_VALUES // n_volumes, _FEWEST_VOXELS, _MOST_VOXELS))
    return voxels[np.linspace(0, len(voxels) - 1, count).astype(int)]


@dataclass(frozen=True, eq=False)
class RunSample:
    """One run at the sampled voxels, and its noise.

    Attributes
    ----------
    design
        Without derivatives of the response, which would absorb what is to be learned.
    series : (n_volumes, n_voxels) float32
        Centred. It is 0 at volumes that are left out, and in voxels that are not finite.
    noise
        Holds the autoregression that the voxels share.
    """

    design: RunDesign
    regression: Regression
    series: Floats
    noise: NoiseModel

    @classmethod
    def of(cls, series: Floats, design: RunDesign) -> "RunSample":
        """From the (n_volumes, n_voxels) series of the sampled voxels."""
        design = design.without_derivatives().with_shape(ResponseShape())
        regression = Regression.of(design)
        kept = series[design.kept]
        kept[:, ~np.isfinite(kept).all(axis=0)] = 0
        kept = kept - kept[0]  # Unlike the mean, this leaves a constant voxel exactly 0.
        series = np.zeros(series.shape, np.float32)
        series[design.kept] = kept - kept.mean(axis=0)
        model = choose_model(series, regression, repetition_time(design), "ar1-shared")
        return cls(design, regression, series, model)

    def narrowed(self, voxels: Ints, shape: ResponseShape) -> "RunSample":
        """Some of the voxels, whose noise is now what a response of this shape leaves."""
        design = self.design.with_shape(shape)
        return RunSample(design, Regression.of(design), self.series.take(voxels, 1), self.noise)

    def deviance(self) -> Floats:
        """(n_voxels, n_coefficients) of each voxel's noise, at each row of ``AR1_GRID``."""
        assert self.noise.pilot is not None
        bands = BandPowers(self.regression, self.noise.pilot)
        return bands.deviance(self.series, AR1_GRID, self.noise.shared)

    def task(self, shape: ResponseShape, names: list[str]) -> Floats:
        """(n_kept, n_names) the task columns under a shape, and 0 for conditions that it lacks."""
        design, placed = self.design, np.zeros((len(self.regression.basis), len(names)))
        columns = design.task_with(shape.apply(named_response(design.hrf)))
        placed[:, [names.index(name) for name in design.names]] = columns[design.kept]
        return placed
