"""The chain of replicas against enumeration, on random graphs and at the edges of its range."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

from bvs_core.bvs.evidence import SingleEvidence
from bvs_core.bvs.replicas import ReplicaChain
from bvs_core.bvs.sampler import IsingPrior, SelectionChain, sample
from bvs_core.chains import StoppingRule
from bvs_core.compute import no_progress
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice


def exact_chances(lattice, log_odds, coupling):
    """(n_signs, n_sites) in the lattice's order."""
    signs = (1, -1)[: len(log_odds)]
    states = np.array(list(itertools.product((0, *signs), repeat=lattice.n_sites)))
    steps = np.abs(states[:, :, None] - states[:, lattice.neighbours])
    outside = lattice.degree - lattice.weights.sum(axis=1)
    energy = (steps * lattice.weights).sum(axis=(1, 2)) / 2 + np.abs(states) @ outside
    has_sign = np.array([states == sign for sign in signs])
    evidence = np.where(has_sign, log_odds[:, None], 0).sum(axis=(0, 2))
    return special.softmax(evidence - coupling * energy) @ has_sign


def star():
    """A voxel with all its 6 neighbours, which lie at three distances."""
    mask = np.abs(np.indices((3, 3, 3)) - 1).sum(axis=0) <= 1
    return Lattice.of(NeighbourGraph.from_mask(mask, 6, (2, 2.5, 3)), inactive_outside=True)


def block():
    return Lattice.of(NeighbourGraph.from_mask(np.ones((2, 2, 2), bool), 18))


def lone_voxels():
    return Lattice.of(NeighbourGraph.from_mask(np.eye(3, dtype=bool)[..., None], 6))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    make=st.sampled_from([star, block, lone_voxels]),
    n_signs=st.sampled_from([1, 2]),
    number=st.integers(0, 2),
)
def test_each_signs_chance_matches_enumeration(seed, make, n_signs, number):
    lattice, rng = make(), np.random.default_rng(seed)
    conditionals = rng.normal(0.5, 1.5, (3, n_signs, lattice.n_sites)).astype("f4")
    conditionals[0, 0, 0] = rng.choice([-np.inf, -500, 0, 500])
    coupling = rng.uniform(0, 0.5)
    chain = ReplicaChain(conditionals, lattice, coupling, number, seed)
    chain.burn(20)
    chain.widen_focus(rng.random(lattice.n_sites) < 0.2)
    ppi = chain.advance(3001)[0]
    exact = exact_chances(lattice, conditionals[0], coupling)
    np.testing.assert_allclose(ppi, exact.sum(axis=0), atol=0.02)
    effect = chain.moments[0, 1] / 3001
    np.testing.assert_allclose(effect, (exact * conditionals[1]).sum(axis=0), atol=0.06)


@pytest.mark.parametrize(("pull", "kind"), [(29.9, ReplicaChain), (200, SelectionChain)])
def test_the_strongest_couplings_and_evidence_do_not_overflow(pull, kind):
    lattice = star()
    log_odds = np.array([[1e4] * 6 + [-1e4], [-1e4] * 6 + [1e4]])
    chains, summary = sample(
        SingleEvidence(log_odds, np.ones((2, 7)), np.ones((2, 7))),
        IsingPrior(lattice, np.zeros(7, "f4"), np.array([pull / lattice.degree.max()])),
        StoppingRule(0.01, 12, 16, 16),
        n_chains=2,
        seed=0,
        n_threads=1,
        progress=no_progress,
        stage="",
        tempered=False,
    )
    assert isinstance(chains[0], kind)
    np.testing.assert_allclose(summary.mean, 1, atol=1e-5)
