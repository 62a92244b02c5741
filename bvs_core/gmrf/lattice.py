"""A neighbour graph, laid out for the sampler's loops."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.graph import NeighbourGraph

# Kernels are compiled for each width of table, so slices and thin masks use a volume's.
_FACES = 6


@dataclass(frozen=True, eq=False)
class Lattice:
    """Tables of fixed width. Indices are unsigned, which spares numba a check on each.

    Attributes
    ----------
    edges : (n_edges, 2)
    length : (n_edges,)
        The distance between an edge's ends, 1 for the nearest neighbours.
    neighbours, edge_ids : (n_sites, width)
        Each site's neighbours, and the edges that lead there. Spare slots hold the site itself
        and edge ``n_edges``, whose weight is always 0.
    component : (n_sites,)
        The connected piece that each site belongs to.
    anchor : (n_sites,)
        The first site of that piece.
    order : (n_sites,)
        The sites, colour by colour, so that no update has to wait for the one before it.
    colours
        ``order``, cut into the sites of each colour.
    """

    edges: Ints
    length: Floats
    neighbours: Ints
    edge_ids: Ints
    component: Ints
    anchor: Ints
    order: Ints
    colours: list[Ints]
    n_components: int

    @property
    def slots(self) -> tuple[int, ...]:
        """As long as the tables are wide. numba knows a tuple's length, and unrolls the loop."""
        return (0,) * self.neighbours.shape[1]

    @property
    def rank(self) -> int:
        """The rank of the precision matrix K, and the number of edges in a spanning forest."""
        return len(self.component) - self.n_components

    @classmethod
    def of(cls, graph: NeighbourGraph) -> "Lattice":
        """Lay a graph out."""
        from scipy.sparse.csgraph import connected_components

        n_sites, n_edges = graph.n_sites, len(graph.edges)
        source, target = graph.edges.ravel(), graph.edges[:, ::-1].ravel()
        order = np.argsort(source, kind="stable")
        degree = np.bincount(source, minlength=n_sites)
        row = source[order]
        slot = np.arange(2 * n_edges) - (np.cumsum(degree) - degree)[row]

        width = max(_FACES, int(degree.max()))
        neighbours = np.repeat(np.arange(n_sites, dtype=np.uint32)[:, None], width, axis=1)
        edge_ids = np.full((n_sites, width), n_edges, dtype=np.uint32)
        neighbours[row, slot] = target[order]
        edge_ids[row, slot] = order // 2
        n_components, component = connected_components(graph.adjacency, directed=False)
        by_colour = np.argsort(graph.colours, kind="stable").astype(np.uint32)
        return cls(
            np.ascontiguousarray(graph.edges, dtype=np.uint32),
            (1 / graph.weights).astype(np.float32),
            neighbours,
            edge_ids,
            component.astype(np.intp),
            np.unique(component, return_index=True)[1][component],
            by_colour,
            np.split(by_colour, np.flatnonzero(np.diff(graph.colours[by_colour])) + 1),
            int(n_components),
        )
