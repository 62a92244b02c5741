"""One chain's state for one map of indicators."""

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.ising import kernels
from bvs_core.ising.lattice import Lattice
from bvs_core.ising.partition import Partition


class IsingField:
    """Indicators (gamma) and their coupling (theta). Arrays are in the lattice's order.

    Most sites are all but decided. The others can be put in focus and swept many times for each
    sweep of all. Every step is still a Gibbs step, so the posterior is untouched.

    Attributes
    ----------
    log_odds : (n_sites,) float32
        Of each site being on, before its neighbours are counted. The owner may change it between
        sweeps.
    state : (n_sites,) uint8
    chance : (n_sites,) float32
        The conditional probabilities of the last full sweep.
    focus_total : (n_focus,)
        The sum of the conditional probabilities of the sweeps of ``focus``.
    """

    def __init__(
        self, lattice: Lattice, log_odds: Floats, start: Bools, coupling: float, seed: int
    ) -> None:
        self.lattice, self.log_odds, self.coupling = lattice, log_odds, coupling
        self.state = np.zeros(lattice.n_sites, np.uint8)
        self.chance = np.zeros(lattice.n_sites, np.float32)
        self._pull = -lattice.degree
        self._stream = np.array([seed], np.uint64)
        on = np.flatnonzero(start)
        self.disagreement = kernels.switch_on(lattice.rows, on, self.state, self._pull)
        self.set_focus(np.zeros(lattice.n_sites, bool))

    def set_focus(self, chosen: Bools) -> None:
        """Choose the sites of :meth:`sweep_focus`."""
        self.focus = np.flatnonzero(chosen).astype(np.uint32)
        self.focus_total = np.zeros(len(self.focus))
        self._focus_bounds = np.searchsorted(self.focus, self.lattice.bounds)

    def sweep(self) -> None:
        """Draw every site once."""
        self.disagreement += kernels.sweep(
            self.lattice.rows,
            self.lattice.bounds,
            self.log_odds,
            self.state,
            self._pull,
            self.coupling,
            self._stream,
            self.chance,
        )

    def sweep_focus(self, n_sweeps: int) -> None:
        """Draw the sites in focus several times."""
        self.disagreement += kernels.sweep_some(
            self.lattice.rows,
            self.focus,
            self._focus_bounds,
            self.log_odds,
            self.state,
            self._pull,
            self.coupling,
            self._stream,
            n_sweeps,
            self.focus_total,
        )

    def draw_coupling(self, partition: Partition) -> None:
        """Update the coupling given the indicators."""
        self.coupling = kernels.draw_coupling(
            self.coupling, self.disagreement, partition.log_partition, partition.upper, self._stream
        )
