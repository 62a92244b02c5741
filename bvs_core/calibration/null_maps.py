"""Null maps, held as z values in one byte each."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel
from bvs_core.errors import InputError

Z_STEP = 1 / 16
"""Rounding to this step adds 0.03% to the variance of z. One byte then reaches 7.9."""

_LARGEST_CODE = 127
# The table from t to z is even in t / (1 + t / _KNEE), which keeps it fine where most values lie.
_KNEE, _TABLE_SIZE = 8.0, 4096
_LARGEST_Z = 37.0


@dataclass(frozen=True, eq=False)
class NullMaps:
    """Maps of z that have the noise of a real map, and no effect.

    Where there is no effect, the real map's z must be exchangeable with these.

    Parameters
    ----------
    codes : (n_maps, n_sites) int8
        z in steps of 1/16. To bound memory, fill it block by block with :meth:`encode`.
    shaped_by_effects
        Whether a true effect makes these maps smoother where it lies, as it does when whole
        subjects are flipped. Their local smoothness then says nothing of the noise.
    one_sided
        Whether only a positive z speaks for an effect, as for F maps. Negative scores are then 0.
    """

    codes: Ints
    shaped_by_effects: bool = False
    one_sided: bool = False

    def __post_init__(self) -> None:
        if self.codes.ndim != 2 or self.codes.dtype != np.int8 or not self.codes.size:
            raise InputError(
                "Null maps need int8 codes of the shape (n_maps, n_sites), with at least one map. "
                "NullMaps.of makes them from t or z values."
            )

    @classmethod
    def of(cls, t: Floats, dof: float = np.inf) -> "NullMaps":
        """Null maps from t or z values.

        Parameters
        ----------
        t : (n_maps, n_sites)
        dof
            The degrees of freedom. Without them, the values are taken to be z.

        Returns
        -------
        NullMaps
        """
        return cls(cls.encode(t, dof))

    @staticmethod
    def encode(t: Floats, dof: float = np.inf) -> Ints:
        """The codes of some t or z values.

        Parameters
        ----------
        t : array
        dof
            As for :meth:`of`.

        Returns
        -------
        codes : int8 array
            Of the same shape.
        """
        t = np.ascontiguousarray(t, np.float32)
        codes = np.empty(t.shape, np.int8)
        if not _encode(t.reshape(-1), _code_table(float(dof)), codes.reshape(-1)):
            raise InputError("Null maps must be finite. Give 0 where a site has no data.")
        return codes

    @property
    def n_maps(self) -> int:
        """The number of maps."""
        return self.codes.shape[0]

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return self.codes.shape[1]

    def z(self, maps: slice = slice(None)) -> Floats:
        """Some of the maps, with a site's values side by side.

        Parameters
        ----------
        maps
            Those to read. By default, all.

        Returns
        -------
        z : (n_sites, n_chosen) float32
        """
        chosen = np.ascontiguousarray(self.codes[maps])
        z = np.empty(chosen.shape[::-1], np.float32)
        _decode(chosen, z)
        return z


def t_to_z(t: Floats, dof: float) -> Floats:
    """The normal deviates with the same tail probabilities as some t values.

    Parameters
    ----------
    t : array
    dof
        The degrees of freedom, which may be infinite.

    Returns
    -------
    z : array
        Of the same shape. It stops at 37, where the tail probability underflows.
    """
    t = np.asarray(t, float)
    size = -special.ndtri(special.stdtr(dof, -np.abs(t)))
    return np.sign(t) * np.minimum(size, _LARGEST_Z)


@lru_cache(maxsize=64)
def _code_table(dof: float) -> Floats:
    """z, in steps, at even points of the squeezed t. The last two stand for infinity."""
    squeezed = np.arange(_TABLE_SIZE) * _KNEE / _TABLE_SIZE
    z = np.r_[t_to_z(squeezed / (1 - squeezed / _KNEE), dof), _LARGEST_Z, _LARGEST_Z]
    return np.minimum(z / Z_STEP, _LARGEST_CODE).astype(np.float32)


@kernel()
def _encode(t: Floats, table: Floats, codes: Ints) -> bool:
    """Interpolate in the table and round. Return whether all values were finite."""
    for index in range(len(t)):
        size = abs(t[index])
        if not size < np.inf:
            return False
        position = size / (size + np.float32(_KNEE)) * np.float32(_TABLE_SIZE)
        below = np.uint32(position)
        steps = table[below] + (position - np.float32(below)) * (table[below + 1] - table[below])
        codes[index] = np.int8(np.copysign(steps + np.float32(0.5), t[index]))
    return True


@kernel()
def _decode(codes: Ints, z: Floats) -> None:
    for site in range(len(z)):
        for lane in range(len(codes)):
            z[site, lane] = codes[lane, site] * np.float32(Z_STEP)
