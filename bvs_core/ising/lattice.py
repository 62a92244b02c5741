"""A neighbour graph laid out for fast sweeps."""

from dataclasses import dataclass, replace

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel
from bvs_core.graph import NeighbourGraph, typical_degree

# Sums of such weights are exact in float32, so a running sum never drifts.
_WEIGHT_STEP = 2.0**-16


@dataclass(frozen=True, eq=False)
class Lattice:
    """Sites sorted by colour, and a table of their neighbours.

    The prior is proportional to ``exp(-coupling * disagreement)``, where the disagreement is the
    weight of all pairs of neighbours that differ. This is the paper's form, up to a constant.

    Attributes
    ----------
    order : (n_sites,)
        The graph's index of each site.
    bounds : (n_colours + 1,)
        Where each colour starts.
    neighbours, weights : (n_sites, most_neighbours) uint32 and float32
        Short rows are filled with the site itself, at weight 0.
    degree : (n_sites,) float32
        The weight of a site's neighbours, with any outside the graph, which are always off.
    """

    order: Ints
    bounds: Ints
    neighbours: Ints
    weights: Floats
    degree: Floats

    @classmethod
    def of(cls, graph: NeighbourGraph, *, inactive_outside: bool = False) -> "Lattice":
        """Lay a graph out. With ``inactive_outside``, neighbours outside it add to the degree."""
        graph = replace(graph, weights=_rounded(graph.weights))
        order = np.argsort(graph.colours, kind="stable")
        place = np.empty(graph.n_sites, np.int32)
        place[order] = np.arange(graph.n_sites)
        neighbours, edge_ids = neighbour_table(place[graph.edges], graph.n_sites)
        weights = np.append(graph.weights, 0).astype(np.float32)[edge_ids]
        degree = weights @ np.ones(weights.shape[1], np.float32)
        if inactive_outside:
            degree += _rounded(graph.outside_weights[order])
        return cls(
            order, np.r_[0, np.cumsum(np.bincount(graph.colours))], neighbours, weights, degree
        )

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return len(self.order)

    @property
    def rows(self) -> tuple[Ints, Floats]:
        """The table of neighbours as the kernels take it."""
        return self.neighbours, self.weights

    @property
    def critical_coupling(self) -> float:
        """:func:`critical_coupling` of the largest degree."""
        return critical_coupling(float(self.degree.max()))

    def to_graph_order(self, values: Floats) -> Floats:
        """Reorder the last axis from the lattice's order to the graph's."""
        reordered = np.empty_like(values)
        reordered[..., self.order] = values
        return reordered


def critical_coupling(degree: float) -> float:
    """Bethe's approximation, which lies 10 to 30% below where the prior starts to order."""
    degree = max(degree, 3.0)
    return float(np.log(degree / (degree - 2)))


def default_coupling(graph: NeighbourGraph, temper: float) -> float:
    """The signed model's coupling: 0.89 for 6 neighbours at a temper of 1, and 0.62 at 0.25.

    The coupling's excess over the critical one is the cost of a cluster's surface. A temper of w
    makes 1 / w voxels count as one, and the face of such a block has ``w**(-2 / 3)`` voxels. So
    this keeps the cost of a surface the same however finely the data were resampled. A coupling
    that is learned from strongly tempered evidence can instead rise until nothing is active.
    """
    return 1.1 * critical_coupling(typical_degree(graph)) * (1 + temper ** (2 / 3))


def neighbour_table(edges: Ints, n_sites: int, least_width: int = 0) -> tuple[Ints, Ints]:
    """Each site's neighbours, and the edges that lead there. Both are (n_sites, width) uint32.

    Spare slots hold the site itself and edge ``n_edges``.
    """
    width = np.bincount(edges.ravel()).max(initial=least_width)
    neighbours = np.repeat(np.arange(n_sites, dtype=np.uint32)[:, None], width, axis=1)
    edge_ids = np.full(neighbours.shape, len(edges), np.uint32)
    _fill_rows(np.array(edges, np.int32, order="C"), neighbours, edge_ids)
    return neighbours, edge_ids


def _rounded(weights: Floats) -> Floats:
    return np.rint(weights / _WEIGHT_STEP) * _WEIGHT_STEP


@kernel()
def _fill_rows(edges: Ints, neighbours: Ints, edge_ids: Ints) -> None:
    filled = np.zeros(len(neighbours), np.int64)
    for edge in range(len(edges)):
        for end in range(2):
            site = edges[edge, end]
            neighbours[site, filled[site]] = edges[edge, 1 - end]
            edge_ids[site, filled[site]] = edge
            filled[site] += 1
