"""Null maps, held as z values in one byte each."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from bvs_core.arguments import checked
from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel
from bvs_core.errors import InputError

Z_STEP = 1 / 16
"""Rounding to this step adds 0.03% to the variance of z. One byte then reaches 7.9."""

_LARGEST_CODE = 127
# The table from t to z is even in t / (1 + t / _KNEE), which keeps it fine where most values lie.
_KNEE, _TABLE_NODES, _TABLE_STEPS = 8.0, 4096, 2**15
_LARGEST_Z = 37.0


@checked()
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
    @checked(t="maps sites")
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
        if not np.isfinite(t).all():
            raise InputError("Null maps must be finite. Give 0 where a site has no data.")
        _encode(t.reshape(-1), _code_table(float(dof)), codes.reshape(-1))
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


@checked()
def t_to_z(t: Floats, dof: float | Floats) -> Floats:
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
def _code_table(dof: float) -> Ints:
    """The codes of even steps of the squeezed t, from minus infinity to infinity."""
    nodes = np.linspace(0, _KNEE, _TABLE_NODES, endpoint=False)
    z = np.r_[t_to_z(nodes / (1 - nodes / _KNEE), dof), _LARGEST_Z]
    z = np.interp(np.linspace(0, _KNEE, _TABLE_STEPS + 1), np.r_[nodes, _KNEE], z)
    codes = np.rint(np.minimum(z / Z_STEP, _LARGEST_CODE)).astype(np.int8)
    return np.r_[-codes[:0:-1], codes]


@kernel()
def _encode(t: Floats, table: Ints, codes: Ints) -> None:
    """Look finite values up. The two loops are apart so that the first runs as vectors."""
    places, middle = np.empty(1024, np.int32), np.float32(_TABLE_STEPS + 0.5)
    for start in range(0, len(t), len(places)):
        values, found = t[start : start + len(places)], codes[start : start + len(places)]
        for index in range(len(values)):
            squeezed = values[index] / (abs(values[index]) + np.float32(_KNEE))
            places[index] = np.int32(middle + squeezed * np.float32(_TABLE_STEPS))
        for index in range(len(values)):
            found[index] = table[np.uint32(places[index])]


@kernel()
def _decode(codes: Ints, z: Floats) -> None:
    for site in range(len(z)):
        for lane in range(len(codes)):
            z[site, lane] = codes[lane, site] * np.float32(Z_STEP)
