"""The Ising prior's normalising constant, by path sampling (Lee et al., section 2.2, step 3).

The derivative of log Z in the coupling is minus the expected disagreement. That is measured on a
grid and integrated. It depends on the lattice alone, so all contrasts share it.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Floats
from bvs_core.compute import thread_map
from bvs_core.ising import kernels
from bvs_core.ising.lattice import Lattice
from bvs_core.seeds import derive_seed

_TABLE_SIZE = 8193
# Site updates at each coupling. A large lattice averages over itself and needs few sweeps.
_UPDATES = 400_000
_FEWEST_SWEEPS, _MOST_SWEEPS = 2, 4000
# In units of Bethe's critical coupling: where the disagreement falls fast and chains are slow.
_CRITICAL_BAND = (0.9, 1.4)
_CRITICAL_EFFORT = 3


@dataclass(frozen=True, eq=False)
class Partition:
    """``log_partition`` is log Z(theta) - log Z(0) at even steps from 0 to ``upper``."""

    log_partition: Floats
    upper: float


def sample_path(
    lattice: Lattice, upper: float, *, seed: int, n_threads: int = 1, n_signs: int = 1
) -> Partition:
    """Estimate log Z without an external field, for couplings up to ``upper``.

    ``n_signs`` is 2 for the prior of :class:`~.field.SignedField`.
    """
    scale = lattice.critical_coupling
    nodes = scale * np.r_[0:0.9:10j, 0.94:1.5:0.04, 1.5 * 1.08 ** np.arange(200)]
    nodes = nodes[: np.searchsorted(nodes, upper) + 1]
    # The ordered side is walked from all off, so that no domain walls form and linger.
    n_disordered = np.count_nonzero(nodes < scale)
    walks = nodes[:n_disordered], nodes[n_disordered:][::-1]
    disordered, ordered = thread_map(
        lambda side: _walk(lattice, n_signs, walks[side], derive_seed(seed, "path", side)),
        (0, 1),
        n_threads,
    )
    log_mean = np.log(np.maximum(np.r_[disordered, ordered[::-1]], 1e-300))
    grid = np.linspace(0, upper, _TABLE_SIZE)
    mean = np.exp(np.interp(grid, nodes, log_mean))
    return Partition(-np.r_[0, np.cumsum(mean[1:] + mean[:-1])] * grid[1] / 2, upper)


def _walk(lattice: Lattice, n_signs: int, couplings: Floats, seed: int) -> list[float]:
    """The expected disagreement at each coupling in turn, each starting where the last ended."""
    states = np.zeros((n_signs, lattice.n_sites), np.uint8)
    pulls = np.tile(-lattice.degree, (n_signs, 1))
    field = lattice.rows, lattice.bounds, lattice.degree, states, pulls
    stream = np.array([seed], np.uint64)
    usual = int(np.clip(_UPDATES // lattice.n_sites, _FEWEST_SWEEPS, _MOST_SWEEPS))
    low, high = np.multiply(_CRITICAL_BAND, lattice.critical_coupling)
    means = []
    for coupling in couplings:
        effort = _CRITICAL_EFFORT if low < coupling < high else 1
        n_burn = effort * max(_FEWEST_SWEEPS, usual // 5)
        means.append(kernels.mean_disagreement(*field, coupling, stream, n_burn, effort * usual))
    return means
