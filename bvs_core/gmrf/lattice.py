"""A neighbour graph, laid out for the sampler's loops."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import neighbour_table

# Kernels are compiled for each width of table. Sparser graphs are padded to this width, which is
# that of a volume, so that they share its kernels.
_SMALLEST_WIDTH = 6


class Tables(NamedTuple):
    """A graph as kernels read it. Indices are unsigned, which spares numba a check on each.

    Attributes
    ----------
    edges : (n_edges, 2)
    length : (n_edges,)
        The reciprocal of the graph's weight.
    neighbours, edge_ids : (n_sites, width)
        Each site's neighbours, and the edges that lead there. Spare slots hold the site itself
        and edge ``n_edges``, whose weight is always 0, so sites may differ in their degree.
    order : (n_sites,)
        The sites, colour by colour, so that no update has to wait for the one before it.
    slots
        A tuple of ``width`` zeros. numba knows a tuple's length, and so unrolls loops over it.
    """

    edges: Ints
    length: Floats
    neighbours: Ints
    edge_ids: Ints
    order: Ints
    slots: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class GMRFLattice:
    """A graph's tables, with its connected components and colours.

    Attributes
    ----------
    tables
    component : (n_sites,)
        The connected component that each site belongs to.
    anchor : (n_sites,)
        The first site of that component.
    colours
        The sites of each colour.
    n_components
    """

    tables: Tables
    component: Ints
    anchor: Ints
    colours: list[Ints]
    n_components: int

    @property
    def rank(self) -> int:
        """The rank of the precision matrix K, and the number of edges in a spanning forest."""
        return len(self.component) - self.n_components

    @classmethod
    def of(cls, graph: NeighbourGraph) -> "GMRFLattice":
        """Lay a graph out."""
        from scipy.sparse.csgraph import connected_components

        n_components, component = connected_components(graph.adjacency, directed=False)
        _, first_sites = np.unique(component, return_index=True)
        tables = _tables(graph)
        colour_starts = np.flatnonzero(np.diff(graph.colours[tables.order])) + 1
        return cls(
            tables=tables,
            component=component.astype(np.intp),
            anchor=first_sites[component],
            colours=np.split(tables.order, colour_starts),
            n_components=int(n_components),
        )


def _tables(graph: NeighbourGraph) -> Tables:
    neighbours, edge_ids = neighbour_table(graph.edges, graph.n_sites, _SMALLEST_WIDTH)
    return Tables(
        edges=np.ascontiguousarray(graph.edges, dtype=np.uint32),
        length=(1 / graph.weights).astype(np.float32),
        neighbours=neighbours,
        edge_ids=edge_ids,
        order=np.argsort(graph.colours, kind="stable").astype(np.uint32),
        slots=(0,) * neighbours.shape[1],
    )
