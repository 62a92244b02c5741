"""A deterministic score of adaptive smoothing, and its error rates from null maps.

Chains are too slow to run on hundreds of null maps, so decisions rest on a short EM fit of the
edge-preserving prior to the map of z. The weights' expectations are those of equation 8, and the
effects' conditional means those of equation 5, so each step lowers::

    sum_i (z_i - m_i)**2 / 2 + nu / 2 * sum_ij c_ij * log(1 + (m_i - m_j)**2 / (nu * tau^2))

where c holds the graph's weights. The fit is in z, because in percent signal change the noisiest
sites break away from their neighbours and fill the tails of every null map. nu and tau^2 are fixed,
so nothing is learned from the real map.

The score is m, or 0 where m is small. An activation can leak into its inactive neighbours, which
null maps alone do not show. The pull across a large jump all but vanishes, the pull across a small
one seldom lifts a site to the smallest score, and the calibration counts the leak that remains.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints
from bvs_core.calibration import Calibration, NullMaps, calibrate, choose_temper, t_to_z
from bvs_core.compute import Progress, kernel, no_progress
from bvs_core.errors import InputError
from bvs_core.estimates import ContrastEstimate
from bvs_core.gmrf.checks import checked_estimate
from bvs_core.graph import NeighbourGraph

NU = 1.0
ROUGHNESS = 0.5
SWEEPS = 8
SMALLEST_SCORE = 1.5
# The graph's weights are scaled to this sum at the median site, as in a volume of cubic voxels.
# Other grids and meshes are then smoothed about as much.
TOTAL_WEIGHT = 6.0
# Clusters form above the score that this share of a null map's sites pass, or above the smallest
# score if that is higher.
CLUSTER_FORMING_SHARE = 0.005
_CLUSTER_FORMING_MAPS = 16
# The posterior variance allows for the bias of smoothing as well as for noise, and so has room for
# about this many times the variance of independent noise. Only the rest is tempered away, since
# more would flatten weak activations.
_ROOM_FOR_SHARED_NOISE = 2.0


@dataclass(frozen=True, eq=False)
class SmoothingScore:
    """The scorer of one graph.

    Attributes
    ----------
    order : (n_sites,)
        The sites, colour by colour.
    starts, neighbours, coupling
        The rows of the sparse matrix c.
    """

    order: Ints
    starts: Ints
    neighbours: Ints
    coupling: Floats

    @classmethod
    def of(cls, graph: NeighbourGraph) -> "SmoothingScore":
        """Lay a graph out. Indices are unsigned, which spares numba a check on each."""
        adjacency = graph.adjacency
        totals = adjacency.sum(axis=1)
        scale = TOTAL_WEIGHT / np.median(totals[totals > 0]) if totals.any() else 1.0
        return cls(
            order=np.argsort(graph.colours, kind="stable").astype(np.uint32),
            starts=adjacency.indptr.astype(np.uint32),
            neighbours=adjacency.indices.astype(np.uint32),
            coupling=(scale * adjacency.data).astype(np.float32),
        )

    def __call__(self, z: Floats) -> Floats:
        """The (n_sites, n_maps) float32 scores of maps of z."""
        scores = self.smooth(z)
        scores *= np.abs(scores) >= SMALLEST_SCORE
        return scores

    def smooth(self, z: Floats) -> Floats:
        """The (n_sites, n_maps) float32 fits m to maps of z, each made on its own."""
        z = np.ascontiguousarray(z, np.float32)
        smoothed = z.copy()
        for _ in range(SWEEPS):
            _sweep(smoothed, z, self.order, self.starts, self.neighbours, self.coupling)
        return smoothed


@kernel(fastmath={"contract", "nsz"})
def _sweep(
    smoothed: Floats, z: Floats, order: Ints, starts: Ints, neighbours: Ints, coupling: Floats
) -> None:
    """At each site, take its edges' expected weights and then its conditional mean."""
    n_maps = z.shape[1]
    pull, total = np.empty(n_maps, np.float32), np.empty(n_maps, np.float32)
    for site in order:
        for lane in range(n_maps):
            pull[lane], total[lane] = z[site, lane], 1
        for entry in range(starts[site], starts[site + 1]):
            other, strength = neighbours[entry], coupling[entry] * np.float32(NU)
            for lane in range(n_maps):
                jump = smoothed[site, lane] - smoothed[other, lane]
                weight = strength / (np.float32(NU * ROUGHNESS) + jump * jump)
                pull[lane] += weight * smoothed[other, lane]
                total[lane] += weight
        for lane in range(n_maps):
            smoothed[site, lane] = pull[lane] / total[lane]


@checked()
def calibrate_gmrf(
    estimate: ContrastEstimate,
    graph: NeighbourGraph,
    null_maps: NullMaps,
    *,
    effect_size: float = 0.0,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> Calibration:
    """The error rates that :func:`fit_gmrf` decides by, without running its chains.

    Parameters
    ----------
    estimate
        One contrast's unsmoothed estimate.
    graph
        The neighbours of the same sites.
    null_maps
        Maps with that contrast's noise and no effect.
    effect_size
        A discovery is false unless its effect is beyond this size, in the estimate's units.
    n_threads, progress
        The threads that score null maps, and a function that is told how far they are.

    Returns
    -------
    Calibration
        Each site's score and q, and each cluster's family-wise p. Its temper is that of the chains;
        the score uses none.
    """
    estimate = checked_estimate(estimate, graph)
    if not 0 <= effect_size < np.inf:
        raise InputError(f"effect_size must be finite and at least 0, not {effect_size:g}.")
    temper = min(1.0, _ROOM_FOR_SHARED_NOISE * choose_temper(null_maps, graph))
    scorer = SmoothingScore.of(graph)
    null_scores = np.abs(scorer(null_maps.z(slice(_CLUSTER_FORMING_MAPS))))
    rare_score = float(np.quantile(null_scores, 1 - CLUSTER_FORMING_SHARE))
    z, score = _z_and_score_beyond(effect_size, estimate, scorer)
    return calibrate(
        z,
        null_maps,
        graph,
        scorer,
        score=score,
        count_leak=True,
        temper=temper,
        cluster_threshold=max(rare_score, SMALLEST_SCORE),
        n_threads=n_threads,
        progress=progress,
    )


def _z_and_score_beyond(
    size: float, estimate: ContrastEstimate, scorer: SmoothingScore
) -> tuple[Floats, Floats]:
    """(n_sites,) z and score of an effect above ``size``, or of one below ``-size``.

    The hardest false discovery to avoid is an effect of exactly that size. Its z about the size is
    a null map, so the null maps need no shift.
    """
    shifted = np.column_stack([_z_about(estimate, size), _z_about(estimate, -size)])
    above, below = scorer(shifted).T
    score = np.maximum(above, 0) + np.minimum(below, 0)
    return np.where(score > 0, shifted[:, 0], shifted[:, 1]), score


def _z_about(estimate: ContrastEstimate, value: float) -> Floats:
    """(n_sites,) z for the hypothesis that the effect equals ``value``."""
    error = np.maximum(np.sqrt(estimate.variance), np.finfo(np.float32).tiny)
    return t_to_z((estimate.effect - value) / error, estimate.dof)
