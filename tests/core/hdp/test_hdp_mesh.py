"""The multi-subject sampler on an irregular mesh, against enumeration."""

import itertools

import numpy as np
from scipy import special, stats

from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import HDPSettings, fit_hdp

FACES = np.array([[0, 1, 2], [0, 2, 3], [0, 3, 4]])
ESTIMATES = np.array([[1.5, 1.0, -0.2, 0.6, 0.9], [0.3, 0.4, 1.3, 1.1, -0.5]])


def test_mcmc_with_two_equally_likely_atoms_matches_enumeration(student_summary):
    sides = np.column_stack([FACES.ravel(), np.roll(FACES, 1, axis=1).ravel()])
    mesh = NeighbourGraph.from_edges(sides, 5)
    prior = {"slab_variance": 2, "min_effect": 0.4, "sparsity": -1, "coupling": 0.3}
    prior |= {"subject_concentration": 1e4, "group_concentration": 1e4}
    chosen = HDPSettings(atoms=2, engine="mcmc", tolerance=1e-4, max_iterations=8000, **prior)
    fit = fit_hdp([student_summary(row, 0.5) for row in ESTIMATES], [mesh] * 2, chosen)

    half = 0.4 + (np.arange(300) + 0.5) * 0.02
    atom, t = np.r_[-half, half], stats.t(100, ESTIMATES.reshape(-1, 1), 0.5)
    subsets = np.array(list(itertools.product([0, 1], repeat=10)))
    of_subset = special.logsumexp(subsets @ (t.logpdf(atom) - t.logpdf(0)) - atom**2 / 4, axis=1)
    states = np.array(list(itertools.product([0, 1, 2], repeat=10)))
    evidence = sum(of_subset[(states == k) @ 2 ** np.arange(9, -1, -1)] for k in (1, 2))
    on = states > 0
    pairs = on.reshape(-1, 2, 5)[:, :, mesh.edges].all(axis=3).sum(axis=(1, 2))
    exact = special.softmax(evidence - (1 + np.log(2)) * on.sum(axis=1) + 0.3 * pairs) @ on
    found = np.concatenate([subject.ppi for subject in fit.subjects])
    np.testing.assert_allclose(found, exact, atol=0.02)
