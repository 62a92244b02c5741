"""F maps as maps of z, so that they are calibrated as t maps are.

An F value becomes the normal deviate with the same upper tail. Without an effect that is standard
normal, and only its positive values speak for an effect.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.null_maps import NullMaps, t_to_z
from bvs_core.compute import blocks, thread_map
from bvs_core.estimates import Estimate
from bvs_core.noise.f_contrast import PooledRows
from bvs_core.noise.null_f import NullF
from bvs_core.seeds import derive_seed

# An F of 0, as in a voxel without data, would otherwise have an infinite z.
_SMALLEST_Z, _LARGEST_Z = -4.0, 37.0
# The table of codes is even in log F, up to this either way.
_REACH, _STEPS_PER_UNIT = 20, 512
_VALUES_PER_BLOCK = 200_000


def f_to_z(f: Floats, rank: int, dof: float) -> Floats:
    """The normal deviates with the same upper tails as F values of this rank and dof."""
    return np.clip(-special.ndtri(special.fdtrc(rank, dof, f)), _SMALLEST_Z, _LARGEST_Z)


def z_of(estimate: Estimate) -> Floats:
    """The z of an estimate of any rank."""
    if estimate.signed:
        return t_to_z(estimate.statistic, estimate.dof)
    return f_to_z(estimate.statistic, estimate.rank, estimate.dof)


def encode_f(f: Floats, rank: int, dof: float) -> Ints:
    """The int8 codes of :class:`NullMaps` for an array of F values."""
    position = (np.log(np.maximum(f, np.finfo(np.float32).tiny)) + _REACH) * _STEPS_PER_UNIT
    return _code_table(rank, float(dof)).take(np.rint(position).astype(np.intp), mode="clip")


def subject_null_f_maps(
    contrast: PooledRows, n_maps: int, *, seed: int, n_threads: int = 1
) -> NullMaps:
    """Maps of z that have the noise of an F contrast's map, and no effect."""
    pooled = contrast.statistics
    null = NullF(contrast, n_maps, derive_seed(seed, "null maps"))
    codes = np.empty((n_maps, pooled.n_voxels), np.int8)

    def fill(voxels: slice) -> None:
        codes[:, voxels] = encode_f(null.f(voxels), null.rank, pooled.dof - len(pooled.names)).T

    size = max(1, _VALUES_PER_BLOCK // (null.rank * n_maps))
    thread_map(fill, blocks(pooled.n_voxels, size), n_threads)
    return NullMaps(codes, one_sided=True)


@lru_cache(maxsize=64)
def _code_table(rank: int, dof: float) -> Ints:
    log_f = np.arange(2 * _REACH * _STEPS_PER_UNIT + 1) / _STEPS_PER_UNIT - _REACH
    return NullMaps.encode(f_to_z(np.exp(log_f), rank, dof))
