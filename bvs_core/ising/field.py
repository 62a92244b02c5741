"""One chain's state for one map of indicators."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.ising import kernels
from bvs_core.ising.lattice import Lattice
from bvs_core.ising.partition import Partition
from bvs_core.seeds import derive_seed


class IsingField:
    """Indicators (gamma) and their coupling (theta). Arrays are in the lattice's order.

    Most sites are all but decided. The others can be put in focus and swept many times for each
    sweep of all. Every step is still a Gibbs step, so the posterior is untouched.

    Each method that changes indicators returns the sites that flipped, valid until the next call.

    Attributes
    ----------
    log_odds : (n_sites,) float32
        Of each site being on, before its neighbours are counted. The caller may change it between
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

    def collect_focus_total(self) -> Floats:
        """Return ``focus_total``, and start it afresh."""
        total, self.focus_total = self.focus_total, np.zeros(len(self.focus))
        return total

    def add_weighted(self, first: Floats, second: Floats, sums: Floats) -> None:
        """Add to (3, n_sites) ``sums`` each site's present chance times 1, and the two arrays."""
        kernels.add_weighted(self.log_odds, self._pull, self.coupling, first, second, sums)

    def draw_coupling(self, partition: Partition) -> None:
        """Update the coupling given the indicators."""
        self.coupling = kernels.draw_coupling(
            self.coupling, self.disagreement, partition.log_partition, partition.upper, self._stream
        )


class SignedField:
    """Sites that are negative, inactive or positive, with the methods of :class:`IsingField`.

    The prior is proportional to ``exp(-coupling * sum(weight * abs(s_i - s_j)))``. That is an
    Ising field for each sign, with one coupling, given that no site is on in both. So each sign is
    swept in turn, with odds of zero wherever the other is on. To either sign, a neighbour of the
    other counts as inactive.

    ``log_odds`` and ``state`` are (2, n_sites), with the positive sign first. Chances are those of
    having either sign.
    """

    def __init__(self, lattice: Lattice, log_odds: Floats, state: Ints, seed: int) -> None:
        self._log_odds, self.coupling = log_odds, 0.0
        self._stream = np.array([seed], np.uint64)
        self._signs = [
            IsingField(lattice, log_odds[sign].copy(), state[sign], derive_seed(seed, sign))
            for sign in range(2)
        ]

    @property
    def chance(self) -> Floats:
        """(n_sites,) the conditional probabilities of the last full sweep."""
        return self._signs[0].chance + self._signs[1].chance

    @property
    def focus(self) -> Ints:
        """The sites in focus."""
        return self._signs[0].focus

    @property
    def disagreement(self) -> float:
        """The weighted sum of the differences between neighbours."""
        return sum(field.disagreement for field in self._signs)

    def flip(self, chosen: Bools) -> Ints:
        """Give each of the chosen sites, which must be inactive, its likelier sign."""
        likelier = self._log_odds.argmax(axis=0)
        return self._in_turn(lambda sign: self._signs[sign].flip(chosen & (likelier == sign)))

    def set_focus(self, chosen: Bools) -> None:
        """Choose the sites of :meth:`sweep_focus`."""
        for field in self._signs:
            field.set_focus(chosen)

    def sweep(self) -> Ints:
        """Draw every site once for each sign."""
        return self._in_turn(lambda sign: self._signs[sign].sweep())

    def sweep_focus(self, n_sweeps: int) -> Ints:
        """Draw the sites in focus several times for each sign."""
        return self._in_turn(lambda sign: self._signs[sign].sweep_focus(n_sweeps))

    def collect_focus_total(self) -> Floats:
        """The sum of the conditional probabilities of the sweeps in focus since the last call."""
        return self._signs[0].collect_focus_total() + self._signs[1].collect_focus_total()

    def add_weighted(self, first: Floats, second: Floats, sums: Floats) -> None:
        """Add to ``sums`` each sign's chance times 1, and its row of the (2, n_sites) arrays."""
        for sign, field in enumerate(self._signs):
            field.coupling = self.coupling
            field.add_weighted(first[sign], second[sign], sums)

    def draw_coupling(self, partition: Partition) -> None:
        """Update the coupling given the signs."""
        self.coupling = kernels.draw_coupling(
            self.coupling, self.disagreement, partition.log_partition, partition.upper, self._stream
        )

    def _in_turn(self, update: Callable[[int], Ints]) -> Ints:
        """Update each sign, and then close to the other the sites that it has taken."""
        flipped = []
        for sign, other in ((0, 1), (1, 0)):
            own = self._signs[sign]
            own.coupling = self.coupling
            flipped.append(update(sign))
            kernels.exclude(
                flipped[sign], own.state, self._log_odds[other], self._signs[other].log_odds
            )
        return np.concatenate(flipped)


Field: TypeAlias = IsingField | SignedField
