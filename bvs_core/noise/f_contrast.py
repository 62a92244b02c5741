"""Generalised least squares for an F contrast, whose rows are tested together."""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import blocks
from bvs_core.design.contrasts import Contrast, row_space
from bvs_core.errors import InputError
from bvs_core.estimates import FEstimate
from bvs_core.noise.pooling import PooledStatistics
from bvs_core.noise.regression import SMALLEST_VARIANCE
from bvs_core.noise.shares import typical_grams

_VALUES_PER_BLOCK = 500_000


@dataclass(frozen=True, eq=False)
class PooledRows:
    """An F contrast on the runs that bear on it.

    Attributes
    ----------
    name
    statistics
    rows : (n_rows, n_conditions)
        As they were written.
    components : (rank, n_conditions)
        Contrasts that span the rows, and whose estimates are uncorrelated in a typical voxel. They
        do not depend on how the rows were written.
    """

    name: str
    statistics: PooledStatistics
    rows: Floats
    components: Floats

    @classmethod
    def of(cls, statistics: PooledStatistics, contrast: Contrast) -> "PooledRows":
        """Bind a contrast to pooled runs."""
        if statistics.runs[0].n_nodes > 1:
            raise integrated_noise_error(contrast)
        contrast.matrix(statistics.names)
        linked = statistics.linked_to(contrast.conditions)
        rows = contrast.matrix(linked.names)
        basis = row_space(rows)
        gram = typical_grams(linked.runs, linked.columns, linked.weights).sum(axis=0)
        rotation = np.linalg.eigh(basis @ np.linalg.solve(gram, basis.T))[1]
        components = rotation.T @ basis
        components[np.abs(components) < 1e-12] = 0
        return cls(contrast.name, linked, rows, components)

    def estimate(self) -> FEstimate:
        """Each voxel's F. As for t, it allows for the error of the runs' estimated weights."""
        pooled, components = self.statistics, self.components
        widening = np.sqrt([pooled.inflation(vector) for vector in components])
        to_rows = self.rows @ components.T
        nodes, n_voxels = [0] * len(pooled.runs), pooled.n_voxels
        explained, rss, size, spread = np.empty((4, n_voxels))
        for voxels in blocks(n_voxels, max(1, _VALUES_PER_BLOCK // len(pooled.names) ** 2)):
            inverse = np.linalg.inv(pooled.gram(nodes, voxels))
            cross, total = pooled.cross_and_total(nodes, voxels)
            fitted = np.einsum("vij,vj->vi", inverse, cross)
            rss[voxels] = total - np.einsum("vi,vi->v", fitted, cross)
            covariance = components @ inverse @ components.T * np.outer(widening, widening)
            effects = fitted @ components.T
            weighted = np.linalg.solve(covariance, effects[..., None])[..., 0]
            explained[voxels] = np.einsum("vi,vi->v", effects, weighted)
            size[voxels] = np.sqrt(np.square(fitted @ self.rows.T).mean(axis=1))
            spread[voxels] = (to_rows @ covariance * to_rows).sum(axis=2).mean(axis=1)
        dof = pooled.dof - len(pooled.names)
        rss = np.maximum(rss, SMALLEST_VARIANCE * dof)
        return FEstimate(np.maximum(explained, 0), rss, size, spread, len(components), dof)


def integrated_noise_error(contrast: Contrast) -> InputError:
    """The refusal of an F contrast under the noise model that is integrated out."""
    return InputError(
        f"The F contrast {contrast.name!r} cannot be fitted with the noise model ar1-bayes. "
        "Choose another NoiseSettings.noise_model."
    )
