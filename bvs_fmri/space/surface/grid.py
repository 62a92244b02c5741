"""The places of a surface image: vertices of the hemispheres, and voxels of deeper structures."""

import hashlib
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.errors import listing
from bvs_fmri.files import limits

CORTEX = {"L": "CORTEX_LEFT", "R": "CORTEX_RIGHT"}
_AFFINE_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Structure:
    """A hemisphere's cortex, or a subcortical structure.

    Attributes
    ----------
    name
        As CIFTI has it, such as "CORTEX_LEFT" or "THALAMUS_RIGHT".
    indices : (n,)
        The vertices that have values, or the voxels as flat indices, in the file's order.
    n_vertices
        Of the whole mesh; 0 for voxels.
    """

    name: str
    indices: Ints
    n_vertices: int = 0

    @property
    def side(self) -> str | None:
        """The hemisphere of a mesh, and None for voxels."""
        sides = {name: side for side, name in CORTEX.items()}
        return sides[self.name] if self.n_vertices else None


@dataclass(frozen=True, eq=False)
class SurfaceGrid:
    """Structures in the file's order, and the volume that their voxels index.

    Grids with the same content are equal, so that what is costly to derive can be cached.
    """

    structures: tuple[Structure, ...]
    shape: tuple[int, ...] = ()
    affine: Floats | None = None

    def __post_init__(self) -> None:
        names = [structure.name for structure in self.structures]
        if not names or len(set(names)) < len(names):
            raise ValueError("it has no structure, or one twice")
        if self.affine is not None and not (
            np.isfinite(self.affine).all() and np.linalg.det(self.affine)
        ):
            raise ValueError("its volume has no usable affine")
        for structure in self.structures:
            size = structure.n_vertices or math.prod(self.shape or [0])
            indices = np.sort(structure.indices)
            fits = len(indices) and indices[0] >= 0 and indices[-1] < size <= limits.GRID_VOXELS
            if not fits or not np.diff(indices).all():
                raise ValueError(f"the indices of {structure.name} are repeated or out of range")
            if structure.n_vertices and structure.name not in CORTEX.values():
                raise ValueError(f"{structure.name} is a surface, which only the cortex may be")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, SurfaceGrid) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.shape, np.asarray(self.affine).tolist())).encode())
        for structure in self.structures:
            digest.update(repr((structure.name, structure.n_vertices)).encode())
            digest.update(structure.indices.astype(np.int64).tobytes())
        return digest.digest()

    @property
    def n_places(self) -> int:
        """The number of vertices and voxels that have values."""
        return sum(len(structure.indices) for structure in self.structures)

    @property
    def n_vertices(self) -> dict[str, int]:
        """The size of each hemisphere's mesh."""
        return {s.side: s.n_vertices for s in self.structures if s.side}

    @property
    def has_voxels(self) -> bool:
        """Whether there is a subcortical structure."""
        return any(structure.side is None for structure in self.structures)

    def spans(self) -> Iterator[tuple[Structure, slice]]:
        """Each structure with its places."""
        start = 0
        for structure in self.structures:
            yield structure, slice(start, start + len(structure.indices))
            start += len(structure.indices)

    def voxels(self, structure: Structure) -> Ints:
        """(n, 3) the indices of a subcortical structure's voxels."""
        return np.column_stack(np.unravel_index(structure.indices, self.shape))

    def mismatch(self, other: "SurfaceGrid") -> str:
        """Why places cannot be matched between two grids, to follow "have different"."""
        for side, count in self.n_vertices.items():
            if other.n_vertices.get(side, count) != count:
                return f"densities, {other.n_vertices[side]:,} and {count:,} vertices a hemisphere"
        if self.affine is not None and other.affine is not None:
            aligned = np.allclose(self.affine, other.affine, rtol=0, atol=_AFFINE_TOLERANCE)
            if self.shape != other.shape or not aligned:
                return "grids of subcortical voxels"
        return ""

    def difference(self, other: "SurfaceGrid") -> str:
        """What differs between two grids, to follow "have different". Empty if nothing does."""
        if mismatch := self.mismatch(other):
            return mismatch
        names, other_names = ([s.name for s in grid.structures] for grid in (self, other))
        if names != other_names:
            unshared = sorted(set(names) ^ set(other_names))
            return f"structures ({listing(unshared)})" if unshared else "orders of structures"
        for own, others in zip(self.structures, other.structures, strict=True):
            if own.side != others.side or not np.array_equal(own.indices, others.indices):
                return f"vertices or voxels in {own.name}"
        return ""

    def places_of(self, other: "SurfaceGrid") -> Ints:
        """(other.n_places,) the place of this grid at each of another's, or -1.

        A voxel is the same place whichever structure it is counted to.
        """
        if self == other:
            return np.arange(self.n_places)
        own, wanted = self._keys(), other._keys()
        order = np.argsort(own)
        found = order[np.searchsorted(own, wanted, sorter=order).clip(max=len(own) - 1)]
        return np.where(own[found] == wanted, found, -1)

    def _keys(self) -> Ints:
        offsets = {"L": 0, "R": limits.GRID_VOXELS, None: 2 * limits.GRID_VOXELS}
        return np.concatenate([s.indices + offsets[s.side] for s in self.structures])

    def stored(self) -> dict[str, Any]:
        """The grid as JSON. Indices are runs of consecutive ones, as their start and length."""
        structures = []
        for structure in self.structures:
            indices = structure.indices
            starts = np.flatnonzero(np.diff(indices, prepend=-2) != 1)
            runs = {"Starts": indices[starts], "Lengths": np.diff(starts, append=len(indices))}
            structures.append({"Name": structure.name, "Vertices": structure.n_vertices, **runs})
        return {"Structures": structures, "Shape": self.shape, "Affine": self.affine}

    @classmethod
    def restore(cls, metadata: Mapping[str, Any]) -> "SurfaceGrid":
        """The inverse of :meth:`stored`."""
        structures = []
        for stored in metadata["Structures"]:
            starts, lengths = (np.array(stored[key], np.int64) for key in ("Starts", "Lengths"))
            if lengths.sum() > limits.MASK_VOXELS:
                raise ValueError("a structure is too large")
            shifts = np.repeat(starts - (np.cumsum(lengths) - lengths), lengths)
            indices = np.arange(len(shifts)) + shifts
            structures.append(Structure(str(stored["Name"]), indices, int(stored["Vertices"])))
        affine = None if metadata["Affine"] is None else np.array(metadata["Affine"], dtype=float)
        return cls(tuple(structures), tuple(metadata["Shape"]), affine)
