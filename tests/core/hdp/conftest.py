"""Summaries made straight from estimates, for testing the group fit without time series."""

import numpy as np
import pytest

from bvs_core.graph import NeighbourGraph
from bvs_core.hdp import SubjectSummary
from bvs_core.hdp.curves import N_KNOTS, LikelihoodCurves


def _student_summary(estimate, error, dof=100):
    estimate, error = np.broadcast_arrays(np.ravel(estimate), np.ravel(error))
    t = np.linspace(-6, 6, N_KNOTS)
    arrays = estimate - 6 * error, error * (t[1] - t[0]), np.tile(1 + t**2 / dof, (len(error), 1))
    curves = LikelihoodCurves(*(a.astype(np.float32) for a in arrays), float(dof))
    delay, memory, variance = (
        np.tile(np.float32(pair), (len(error), 1)) for pair in ([6, 5], [0.6, 0.4], [2, 1])
    )
    return SubjectSummary(np.ones(len(error), dtype=bool), curves, delay, memory, variance, (2, 10))


@pytest.fixture(scope="session")
def student_summary():
    """A summary whose curves are single Student kernels."""
    return _student_summary


@pytest.fixture(scope="session")
def noisy_group():
    """Summaries and graphs for (subject, row, column) true effects, seen through noise."""

    def make(effects, error=0.25, seed=0):
        noise = np.random.default_rng(seed).standard_t(100, effects.shape)
        graph = NeighbourGraph.from_mask(np.ones(effects.shape[1:], dtype=bool))
        return [_student_summary(e, error) for e in effects + error * noise], [graph] * len(effects)

    return make
