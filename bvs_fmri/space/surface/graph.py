"""The neighbours among a surface image's places. No edge leaves its structure."""

from dataclasses import replace
from functools import lru_cache

import nibabel as nib
import numpy as np
from scipy import sparse

from bvs_core.graph import NeighbourGraph
from bvs_fmri.space.mesh.mesh import Mesh
from bvs_fmri.space.surface.grid import Structure, SurfaceGrid

_SECOND_RING_WEIGHT = 0.55


@lru_cache(maxsize=2)
def whole_graph(grid: SurfaceGrid, meshes: tuple[Mesh, ...]) -> NeighbourGraph:
    """The graph of all places. ``meshes`` are those of the grid's hemispheres, in its order.

    Neighbours on a mesh weigh the same. Its edges vary in length with the folds, and weights of
    reciprocal length would couple most strongly the vertices that share most of their noise.
    """
    of_side = dict(zip(grid.n_vertices, meshes, strict=True))
    graphs, edges = [], []
    for structure, places in grid.spans():
        if structure.side:
            mesh = of_side[structure.side]
            graph = NeighbourGraph.from_edges(mesh.edges, mesh.n_vertices)
            graph = graph.subgraph(np.isin(np.arange(mesh.n_vertices), structure.indices))
        else:
            graph = _voxel_graph(grid, structure)
        # Both graphs number their sites by rising index, and a file may list them in any order.
        place_of_site = np.argsort(structure.indices)
        site_of_place = np.argsort(place_of_site)
        edges.append(np.sort(place_of_site[graph.edges], axis=1) + places.start)
        outside = graph.outside_weights[site_of_place]
        graphs.append(replace(graph, colours=graph.colours[site_of_place], outside=outside))
    weights = np.concatenate([graph.weights for graph in graphs])
    return NeighbourGraph(
        edges=np.concatenate(edges).astype(np.int32),
        weights=weights,
        colours=np.concatenate([graph.colours for graph in graphs]),
        nearest=weights > 0.99,
        outside=np.concatenate([graph.outside_weights for graph in graphs]),
        neighbourhoods=(),
    )


def with_second_ring(graph: NeighbourGraph) -> NeighbourGraph:
    """A graph that also joins the neighbours of neighbours, by the reciprocal of their distance."""
    first = graph.adjacency
    second = ((first @ first) > 0) * _SECOND_RING_WEIGHT
    both = sparse.triu(first.maximum(second), k=1)
    edges = np.column_stack(both.coords)
    return NeighbourGraph.from_edges(edges, graph.n_sites, both.data, nearest=both.data > 0.99)


def _voxel_graph(grid: SurfaceGrid, structure: Structure) -> NeighbourGraph:
    voxels = grid.voxels(structure)
    voxels -= voxels.min(axis=0)
    mask = np.zeros(voxels.max(axis=0) + 1, dtype=bool)
    mask[tuple(voxels.T)] = True
    return NeighbourGraph.from_mask(mask, voxel_size=nib.affines.voxel_sizes(grid.affine).tolist())
