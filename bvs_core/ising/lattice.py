"""A neighbour graph laid out for fast sweeps."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from bvs_core.arrays import Floats, Ints
from bvs_core.graph import NeighbourGraph

# Sums of such weights are exact in float32, so a running sum never drifts.
_WEIGHT_STEP = 2.0**-16


@dataclass(frozen=True, eq=False)
class Lattice:
    """Sites sorted by colour, and their neighbours as compressed rows.

    The prior is proportional to ``exp(-coupling * disagreement)``, where the disagreement is the
    weight of all pairs of neighbours that differ. This is the paper's form, up to a constant.

    Attributes
    ----------
    order : (n_sites,)
        The graph's index of each site.
    bounds : (n_colours + 1,)
        Where each colour starts.
    starts, neighbours, weights
        The rows of the symmetric matrix of weights.
    degree : (n_sites,) float32
        The weight of a site's neighbours, with any outside the graph, which are always off.
    """

    order: Ints
    bounds: Ints
    starts: Ints
    neighbours: Ints
    weights: Floats
    degree: Floats

    @classmethod
    def of(cls, graph: NeighbourGraph, *, inactive_outside: bool = False) -> "Lattice":
        """Lay a graph out. With ``inactive_outside``, all sites get the largest degree."""
        order = np.argsort(graph.colours, kind="stable")
        place = np.empty(graph.n_sites, np.int32)
        place[order] = np.arange(graph.n_sites)
        first, second = place[graph.edges.T]
        weights = (np.rint(graph.weights / _WEIGHT_STEP) * _WEIGHT_STEP).astype(np.float32)
        matrix = sparse.csr_array(
            (np.tile(weights, 2), (np.r_[first, second], np.r_[second, first])),
            shape=(graph.n_sites, graph.n_sites),
        )
        degree = matrix @ np.ones(graph.n_sites, np.float32)
        if inactive_outside:
            degree[:] = degree.max()
        return cls(
            order,
            np.r_[0, np.cumsum(np.bincount(graph.colours))],
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data,
            degree,
        )

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return len(self.order)

    @property
    def rows(self) -> tuple[Ints, Ints, Floats]:
        """The matrix of weights as the kernels take it."""
        return self.starts, self.neighbours, self.weights

    @property
    def critical_coupling(self) -> float:
        """Bethe's approximation, which lies 10 to 30% below where the prior starts to order."""
        degree = max(float(self.degree.max()), 3.0)
        return float(np.log(degree / (degree - 2)))

    def to_graph_order(self, values: Floats) -> Floats:
        """Reorder the last axis from the lattice's order to the graph's."""
        reordered = np.empty_like(values)
        reordered[..., self.order] = values
        return reordered
