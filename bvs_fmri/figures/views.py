"""Views of a hemisphere from the side, as pictures of vertex numbers.

A view is worked out once, after which drawing a map is a look-up. nilearn draws every triangle for
each view of each map, which for a report's pictures takes longer than the whole fit.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.space.mesh.mesh import Mesh, face_normals

_VERTICES_PER_INFLATING_STEP, _MOST_INFLATING_STEPS = 300, 400
_VERTICES_PER_BLURRING_STEP = 5_000


@dataclass(frozen=True, eq=False)
class View:
    """(height, width) the vertex at each pixel or -1, and its grey from 0 to 1."""

    vertices: Ints
    grey: Floats


def side_views(mesh: Mesh, height: int, width: int) -> tuple[View, View]:
    """The inflated mesh from the left and from the right, with its sulci darker."""
    points = mesh.inflated
    if points is None:
        steps = min(mesh.n_vertices // _VERTICES_PER_INFLATING_STEP, _MOST_INFLATING_STEPS)
        points = _averaged(mesh, mesh.coordinates, steps)
    used = points[mesh.faces.ravel()]
    low, high = used.min(axis=0), used.max(axis=0)
    scale = 0.94 / max((high - low)[1] / width, (high - low)[2] / height, 1e-9)
    x, y, z = ((points - (low + high) / 2) * scale).T
    light = np.abs(_vertex_normals(mesh, points)[:, 0])
    grey = (0.45 + 0.55 * light) * np.where(_in_sulcus(mesh), 0.5, 0.72)

    def view(direction: int) -> View:
        pixels = np.column_stack([height / 2 - z, width / 2 + direction * y])
        vertices = _nearest_vertices(pixels, -direction * x, mesh.faces, (height, width))
        return View(vertices, np.where(vertices >= 0, grey[vertices], 0))

    return view(-1), view(1)


def _averaged(mesh: Mesh, values: Floats, steps: int) -> Floats:
    """(n_vertices, n) values after each has been averaged with its neighbours, several times."""
    counts = mesh.adjacency.sum(axis=1)[:, None] + 1
    for _ in range(steps):
        values = (values + mesh.adjacency @ values) / counts
    return values


def _vertex_normals(mesh: Mesh, points: Floats) -> Floats:
    """(n_vertices, 3) unit normals that point outwards, whichever way the triangles wind."""
    of_faces, corners = face_normals(points, mesh.faces), mesh.faces.ravel()
    normals = np.column_stack(
        [np.bincount(corners, np.repeat(along, 3), mesh.n_vertices) for along in of_faces.T]
    )
    if np.sum(normals * (points - points.mean(axis=0))) < 0:
        normals = -normals
    return normals / np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-12)


def _in_sulcus(mesh: Mesh) -> Bools:
    """(n_vertices,) true where the surface is concave."""
    pull = _averaged(mesh, mesh.coordinates, 1) - mesh.coordinates
    outwards = np.sum(pull * _vertex_normals(mesh, mesh.coordinates), axis=1, keepdims=True)
    return _averaged(mesh, outwards, mesh.n_vertices // _VERTICES_PER_BLURRING_STEP)[:, 0] > 0


def _nearest_vertices(pixels: Floats, depth: Floats, faces: Ints, shape: tuple[int, int]) -> Ints:
    """At each pixel, the nearest corner of the foremost triangle, or -1.

    ``pixels`` (n_vertices, 2) holds each vertex's row and column, which lie within the picture.
    """
    corners = pixels[faces.T]
    start = np.ceil(corners.min(axis=0)).astype(int)
    size = np.floor(corners.max(axis=0)).astype(int) - start + 1
    counts = size[:, 0] * size[:, 1]
    face = np.repeat(np.arange(len(faces)), counts)
    in_box = np.arange(len(face)) - np.repeat(np.cumsum(counts) - counts, counts)
    pixel = start[face] + np.column_stack(np.divmod(in_box, size[face, 1]))

    offsets = corners[:, face] - pixel.astype(np.float32)
    second, third = np.roll(offsets, -1, axis=0), np.roll(offsets, -2, axis=0)
    barycentric = second[..., 0] * third[..., 1] - second[..., 1] * third[..., 0]
    covered = (barycentric >= 0).all(axis=0) | (barycentric <= 0).all(axis=0)
    vertex = faces[face[covered], np.abs(barycentric[:, covered]).argmax(axis=0)]
    place = np.ravel_multi_index(tuple(pixel[covered].T), shape)

    nearest = np.full(shape[0] * shape[1], np.inf, depth.dtype)
    np.minimum.at(nearest, place, depth[vertex])
    foremost = depth[vertex] == nearest[place]
    picture = np.full(shape, -1)
    picture.flat[place[foremost]] = vertex[foremost]
    return picture
