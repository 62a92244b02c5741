import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial.distance import pdist, squareform

from bvs_core import InputError
from bvs_core.graph import NEIGHBOURHOODS, NeighbourGraph


@pytest.mark.parametrize("neighbours", NEIGHBOURHOODS)
def test_an_inner_voxel_has_the_stated_number_of_neighbours(neighbours):
    graph = NeighbourGraph.from_mask(np.ones((5, 5, 5), bool), neighbours)
    assert np.diff(graph.adjacency.indptr).max() == neighbours


@given(arrays(bool, (4, 3, 3)), st.sampled_from([(6, 1), (18, 2), (26, 3)]))
def test_edges_match_brute_force_and_never_join_one_colour(mask, neighbourhood):
    neighbours, reach = neighbourhood
    mask[0, 0, 0] = mask[-1, -1, -1] = True
    size = np.array([2.0, 2.0, 5.0])
    position = np.argwhere(mask)
    steps = squareform(pdist(position, "sqeuclidean"))
    distance = squareform(pdist(position * size)) + np.eye(len(position))
    graph = NeighbourGraph.from_mask(mask, neighbours, size)
    expected = np.where((steps > 0) & (steps <= reach), 2 / distance, 0)
    np.testing.assert_allclose(graph.adjacency.toarray(), expected)
    assert (graph.colours[graph.edges[:, 0]] != graph.colours[graph.edges[:, 1]]).all()


@pytest.mark.parametrize("shape", [(5, 5), (5, 5, 1), (5, 1, 5), (1, 5, 5)])
def test_a_slice_in_any_plane_has_its_neighbours_in_that_plane(shape):
    assert len(NeighbourGraph.from_mask(np.ones(shape, bool), 4).edges) == 40


def test_a_subgraph_is_the_graph_of_the_smaller_mask():
    mask = np.random.default_rng(0).random((5, 5, 5)) < 0.6
    part = NeighbourGraph.from_mask(np.ones_like(mask)).subgraph(mask.ravel())
    assert (part.adjacency != NeighbourGraph.from_mask(mask).adjacency).nnz == 0


def test_an_unknown_neighbourhood_is_refused():
    with pytest.raises(InputError, match="6, 18, 26"):
        NeighbourGraph.from_mask(np.ones((2, 2), bool), 5)
