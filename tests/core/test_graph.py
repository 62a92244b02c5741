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


@given(st.lists(st.lists(st.integers(0, 7), min_size=2, max_size=2, unique=True), max_size=40))
def test_a_list_of_edges_is_coloured_properly_and_a_cut_edge_leads_outside(pairs):
    graph, dense = NeighbourGraph.from_edges(pairs, 8), np.zeros((8, 8))
    for first, second in pairs:
        dense[first, second] = dense[second, first] = 1
    np.testing.assert_array_equal(graph.adjacency.toarray(), dense)
    assert (graph.colours[graph.edges[:, 0]] != graph.colours[graph.edges[:, 1]]).all()
    assert not graph.outside_weights.any()
    part = graph.subgraph(np.arange(8) < 7).subgraph(np.arange(7) < 5)
    np.testing.assert_array_equal(part.outside_weights, dense[:5, 5:].sum(axis=1))


def test_nearest_neighbours_are_a_grids_closest_and_any_edge_of_a_mesh():
    grid = NeighbourGraph.from_mask(np.ones((2, 2, 2), bool), 26, (2, 2, 3))
    assert len(grid.nearest_edges) == 8
    edges, weights = [[2, 1], [0, 1], [2, 3]], [0.4, 0.7, 1.0]
    assert len(NeighbourGraph.from_edges(edges, 4, weights).nearest_edges) == 3
    marked = NeighbourGraph.from_edges(edges, 4, weights, nearest=[True, False, False])
    assert marked.subgraph(np.arange(4) > 0).nearest_edges.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"edges": [[0, 1, 2]]}, "shape"),
        ({"edges": [[0, 3]]}, "from 0 to 2"),
        ({"edges": [[1, 1]]}, "different sites"),
        ({"edges": [[0, 1]], "weights": [1, 1]}, "each of 1 edges"),
        ({"edges": [[0, 1]], "weights": [np.inf]}, "finite and positive"),
        ({"edges": [[0, 1], [1, 0]], "weights": [1, 2]}, "listed twice"),
        ({"edges": [[0, 1]], "outside": [0, -1, 0]}, "0 or more"),
    ],
)
def test_a_bad_list_of_edges_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        NeighbourGraph.from_edges(n_sites=3, **arguments)


def test_a_number_of_neighbours_is_refused_only_where_it_would_be_another_graph():
    NeighbourGraph.from_mask(np.ones((3, 3), bool), 6).check_neighbours(4)
    volume = NeighbourGraph.from_mask(np.ones((3, 3, 3), bool), 26)
    volume.check_neighbours(6)
    NeighbourGraph(volume.edges, volume.weights, volume.colours).check_neighbours(26)
    with pytest.raises(InputError, match="ask for 18 neighbours, but the graph was built with 26"):
        volume.subgraph(np.arange(27) > 0).check_neighbours(18)
    with pytest.raises(InputError, match="list of edges"):
        NeighbourGraph.from_edges([[0, 1]], 2).check_neighbours(18)
