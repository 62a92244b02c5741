"""The sweep, the partition function and the coupling, against enumeration."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy import special, stats

from bvs_core.graph import NeighbourGraph
from bvs_core.ising import kernels
from bvs_core.ising.field import IsingField
from bvs_core.ising.lattice import Lattice
from bvs_core.ising.partition import Partition, sample_path

ISLANDS = np.array([[1, 1, 0, 0, 1], [1, 1, 0, 0, 0], [1, 0, 0, 1, 1], [0, 0, 0, 1, 1]], bool)
# A hub with a ring of five, a tail, a site on its own, and a site that is masked out.
SPOKES = [[0, site] for site in range(1, 6)]
RING = [[site, site % 5 + 1] for site in range(1, 6)]
MESH = NeighbourGraph.from_edges(
    [*SPOKES, *RING, [5, 6], [6, 7], [9, 1], [9, 2]], 10, np.linspace(0.5, 1.4, 14)
).subgraph(np.arange(10) < 9)
GRAPHS = {
    "mesh": MESH,
    "square": NeighbourGraph.from_mask(np.ones((4, 4), bool), 4),
    "anisotropic": NeighbourGraph.from_mask(np.ones((2, 2, 3), bool), 26, (2, 2, 3.5)),
    "islands": NeighbourGraph.from_mask(ISLANDS, 8),
}


def disagreements(graph, states, inactive_outside):
    first, second = graph.edges.T
    inside = (states[..., first] != states[..., second]) @ graph.weights
    degree = graph.adjacency.sum(axis=1)
    outside = np.r_[0, 1.4 - 0.9 / 13, 1.4, np.zeros(6)] if graph is MESH else degree.max() - degree
    return inside + inactive_outside * (states @ outside)


def all_states(graph):
    return np.array(list(itertools.product([0, 1], repeat=graph.n_sites)))


def new_field(lattice, log_odds, coupling):
    odds = log_odds[lattice.order].astype(np.float32)
    field = IsingField(lattice, odds, np.zeros(lattice.n_sites, np.uint8), seed=1)
    field.coupling = coupling
    return field


@pytest.mark.parametrize("inactive_outside", [False, True])
@pytest.mark.parametrize("name", GRAPHS)
def test_path_sampling_matches_the_exact_log_partition(name, inactive_outside):
    graph = GRAPHS[name]
    energies = disagreements(graph, all_states(graph), inactive_outside)
    found = sample_path(Lattice.of(graph, inactive_outside=inactive_outside), 2.0, seed=0)
    couplings = np.linspace(0, 2, len(found.log_partition))[::512]
    exact = special.logsumexp(-np.outer(couplings, energies), axis=1) - np.log(len(energies))
    np.testing.assert_allclose(found.log_partition[::512], exact, atol=0.05)


def test_path_sampling_matches_onsager_through_the_phase_transition():
    lattice = Lattice.of(
        NeighbourGraph.from_mask(np.ones((300, 300), bool), 4), inactive_outside=True
    )
    found = sample_path(lattice, 2.0, seed=0).log_partition[::512] / lattice.n_sites
    k = np.linspace(0, 2, 17)[:, None, None]
    cosines = np.cos(np.pi * (np.arange(200) + 0.5) / 200)
    inner = np.cosh(k) ** 2 - np.sinh(k) * np.add.outer(cosines, cosines)
    np.testing.assert_allclose(found, np.log(inner).mean(axis=(1, 2)) / 2 - k.ravel(), atol=0.006)


@pytest.mark.parametrize("name", GRAPHS)
def test_sweeps_of_all_sites_and_of_a_focus_keep_the_posterior(name):
    graph = GRAPHS[name]
    log_odds = np.random.default_rng(0).normal(0.5, 1.5, graph.n_sites)
    states, lattice = all_states(graph), Lattice.of(graph, inactive_outside=True)
    exact = special.softmax(states @ log_odds - 0.4 * disagreements(graph, states, True)) @ states
    field, total = new_field(lattice, log_odds, 0.4), 0.0
    field.set_focus(np.arange(graph.n_sites) % 3 == 0)
    for _ in range(20_000):
        field.sweep()
        total += field.chance.astype(float)
        field.sweep_focus(2)
    exact = exact[lattice.order]
    np.testing.assert_allclose(total / 20_000, exact, atol=0.012)
    np.testing.assert_allclose(field.focus_total / 40_000, exact[field.focus], atol=0.012)


@given(
    mask=arrays(bool, (4, 5, 3)).filter(np.any),
    neighbours=st.sampled_from([4, 6, 8, 12, 18, 26]),
    inactive_outside=st.booleans(),
)
def test_running_sums_and_lists_of_flips_stay_true(mask, neighbours, inactive_outside):
    graph = NeighbourGraph.from_mask(mask, neighbours, (2, 2.5, 3))
    lattice = Lattice.of(graph, inactive_outside=inactive_outside)
    field = new_field(lattice, np.ones(graph.n_sites), 0.2)
    field.set_focus(np.arange(graph.n_sites) % 2 == 0)
    for step in [field.sweep, lambda: field.sweep_focus(3)] * 3:
        before = field.state.copy()
        np.testing.assert_array_equal(step(), np.flatnonzero(field.state != before))
    expected = disagreements(graph, lattice.to_graph_order(field.state), inactive_outside)
    assert field.disagreement == pytest.approx(expected, abs=0.01)


def test_chances_are_logistic_and_draws_are_independent_across_a_large_lattice():
    graph = NeighbourGraph.from_mask(np.ones((301, 301), bool), 4)
    lattice = Lattice.of(graph)
    log_odds = np.r_[-np.inf, np.inf, np.linspace(-19, 30, graph.n_sites - 2)]
    field = new_field(lattice, log_odds, 0.0)
    field.sweep()
    np.testing.assert_allclose(field.chance, special.expit(field.log_odds), rtol=2e-5)

    field.log_odds[:] = 0
    draws = np.array([(field.sweep(), field.state - 0.5)[1] for _ in range(4)]).ravel()
    covariance = np.fft.irfft(np.abs(np.fft.rfft(draws)) ** 2)
    assert np.abs(covariance[1:] / covariance[0]).max() < 6 / np.sqrt(len(draws))


def test_the_coupling_is_drawn_from_its_conditional():
    couplings = np.linspace(0, 1.5, 4001)
    partition = Partition(50 * (couplings - 2) ** 2, 1.5)
    stream, draws = np.array([3], np.uint64), [0.1]
    for _ in range(8000):
        draws.append(kernels.draw_coupling(draws[-1], 60.0, partition.log_partition, 1.5, stream))
    exact = stats.truncnorm(-14, 1, loc=1.4, scale=0.1)
    assert stats.kstest(draws[10::4], exact.cdf).pvalue > 0.01
