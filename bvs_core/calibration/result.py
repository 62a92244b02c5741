"""What the comparison of a map with its null maps gives."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints


@checked(gaps=True)
@dataclass(frozen=True, eq=False)
class Calibration:
    """The error rates of one map.

    Attributes
    ----------
    score : (n_sites,) float32
        The method's score. Its size is the evidence, and its sign the direction of the effect.
    q : (n_sites,) float32
        The smallest false discovery rate at which the site is active.
    clusters : (n_sites,) int32
        Connected sites of one sign that pass the cluster-forming score, numbered from 1 by falling
        mass. Other sites are 0.
    cluster_p_fwe : (n_clusters,)
        The family-wise p of cluster 1, 2, and so on.
    n_null_maps
    temper
        The factor on the evidence, at most 1.
    null_sd
        The standard deviation of z in the null maps. It is near 1 if the noise model fits.
    levels : (n_levels,)
        Rising sizes of the score.
    real_counts, null_counts, null_counts_95 : (n_levels,)
        The sites that reach each level: in the real map, on average in a null map, and at the 95th
        percentile of the null maps.
    leak_counts : (n_levels,), optional
        The inactive sites that the discoveries lift to each level, where q counts them.
    """

    score: Floats
    q: Floats
    clusters: Ints
    cluster_p_fwe: Floats
    n_null_maps: int
    temper: float
    null_sd: float
    levels: Floats
    real_counts: Ints
    null_counts: Floats
    null_counts_95: Floats
    leak_counts: Floats | None = None

    @property
    def p_fwe(self) -> Floats:
        """(n_sites,) the family-wise p of each site's cluster, and 1 outside the clusters."""
        return np.r_[1.0, self.cluster_p_fwe][self.clusters]

    @property
    def smallest_rate(self) -> float:
        """The smallest error rate that this many null maps can show."""
        return 1 / (self.n_null_maps + 1)
