"""How far to discount the evidence of neighbours that share their noise."""

import numpy as np

from bvs_core.arguments import checked
from bvs_core.calibration.null_maps import Z_STEP, NullMaps
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph

# Maps differ as wholes, so many maps at some sites give a steadier temper than the reverse.
MAPS_FOR_TEMPER, _MOST_SITES = 256, 4000
# Below this variance of z, a correction would add more Monte Carlo error than it removes bias.
_TOLERATED_VARIANCE = 1.2


@checked()
def choose_temper(null_maps: NullMaps, graph: NeighbourGraph) -> float:
    """The factor by which to multiply each site's log likelihood.

    A spatial model adds up the evidence of a site and its neighbours as if it were independent.
    The temper is the variance that their summed z would then have, over the variance that it has
    in the null maps, each scaled to a variance of 1. It is lower still where the noise model fits
    so badly that z has a variance above 1.2. The real map plays no part.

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
    sites = np.linspace(0, graph.n_sites - 1, min(graph.n_sites, _MOST_SITES)).round().astype(int)
    rows = graph.adjacency[sites].astype(np.float32)
    independent = 1 + np.square(rows.data).sum(dtype=float) / len(sites)
    needed, codes = np.unique(rows.indices), null_maps.codes[:MAPS_FOR_TEMPER]
    own = codes[:, sites].T.astype(np.float32)
    sums = own + rows[:, needed] @ codes[:, needed].T.astype(np.float32)
    plain, summed = (np.square(each).mean(axis=0, dtype=float) for each in (own, sums))
    if not plain.any():
        raise InputError("The null maps are zero everywhere, so they show nothing of the noise.")
    sharing = np.mean(summed[plain > 0] / plain[plain > 0]) / independent
    excess = max(plain.mean() * Z_STEP**2 / _TOLERATED_VARIANCE, 1.0)
    return float(1 / max(sharing * excess, 1.0))
