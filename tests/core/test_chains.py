"""Monte Carlo errors and diagnostics, on AR(1) chains whose answers are known."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from bvs_core.chains import StoppingRule, effective_size, run_chains, split_rhat


class Autoregression:
    """Independent stationary AR(1) series with a given mean and standard deviation."""

    def __init__(self, seed, rho=0.6, mean=0.0, sd=1.0, size=400):
        self.rng, self.rho, self.mean, self.sd = np.random.default_rng(seed), rho, mean, sd
        self.last, self.draws = self.rng.normal(size=size), []

    def burn(self, n_iterations):
        self.advance(n_iterations)
        self.draws.clear()

    def advance(self, n_iterations):
        shocks = self.rng.normal(0, np.sqrt(1 - self.rho**2), (n_iterations, len(self.last)))
        series, _ = signal.lfilter([1], [1, -self.rho], shocks, 0, [self.rho * self.last])
        self.last, draws = series[-1], self.mean + self.sd * series
        self.draws.extend(draws)
        return draws.mean(axis=0), (draws**2).mean(axis=0)


@pytest.mark.parametrize("cap", [1280, 1400])
def test_errors_match_the_known_asymptotic_variance(cap):
    summary = run_chains([Autoregression(i) for i in range(3)], StoppingRule(1e-9, 5, 40, cap))
    exact = np.sqrt((1 + 0.6) / (1 - 0.6) / (3 * cap))
    assert np.sqrt(np.mean(summary.mcse**2)) == pytest.approx(exact, rel=0.04)
    assert summary.mean.std() == pytest.approx(exact, rel=0.12)
    assert np.median(summary.variance / summary.mcse**2) == pytest.approx(3 * cap / 4, rel=0.12)


@given(fewest=st.integers(1, 60), cap=st.integers(1, 300))
def test_a_run_stops_exactly_at_the_cap_and_counts_every_draw(fewest, cap):
    chains = [Autoregression(i, size=3) for i in range(2)]
    summary = run_chains(chains, StoppingRule(1e-9, 2, fewest, cap))
    draws = np.concatenate([chain.draws for chain in chains])
    assert summary.convergence.hit_cap
    assert summary.convergence.iterations == len(draws) / 2 == cap
    np.testing.assert_allclose(summary.mean, draws.mean(axis=0))
    np.testing.assert_allclose(summary.variance, draws.var(axis=0))


def test_a_relative_rule_ignores_the_scale_and_threads_change_nothing():
    rule, seen = StoppingRule(0.1, 5, 40, 10_000, relative=True), []
    small = run_chains([Autoregression(i, sd=0.01) for i in range(2)], rule, adapt=seen.append)
    large = run_chains([Autoregression(i, sd=100) for i in range(2)], rule, n_threads=2)
    assert 40 < small.convergence.iterations == large.convergence.iterations < 10_000
    np.testing.assert_allclose(small.mcse * 1e4, large.mcse, rtol=1e-4)
    assert not small.convergence.warnings("fit", "")
    assert seen[-1].max() > 0.1 >= small.convergence.max_mcse


def test_chains_in_different_modes_are_reported():
    chains = [Autoregression(i, mean=3.0 * i, size=5) for i in range(2)]
    convergence = run_chains(chains, StoppingRule(0.05, 5, 40, 500)).convergence
    assert convergence.as_metadata()["ChainsAgree"] is False
    assert "disagree on 5 estimates" in convergence.warnings("fit", "")[1]


@pytest.mark.parametrize(("rho", "apart"), [(0.0, 0.0), (0.9, 0.0), (0.5, 0.3)])
def test_trace_diagnostics_match_arviz(rho, apart, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with warnings.catch_warnings(action="ignore"):
        arviz = pytest.importorskip("arviz")
    chain = Autoregression(0, rho, apart * np.arange(4), size=4)
    chain.advance(1001)
    trace = np.array(chain.draws).T
    assert split_rhat(trace) == pytest.approx(arviz.rhat(trace, method="split"), rel=1e-9)
    assert effective_size(trace) == pytest.approx(arviz.ess(trace, method="mean"), rel=0.03)
