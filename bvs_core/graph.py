"""Space as a neighbour graph: all that the samplers know of geometry."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError

__all__ = ["NeighbourGraph"]

# Largest squared step, in voxels, between neighbours.
_VOLUME_REACH = {6: 1, 18: 2, 26: 3}
_SLICE_REACH = {4: 1, 8: 2, 12: 4}
NEIGHBOURHOODS = (*_VOLUME_REACH, *_SLICE_REACH)


@dataclass(frozen=True, eq=False)
class NeighbourGraph:
    """An undirected, weighted graph over sites.

    Attributes
    ----------
    edges : (n_edges, 2) int32
        Each pair of neighbours once, lower index first.
    weights : (n_edges,)
        Reciprocal distance, scaled so that the nearest neighbours weigh 1.
    colours : (n_sites,) int
        Neighbours never share a colour, so all sites of one colour can be updated at once.
    """

    edges: Ints
    weights: Floats
    colours: Ints

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return len(self.colours)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """The symmetric (n_sites, n_sites) matrix of weights."""
        both_ways = np.concatenate([self.edges, self.edges[:, ::-1]])
        shape = (self.n_sites, self.n_sites)
        return sparse.csr_array((np.tile(self.weights, 2), tuple(both_ways.T)), shape=shape)

    def subgraph(self, keep: Bools) -> "NeighbourGraph":
        """The graph over the sites where ``keep`` (n_sites,) is true."""
        renumbered = (np.cumsum(keep) - 1).astype(np.int32)
        inside = keep[self.edges].all(axis=1)
        return NeighbourGraph(
            renumbered[self.edges[inside]], self.weights[inside], self.colours[keep]
        )

    @classmethod
    def from_mask(
        cls, mask: Bools, neighbours: int = 6, voxel_size: Sequence[float] = (1.0, 1.0, 1.0)
    ) -> "NeighbourGraph":
        """The graph of a 2D or 3D mask's voxels, in the order of ``image[mask]``.

        ``neighbours`` is 6, 18 or 26 for the volume. 4, 8 and 12 join voxels within a slice
        alone: along the first two axes, or in the plane of a mask that is one voxel thick.
        """
        if neighbours not in NEIGHBOURHOODS:
            raise InputError(f"neighbours must be one of {NEIGHBOURHOODS}, not {neighbours}.")
        mask = np.atleast_3d(np.asarray(mask, dtype=bool))
        size = np.array([*voxel_size, 1.0][:3], dtype=float)
        position = np.nonzero(mask)
        thick = [axis for axis in range(3) if position[axis].size and np.ptp(position[axis])]
        steps = _forward_steps(neighbours, thick)

        index = np.full(np.add(mask.shape, 4), -1, dtype=np.int32)
        sites = np.arange(len(position[0]), dtype=np.int32)
        flat = np.ravel_multi_index(tuple(axis + 2 for axis in position), index.shape)
        index.flat[flat] = sites
        edges, weights = [np.empty((0, 2), np.int32)], [np.empty(0)]
        lengths = np.linalg.norm(steps * size, axis=1)
        for step, length in zip(steps, lengths, strict=True):
            other = index.ravel()[flat + step @ index.strides // index.itemsize]
            present = other >= 0
            edges.append(np.column_stack([sites[present], other[present]]))
            weights.append(np.full(present.sum(), lengths.min() / length))
        colours = _lattice_colours(np.array(position), steps)
        return cls(np.concatenate(edges), np.concatenate(weights), colours)


def _forward_steps(neighbours: int, thick_axes: list[int]) -> Ints:
    """(n_steps, 3) offsets to the neighbours that come later in C order."""
    axes = thick_axes if neighbours in _VOLUME_REACH else thick_axes[:2]
    reach = {**_VOLUME_REACH, **_SLICE_REACH}[neighbours]
    ranges = [range(-2, 3) if axis in axes else [0] for axis in range(3)]
    steps = [
        step
        for step in itertools.product(*ranges)
        if step > (0, 0, 0) and sum(part**2 for part in step) <= reach
    ]
    return np.array(steps, dtype=np.int64).reshape(-1, 3)


def _lattice_colours(position: Ints, steps: Ints) -> Ints:
    """Colour (3, n_sites) positions so that no step joins two sites of one colour."""
    if not len(steps) or np.abs(steps).sum(axis=1).max() == 1:
        return position.sum(axis=0) % 2
    period = int(np.abs(steps).max()) + 1
    code = np.ravel_multi_index(tuple(position % period), (period,) * 3)
    return np.unique(code, return_inverse=True)[1]
