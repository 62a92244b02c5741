"""How the estimates of contrasts that share runs are correlated."""

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import blocks
from bvs_core.noise.pooling import PooledStatistics

_VALUES_PER_BLOCK = 1_000_000


def contrast_correlations(statistics: PooledStatistics, vectors: Floats) -> Floats:
    """The correlation of each pair of contrasts' generalised least squares estimates.

    Parameters
    ----------
    statistics
        Each run is taken at its first node.
    vectors : (n_contrasts, n_conditions)

    Returns
    -------
    (n_pairs, n_voxels) float32
        The pairs are in the order of ``numpy.triu_indices(n_contrasts, 1)``.
    """
    first, second = np.triu_indices(len(vectors), 1)

    def correlations(gram: Floats) -> Floats:
        covariance = vectors @ np.linalg.solve(gram, vectors.T[None])
        sd = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        return (covariance[:, first, second] / (sd[:, first] * sd[:, second])).astype(np.float32)

    if len(statistics.runs) == 1:
        # One run's voxels fall into a few classes that share X'X.
        (run,) = statistics.runs
        in_order = np.argsort(statistics.columns[0])
        return correlations(run.gram[:, in_order[:, None], in_order])[run.classes[0]].T
    size = max(1, _VALUES_PER_BLOCK // max(vectors.shape) ** 2)
    nodes = [0] * len(statistics.runs)
    parts = [
        correlations(statistics.gram(nodes, part)) for part in blocks(statistics.n_voxels, size)
    ]
    return np.concatenate(parts).T
