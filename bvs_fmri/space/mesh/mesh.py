"""One hemisphere's triangle mesh."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy import sparse

from bvs_core.arrays import Floats, Ints
from bvs_core.errors import InputError
from bvs_fmri.space.mesh.gifti_file import GiftiHeader, load_gifti, write_gifti

_POINTS, _TRIANGLES = "NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE"
# Versions of one mesh may split a few squares along the other diagonal.
_SHARED_EDGES = 0.9


@dataclass(frozen=True, eq=False)
class Mesh:
    """A hemisphere's vertices where they lie in the brain, and its triangles.

    Attributes
    ----------
    coordinates : (n_vertices, 3) float32
        In millimetres.
    faces : (n_faces, 3) int32
    source
        Its file, or the name of a standard mesh.
    inflated : (n_vertices, 3), optional
        Where to draw the vertices.
    """

    coordinates: Floats
    faces: Ints
    source: str
    inflated: Floats | None = None
    extension = ".surf.gii"

    def __post_init__(self) -> None:
        points, faces = self.coordinates, self.faces
        if not (
            points.shape[1:] == faces.shape[1:] == (3,)
            and np.isfinite(points).all()
            and faces.dtype.kind in "iu"
            and len(faces)
            and 0 <= faces.min() <= faces.max() < len(points)
            and (self.inflated is None or self.inflated.shape == points.shape)
        ):
            raise InputError(
                f"{self.source} is not a sound mesh: its triangles must join vertices that it has, "
                "at finite positions. Copy or make it again."
            )

    @classmethod
    def read(cls, path: Path | str) -> "Mesh":
        """Read a GIFTI surface."""
        if not {_POINTS, _TRIANGLES} <= set(GiftiHeader.read(path).intents):
            raise InputError(f"{path} holds no vertices and triangles. Give a .surf.gii file.")
        image = load_gifti(path)
        points, faces = (image.get_arrays_from_intent(kind)[0] for kind in (_POINTS, _TRIANGLES))
        return cls(points.data.astype(np.float32), faces.data.astype(np.int32), str(path))

    def write(self, path: Path, side: str, *, inflated: bool = False) -> Path:
        """Write the mesh, or its inflated form, as a GIFTI surface."""
        coordinates = self.inflated if inflated else self.coordinates
        kind = {"GeometricType": "Inflated" if inflated else "Anatomical"}
        points = nib.gifti.GiftiDataArray(np.float32(coordinates), _POINTS, meta=kind)
        triangles = nib.gifti.GiftiDataArray(np.int32(self.faces), _TRIANGLES)
        triangles.coordsys = None
        return write_gifti(path, side, [points, triangles], {})

    @property
    def n_vertices(self) -> int:
        """The number of vertices."""
        return len(self.coordinates)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        """(n_vertices, n_vertices) 1 where two vertices share a triangle."""
        first, second = self.faces.ravel(), np.roll(self.faces, 1, axis=1).ravel()
        shape = (self.n_vertices, self.n_vertices)
        sides = sparse.csr_array((np.float32(first != second), (first, second)), shape=shape)
        return ((sides + sides.T) > 0).astype(np.float32)

    @property
    def edges(self) -> Ints:
        """(n_edges, 2) each pair of neighbours once."""
        return np.column_stack(sparse.triu(self.adjacency).coords)

    @cached_property
    def areas(self) -> Floats:
        """(n_vertices,) a third of each vertex's triangles, in square millimetres."""
        thirds = np.linalg.norm(face_normals(self.coordinates, self.faces), axis=1) / 6
        return np.bincount(self.faces.ravel(), np.repeat(thirds, 3), self.n_vertices).astype(float)

    def joins_like(self, other: "Mesh") -> bool:
        """Whether another mesh numbers and joins its vertices as this one does."""
        if self.n_vertices != other.n_vertices:
            return False
        shared = self.adjacency.multiply(other.adjacency).sum()
        return bool(shared >= _SHARED_EDGES * min(self.adjacency.nnz, other.adjacency.nnz))


def face_normals(coordinates: Floats, faces: Ints) -> Floats:
    """(n_faces, 3) each triangle's normal, whose length is twice its area."""
    first, second, third = coordinates[faces.T]
    return np.cross(second - first, third - first)
