"""A subject's estimates, and their null maps from the residuals of the subject's own runs."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Floats
from bvs_core.calibration.f_maps import subject_null_f_maps
from bvs_core.calibration.null_maps import NullMaps
from bvs_core.compute import blocks, thread_map
from bvs_core.design import Contrast
from bvs_core.errors import InputError
from bvs_core.estimates import Estimate
from bvs_core.noise.f_contrast import PooledRows
from bvs_core.noise.null import NullContrast
from bvs_core.noise.pooling import PooledStatistics
from bvs_core.seeds import DEFAULT_SEED, derive_seed

__all__ = ["subject_null_maps"]

_VOXELS_PER_BLOCK = 512


def estimate_contrasts(
    statistics: PooledStatistics, contrasts: Sequence[Contrast]
) -> list[Estimate]:
    """The estimate of each contrast, of any rank, able to make its null maps."""
    vectors = [c.vector(statistics.names) for c in contrasts if not c.is_f]
    signed = zip(statistics.contrasts(vectors), vectors, strict=True)

    def estimate(contrast: Contrast) -> Estimate:
        found: Estimate
        if contrast.is_f:
            rows = PooledRows.of(statistics, contrast)
            found, source = rows.estimate(), partial(subject_null_f_maps, rows)
        else:
            found, vector = next(signed)
            source = partial(subject_null_maps, statistics, vector)
        n_volumes = statistics.linked_to(contrast.conditions).n_volumes
        return replace(found, n_observations=n_volumes, null_source=source)

    return list(map(estimate, contrasts))


@checked()
def subject_null_maps(
    statistics: PooledStatistics,
    vector: Floats,
    n_maps: int,
    *,
    seed: int = DEFAULT_SEED,
    n_threads: int = 1,
) -> NullMaps:
    """Maps of z that have the noise of a contrast's map, and no effect.

    Each is the map of a random regressor with a spectrum like the contrast's, drawn anew for each
    run and tested against the residuals.

    Parameters
    ----------
    statistics
        The pooled runs. They must have ``has_residuals``, as those of ``prewhiten`` do.
    vector : (n_conditions,)
        The contrast's weights, in the order of ``statistics.names``.
    n_maps
        The number of maps. Asking for more leaves the first ones as they were.
    seed
        With the contrast's data, it determines the maps.
    n_threads
        The result does not depend on it.

    Returns
    -------
    NullMaps
        Where there is no effect, they are exchangeable with the z of ``statistics.contrast``.
    """
    if n_maps < 1:
        raise InputError(f"The number of null maps must be at least 1, not {n_maps}.")
    contrast = NullContrast(statistics, vector, n_maps, derive_seed(seed, "null maps"))
    codes = np.empty((n_maps, statistics.n_voxels), np.int8)

    def fill(voxels: slice) -> None:
        codes[:, voxels] = NullMaps.encode(contrast.t(voxels).T, contrast.dof).T

    thread_map(fill, blocks(statistics.n_voxels, _VOXELS_PER_BLOCK), n_threads)
    return NullMaps(codes)
