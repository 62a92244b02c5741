"""Space as a neighbour graph: all that the samplers know of geometry."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError

__all__ = ["NeighbourGraph"]

# Largest squared step, in voxels, between neighbours.
_VOLUME_REACH = {6: 1, 18: 2, 26: 3}
_SLICE_REACH = {4: 1, 8: 2, 12: 4}
NEIGHBOURHOODS = (*_VOLUME_REACH, *_SLICE_REACH)
DEFAULT_NEIGHBOURS = 6


@checked(edges="edges _", weights="edges", colours="sites")
@dataclass(frozen=True, eq=False)
class NeighbourGraph:
    """An undirected, weighted graph over sites. See :meth:`from_mask` and :meth:`from_edges`.

    Without ``nearest`` and ``outside`` it is taken for a piece of a regular grid, whose nearest
    neighbours weigh 1 and whose sites all have the same neighbourhood.

    Parameters
    ----------
    edges : (n_edges, 2) int32
        Each pair of neighbours once, lower index first.
    weights : (n_edges,)
        On a grid, reciprocal distance, scaled so that the nearest neighbours weigh 1.
    colours : (n_sites,) int
        Neighbours never share a colour, so all sites of one colour can be updated at once.
    nearest : (n_edges,) bool, optional
        Which edges join nearest neighbours. Read it through :attr:`nearest_edges`.
    outside : (n_sites,), optional
        The weight to neighbours outside the graph. Read it through :attr:`outside_weights`.
    neighbourhoods : tuple of int, optional
        The values of ``neighbours`` for which :meth:`from_mask` gives this graph, if known.
    """

    edges: Ints
    weights: Floats
    colours: Ints
    nearest: Bools | None = None
    outside: Floats | None = None
    neighbourhoods: tuple[int, ...] | None = None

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

    @property
    def nearest_edges(self) -> Ints:
        """(n, 2) the pairs of nearest neighbours, between which smoothness is measured."""
        return self.edges[self.weights > 0.99 if self.nearest is None else self.nearest]

    @property
    def outside_weights(self) -> Floats:
        """(n_sites,) the weight of each site's neighbours that lie outside the graph."""
        if self.outside is not None:
            return self.outside
        inside = self._weight_at_sites(self.weights)
        return inside.max(initial=0) - inside

    @checked()
    def subgraph(self, keep: Bools) -> "NeighbourGraph":
        """The graph over some of the sites. The others become neighbours outside it.

        Parameters
        ----------
        keep : (n_sites,) bool

        Returns
        -------
        NeighbourGraph
        """
        if keep.shape != (self.n_sites,):
            raise InputError(f"keep has the shape {keep.shape}. Give {self.n_sites} booleans.")
        renumbered = (np.cumsum(keep) - 1).astype(np.int32)
        inside = keep[self.edges].all(axis=1)
        outside = None
        if self.outside is not None:
            outside = (self.outside + self._weight_at_sites(self.weights * ~inside))[keep]
        return replace(
            self,
            edges=renumbered[self.edges[inside]],
            weights=self.weights[inside],
            colours=self.colours[keep],
            nearest=None if self.nearest is None else self.nearest[inside],
            outside=outside,
        )

    def check_neighbours(self, neighbours: int) -> None:
        """Refuse a number of neighbours that settings ask for and that the graph does not have.

        The default of 6 passes on any graph, since it is what settings hold when nothing is asked.

        Parameters
        ----------
        neighbours : int
        """
        if self.neighbourhoods is None or neighbours in (DEFAULT_NEIGHBOURS, *self.neighbourhoods):
            return
        built = f"with {self.neighbourhoods[0]}" if self.neighbourhoods else "from a list of edges"
        raise InputError(
            f"The settings ask for {neighbours} neighbours, but the graph was built {built}. "
            f"Build it with NeighbourGraph.from_mask(mask, {neighbours}), or leave neighbours out "
            "of the settings."
        )

    def _weight_at_sites(self, edge_weights: Floats) -> Floats:
        totals = np.bincount(self.edges.ravel(), np.repeat(edge_weights, 2), self.n_sites)
        return totals.astype(float)

    @classmethod
    @checked()
    def from_edges(
        cls,
        edges: Ints,
        n_sites: int,
        weights: Floats | None = None,
        *,
        nearest: Bools | None = None,
        outside: Floats | None = None,
    ) -> "NeighbourGraph":
        """The graph of any list of edges, such as a mesh's.

        To mask a mesh, build its whole graph and take a :meth:`subgraph`.

        Parameters
        ----------
        edges : (n_edges, 2) int
            Pairs of sites, in either order. A pair may be repeated, as triangles repeat it.
        n_sites : int
        weights : (n_edges,), optional
            Positive, and near 1 for typical neighbours. The default is 1.
        nearest : (n_edges,) bool, optional
            Which edges join nearest neighbours. The default is all.
        outside : (n_sites,), optional
            The weight of each site's neighbours outside the graph. The default is 0.

        Returns
        -------
        NeighbourGraph

        Examples
        --------
        >>> graph = NeighbourGraph.from_edges([[0, 1], [1, 2], [2, 0], [1, 0], [2, 3]], 4)
        >>> graph.subgraph(np.array([True, True, False, True])).outside_weights.tolist()
        [1.0, 1.0, 1.0]
        """
        pairs = _checked_pairs(edges, n_sites)
        weights = np.ones(len(pairs)) if weights is None else np.asarray(weights, float)
        nearest = np.ones(len(pairs), bool) if nearest is None else np.asarray(nearest, bool)
        outside = np.zeros(n_sites) if outside is None else np.asarray(outside, float)
        if not weights.shape == nearest.shape == (len(pairs),):
            raise InputError(f"weights and nearest need one value for each of {len(pairs)} edges.")
        if not np.all(np.isfinite(weights) & (weights > 0)):
            raise InputError("The weights of edges must be finite and positive.")
        if outside.shape != (n_sites,) or not np.all(np.isfinite(outside) & (outside >= 0)):
            raise InputError(f"outside needs a weight of 0 or more for each of {n_sites} sites.")
        codes = pairs[:, 0] * n_sites + pairs[:, 1]
        _, first, copy_of = np.unique(codes, return_index=True, return_inverse=True)
        original = first[copy_of]
        if not (np.allclose(weights, weights[original]) and np.all(nearest == nearest[original])):
            raise InputError("An edge is listed twice with different values. List it once.")
        pairs = pairs[first].astype(np.int32)
        colours = _greedy_colours(pairs, n_sites)
        return cls(pairs, weights[first], colours, nearest[first], outside, neighbourhoods=())

    @classmethod
    @checked(voxel_size="_")
    def from_mask(
        cls,
        mask: Bools,
        neighbours: int = DEFAULT_NEIGHBOURS,
        voxel_size: Sequence[float] = (1.0, 1.0, 1.0),
    ) -> "NeighbourGraph":
        """The graph of a 2D or 3D mask's voxels, in the order of ``image[mask]``.

        Parameters
        ----------
        mask : 2D or 3D bool
        neighbours : int
            6, 18 or 26 for the volume. 4, 8 and 12 join voxels within a slice alone: along the
            first two axes, or in the plane of a mask that is one voxel thick.
        voxel_size : sequence of float

        Returns
        -------
        NeighbourGraph
        """
        if neighbours not in NEIGHBOURHOODS:
            raise InputError(f"neighbours must be one of {NEIGHBOURHOODS}, not {neighbours}.")
        if not 1 <= mask.ndim <= 3:
            raise InputError(f"mask has the shape {mask.shape}. Give a 2D or 3D array.")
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
        if not np.all(np.isfinite(lengths) & (lengths > 0)):
            raise InputError(f"voxel_size is {size.tolist()}. Give positive sizes.")
        for step, length in zip(steps, lengths, strict=True):
            other = index.ravel()[flat + step @ index.strides // index.itemsize]
            present = other >= 0
            edges.append(np.column_stack([sites[present], other[present]]))
            weights.append(np.full(present.sum(), lengths.min() / length))
        colours = _lattice_colours(np.array(position), steps)
        # In a single slice, several numbers of neighbours give the same graph.
        alike = [n for n in NEIGHBOURHOODS if np.array_equal(_forward_steps(n, thick), steps)]
        names = tuple(dict.fromkeys([neighbours, *alike]))
        return cls(np.concatenate(edges), np.concatenate(weights), colours, neighbourhoods=names)


def _checked_pairs(edges: Ints, n_sites: int) -> Ints:
    """(n_edges, 2) int64 with the lower index first."""
    pairs = np.asarray(edges) if np.size(edges) else np.empty((0, 2), int)
    if pairs.shape[1:] != (2,) or pairs.dtype.kind not in "iu":
        raise InputError("Edges must be whole numbers in the shape (n_edges, 2).")
    if not np.all((pairs >= 0) & (pairs < n_sites)) or np.any(pairs[:, 0] == pairs[:, 1]):
        raise InputError(f"Each edge must join two different sites from 0 to {n_sites - 1}.")
    return np.sort(pairs.astype(np.int64), axis=1)


def _greedy_colours(edges: Ints, n_sites: int) -> Ints:
    """Give each site in turn the lowest colour that none of its earlier neighbours has."""
    earlier: list[list[int]] = [[] for _ in range(n_sites)]
    for lower, higher in zip(*edges.T.tolist(), strict=True):
        earlier[higher].append(lower)
    colours: list[int] = []
    for neighbours in earlier:
        taken, colour = {colours[site] for site in neighbours}, 0
        while colour in taken:
            colour += 1
        colours.append(colour)
    return np.array(colours, np.int64)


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


def typical_degree(graph: NeighbourGraph) -> float:
    """The weight of the median site's neighbours, with those outside the graph."""
    return float(np.median(graph.adjacency.sum(axis=1) + graph.outside_weights))
