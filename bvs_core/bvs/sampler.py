"""The Markov chain over indicators and couplings (Lee et al., section 2.2).

Gibbs steps replace the paper's Metropolis steps. An iteration sweeps every site of every map
once and updates the couplings. It then sweeps the undecided sites, which are found during the
burn-in, many times more.
"""

from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.bvs.evidence import Evidence
from bvs_core.compute import kernel
from bvs_core.ising.field import IsingField
from bvs_core.ising.lattice import Lattice
from bvs_core.ising.partition import Partition
from bvs_core.seeds import derive_seed, random_stream

# A site is undecided if its conditional probability varies more than this between sweeps.
_UNDECIDED_VARIANCE = 0.004
_FOCUS_SWEEPS = 24
_JOINT_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Prior:
    """``field`` is the paper's alpha, (n_sites,). Couplings are fixed, (n_maps,), or learned."""

    lattice: Lattice
    field: Floats
    coupling: Floats | Partition


class SelectionChain:
    """One chain. It monitors each indicator, with maps one after another in the lattice's order.

    Chain 0 starts with all off, chain 1 with all on, and any others at random.

    Attributes
    ----------
    moments : (n_maps, 3, n_sites)
        Sums of the conditional probability times 1, the active effect and its square.
    trace
        The (n_maps,) couplings of each iteration after the burn-in.
    """

    def __init__(self, evidence: Evidence, prior: Prior, number: int, seed: int) -> None:
        self._prior, self._tracker = prior, evidence.tracker(prior.field)
        lattice, rng = prior.lattice, random_stream(seed, "start", number)
        share = number if number < 2 else rng.uniform()
        self._fields = [
            IsingField(
                lattice,
                log_odds,
                rng.random(lattice.n_sites) < share,
                0.0,
                derive_seed(seed, "chain", number, index),
            )
            for index, log_odds in enumerate(self._tracker.log_odds)
        ]
        for index, field in enumerate(self._fields):
            self._tracker.follow(index, field.state)
        self._rounds = _JOINT_ROUNDS if evidence.n_maps > 1 else 1
        self.moments = np.zeros((evidence.n_maps, 3, lattice.n_sites), np.float32)
        self.trace: list[list[float]] = []

    def burn(self, n_iterations: int) -> None:
        """Settle, and find the undecided sites.

        Under a strong coupling, all on is a trap that single flips never leave, however much the
        data speak against it. So couplings are first held near the critical one.
        """
        coupling, n_held = self._prior.coupling, n_iterations // 4
        learned = isinstance(coupling, Partition)
        highest = coupling.upper if isinstance(coupling, Partition) else coupling
        final = np.broadcast_to(highest, len(self._fields))
        for field, limit in zip(self._fields, final, strict=True):
            field.coupling = float(min(1.25 * self._prior.lattice.critical_coupling, limit))
        for _ in range(n_held):
            self._sweep_all(learn=False)
        if not learned:
            for field, value in zip(self._fields, final, strict=True):
                field.coupling = float(value)
        for _ in range(n_held):
            self._sweep_all()

        n_watched = n_iterations - 2 * n_held
        total, square = np.zeros((2, *self._tracker.log_odds.shape), np.float32)
        for _ in range(n_watched):
            self._sweep_all()
            for index, field in enumerate(self._fields):
                total[index] += field.chance
                square[index] += field.chance**2
        undecided = square / n_watched - (total / n_watched) ** 2 > _UNDECIDED_VARIANCE
        for field, sites in zip(self._fields, undecided, strict=True):
            field.set_focus(_with_neighbours(self._prior.lattice, sites))
        for _ in range(n_held):
            self._sweep_focus()

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """The Rao-Blackwellised mean of each indicator, which is also its mean square."""
        sums = np.zeros_like(self.moments)
        for field in self._fields:
            field.focus_total[:] = 0
        for _ in range(n_iterations):
            self._sweep_all(sums=sums)
            self._sweep_focus()
            self.trace.append([field.coupling for field in self._fields])
        self.moments += sums
        mean = sums[:, 0] / np.float32(n_iterations)
        for row, field in zip(mean, self._fields, strict=True):
            row[field.focus] = field.focus_total / (n_iterations * _FOCUS_SWEEPS)
        return mean.ravel(), mean.ravel()

    def _sweep_all(self, *, learn: bool = True, sums: Floats | None = None) -> None:
        tracker, coupling = self._tracker, self._prior.coupling
        for index, field in enumerate(self._fields):
            field.sweep()
            if sums is not None:
                _add_moments(field.chance, tracker.mean[index], tracker.square[index], sums[index])
            tracker.follow(index, field.state)
            if learn and isinstance(coupling, Partition):
                field.draw_coupling(coupling)

    def _sweep_focus(self) -> None:
        for _ in range(self._rounds):
            for index, field in enumerate(self._fields):
                field.sweep_focus(_FOCUS_SWEEPS // self._rounds)
                self._tracker.follow(index, field.state, field.focus)


def _with_neighbours(lattice: Lattice, chosen: Bools) -> Bools:
    widened = chosen.copy()
    widened[lattice.neighbours[np.repeat(chosen, np.diff(lattice.starts))]] = True
    return widened


@kernel()
def _add_moments(chance: Floats, mean: Floats, square: Floats, sums: Floats) -> None:
    for site in range(len(chance)):
        sums[0, site] += chance[site]
        sums[1, site] += chance[site] * mean[site]
        sums[2, site] += chance[site] * square[site]
