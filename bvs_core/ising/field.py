"""One chain's state for one map of indicators."""

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.ising import kernels
from bvs_core.ising.lattice import Lattice
from bvs_core.ising.partition import Partition


class IsingField:
    """Indicators (gamma) and their coupling (theta). Arrays are in the lattice's order.

    Most sites are all but decided. The others can be put in focus and swept many times for each
    sweep of all. Every step is still a Gibbs step, so the posterior is untouched.

    Each method that changes indicators returns the sites that flipped, valid until the next call.

    Attributes
    ----------
    log_odds : (n_sites,) float32
        Of each site being on, before its neighbours are counted. The owner may change it between
        sweeps.
    state : (n_sites,) uint8
        Given with all off.
    chance : (n_sites,) float32
        The conditional probabilities of the last full sweep.
    focus_total : (n_focus,)
        The sum of the conditional probabilities of the sweeps of ``focus``.
    """

    def __init__(self, lattice: Lattice, log_odds: Floats, state: Ints, seed: int) -> None:
        self.lattice, self.log_odds, self.state = lattice, log_odds, state
        self.coupling = self.disagreement = 0.0
        self.chance = np.zeros(lattice.n_sites, np.float32)
        self._pull = -lattice.degree
        self._stream = np.array([seed], np.uint64)
        self._flipped = np.empty(lattice.n_sites, np.uint32)
        self.set_focus(np.zeros(lattice.n_sites, bool))

    def flip(self, chosen: Bools) -> Ints:
        """Flip the chosen sites."""
        sites = np.flatnonzero(chosen).astype(np.uint32)
        self.disagreement += kernels.flip(self.lattice.rows, sites, self.state, self._pull)
        return sites

    def set_focus(self, chosen: Bools) -> None:
        """Choose the sites of :meth:`sweep_focus`."""
        self.focus = np.flatnonzero(chosen).astype(np.uint32)
        self.focus_total = np.zeros(len(self.focus))
        self._focus_bounds = np.searchsorted(self.focus, self.lattice.bounds)

    def sweep(self) -> Ints:
        """Draw every site once."""
        change, count = kernels.sweep(
            self.lattice.rows,
            self.lattice.bounds,
            self.log_odds,
            self.state,
            self._pull,
            self.coupling,
            self._stream,
            self.chance,
            self._flipped,
        )
        self.disagreement += change
        return self._flipped[:count]

    def sweep_focus(self, n_sweeps: int) -> Ints:
        """Draw the sites in focus several times."""
        change, count = kernels.sweep_some(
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
            self._flipped,
        )
        self.disagreement += change
        return self._flipped[:count]

    def add_weighted(self, first: Floats, second: Floats, sums: Floats) -> None:
        """Add to (3, n_sites) ``sums`` each site's present chance times 1, and the two arrays."""
        kernels.add_weighted(self.log_odds, self._pull, self.coupling, first, second, sums)

    def draw_coupling(self, partition: Partition) -> None:
        """Update the coupling given the indicators."""
        self.coupling = kernels.draw_coupling(
            self.coupling, self.disagreement, partition.log_partition, partition.upper, self._stream
        )
