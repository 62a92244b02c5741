"""How far to discount the evidence of neighbours that share their noise."""

import numpy as np

from bvs_core.calibration.null_maps import NullMaps
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph

MAPS_FOR_TEMPER = 32


def choose_temper(null_maps: NullMaps, graph: NeighbourGraph) -> float:
    """The factor by which to multiply each site's log likelihood.

    A spatial model adds up the evidence of a site and its neighbours as if it were independent.
    The temper is the variance that their summed z would then have, over the variance that it has
    in the null maps. The real map plays no part.

    Parameters
    ----------
    null_maps
    graph
        The neighbours of the same sites.

    Returns
    -------
    temper : float
        1 for independent noise, and less the more that neighbours share.
    """
    if null_maps.n_sites != graph.n_sites:
        raise InputError(
            f"The graph has {graph.n_sites} sites, but the null maps {null_maps.n_sites}."
        )
    z = null_maps.z(slice(MAPS_FOR_TEMPER))
    sums = z + graph.adjacency.astype(np.float32) @ z
    observed = np.square(sums).sum(dtype=float) / z.shape[1]
    independent = graph.n_sites + 2 * np.square(graph.weights).sum()
    return float(independent / max(observed, independent))
