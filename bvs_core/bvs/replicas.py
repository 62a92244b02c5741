"""A chain of 8 independent replicas of one map, which the processor sweeps as one vector.

It serves the usual case: one indicator at a site, and a fixed coupling. A Gibbs step draws a site's
state among negative, inactive and positive. The odds of a sign against inactive are::

    exp(log_odds - coupling * degree) * product(exp(2 * coupling * weight))

where the product is over the neighbours that have that sign, so a sweep needs no exponential.
The unsigned model is the case in which the negative sign has odds of zero.
"""

from typing import Any, NamedTuple

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.bvs.replica_lanes import (
    REPLICAS,
    by_sign,
    load_integers,
    store_less,
    sum_halves,
    swap_halves,
    where_set,
)
from bvs_core.compute import kernel
from bvs_core.ising.lattice import Lattice
from bvs_core.seeds import random_stream

# A site's own odds are capped where even the most adverse neighbours leave them at exp(this).
_CERTAIN = 20.0
# Beyond this coupling times degree, the odds could overflow float32.
_LARGEST_PULL = 30.0
# Lower odds count as zero. Arithmetic near the smallest float32 is very slow.
_IMPOSSIBLE = -80.0
_MOST_FOCUS_SWEEPS = 12
# The sweeps of the sites in focus update at most this many times as many sites as a full sweep.
_FOCUS_EFFORT = 0.5
_SMALL_LATTICE = 10_000
# Recording takes half as long as a sweep, and the imprecise sites change slowly.
_ITERATIONS_PER_RECORD = 2
_SITES_PER_CHUNK = 256


class _Tables(NamedTuple):
    """By site: its neighbours, each one's factor on the odds less 1, and its own two odds."""

    neighbours: Ints
    gains: Floats
    odds: Floats


def fits_replicas(lattice: Lattice, coupling: float) -> bool:
    """Whether the coupling is weak enough for :class:`ReplicaChain`."""
    return coupling * lattice.degree.max() <= _LARGEST_PULL


class ReplicaChain:
    """The methods and attributes of :class:`~.sampler.SelectionChain`, averaged over replicas.

    Parameters
    ----------
    conditionals : (3, n_signs, n_sites) float32
        The log odds before neighbours are counted; the mean and mean square of an active effect.
    number
        All replicas of chain 0 start with every site off, those of chain 1 with every site on with
        its likelier sign, and those of other chains at random.
    """

    # Half the iterations still hold four times the draws.
    iteration_worth = 2

    def __init__(
        self, conditionals: Floats, lattice: Lattice, coupling: float, number: int, seed: int
    ) -> None:
        self._conditionals, self._lattice, self._coupling = conditionals, lattice, coupling
        self._rng = random_stream(seed, "replicas", number)
        n_sites, log_odds = lattice.n_sites, conditionals[0]
        self._state = np.zeros((n_sites, 2, REPLICAS), np.uint8)
        if number:
            negative = log_odds[-1] > log_odds[0]
            self._state[:, 0], self._state[:, 1] = ~negative[:, None], negative[:, None]
        if number > 1:
            self._state *= self._rng.random((n_sites, 1, REPLICAS)) < self._rng.random(REPLICAS)
        self._state *= 255  # A sign that is on has all its bits set.
        self._everywhere = np.arange(n_sites, dtype=np.uint32)
        self._in_focus = np.zeros(n_sites, bool)
        self._focus, self._focus_sweeps = self._everywhere[:0], 0
        self._chances = np.zeros((2, n_sites))
        self._tables = self._tables_at(coupling)
        self.trace: list[list[float]] = []

    @property
    def moments(self) -> Floats:
        """(1, 3, n_sites) sums of the chance times 1, the active effect and its square."""
        chances = self._chances[: self._conditionals.shape[1]]
        return np.array([[chances.sum(axis=0), *(chances * self._conditionals[1:]).sum(axis=1)]])

    def burn(self, n_iterations: int) -> None:
        """Move away from the start, at first under a coupling near the critical one."""
        held, n_held = 1.25 * self._lattice.critical_coupling, 3 * n_iterations // 4
        if n_held:
            self._iterate(self._tables_at(min(held, self._coupling)), n_held, None)
        self._iterate(self._tables, n_iterations - n_held, None)

    def forget(self) -> None:
        """Discard what has been recorded."""
        self._chances[:] = 0
        self.trace.clear()

    def widen_focus(self, chosen: Bools) -> None:
        """Put some sites in focus, and their neighbours."""
        self._in_focus |= chosen
        self._in_focus[self._lattice.neighbours[chosen]] = True
        self._focus = self._everywhere[self._in_focus]
        if len(self._focus):
            affordable = _FOCUS_EFFORT * max(len(chosen), _SMALL_LATTICE) / len(self._focus)
            self._focus_sweeps = round(min(affordable, _MOST_FOCUS_SWEEPS))

    def advance(self, n_iterations: int) -> tuple[Floats, Floats]:
        """The Rao-Blackwellised mean of each indicator, which is also its mean square."""
        chances = np.zeros((2, self._lattice.n_sites), np.float32)
        self._iterate(self._tables, n_iterations, chances)
        chances /= REPLICAS * len(range(0, n_iterations, _ITERATIONS_PER_RECORD))
        self._chances += n_iterations * chances
        self.trace += [[self._coupling]] * n_iterations
        mean = chances[0] + chances[1]
        return mean, mean

    def _tables_at(self, coupling: float) -> _Tables:
        lattice, log_odds = self._lattice, self._conditionals[0]
        alone = np.minimum(log_odds - np.float32(coupling) * lattice.degree, np.float32(_CERTAIN))
        odds = np.zeros((lattice.n_sites, 2), np.float32)
        odds.T[: len(alone)] = np.where(alone > _IMPOSSIBLE, np.exp(alone), 0)
        gains = np.exp(np.float32(2 * coupling) * lattice.weights) - np.float32(1)
        return _Tables(lattice.neighbours, gains, odds)

    def _iterate(self, tables: _Tables, n_iterations: int, chances: Floats | None) -> None:
        """Sweep all sites and then those in focus, in turn. Add to ``chances``, if given."""
        # Copies of the focus's rows lie together in memory.
        in_focus = [table.take(self._focus, axis=0) for table in tables]
        state = self._state.reshape(-1, 2 * REPLICAS)
        stream = self._rng.integers(2**64, size=1, dtype=np.uint64)
        for done in range(n_iterations):
            recorded = chances if done % _ITERATIONS_PER_RECORD == 0 else None
            _sweep(self._everywhere, *tables, state, stream, 1, recorded)
            _sweep(self._focus, *in_focus, state, stream, self._focus_sweeps, None)


@kernel(inline="always")
def _scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64, as in ``ising.kernels``. A kernel can call only those of its own file."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel()
def _fill_uniforms(words: Ints, stream: Ints) -> None:
    """Give each row of (n, 4) uint64 ``words`` 8 uniforms of 16 bits, and then 1 minus each."""
    counter = stream[0]
    for row in range(len(words)):
        for column in range(2):
            counter += np.uint64(0x9E3779B97F4A7C15)
            bits = _scramble(counter)
            words[row, column], words[row, 2 + column] = bits, ~bits
    stream[0] = counter


@kernel(inline="always")
def _with_neighbours(
    odds: Any, neighbours: Ints, gains: Floats, state: Ints, row: int, width: int
) -> Any:
    for entry in range(width):
        odds = odds + odds * where_set(state, neighbours[row, entry], gains[row, entry])
    return odds


@kernel()
def _sweep(
    sites: Ints,
    neighbours: Ints,
    gains: Floats,
    odds: Floats,
    state: Ints,
    stream: Ints,
    n_sweeps: int,
    chances: Any,
) -> None:
    """Draw ``sites``, whose rows the three tables hold. Add to ``chances`` unless it is None.

    A site is positive if its uniform is below the chance of that, and negative if 1 minus its
    uniform is below the chance of that.
    """
    uniforms = np.empty((_SITES_PER_CHUNK, 2 * REPLICAS), np.uint16)
    for _ in range(n_sweeps):
        for start in range(0, len(sites), _SITES_PER_CHUNK):
            length = min(_SITES_PER_CHUNK, len(sites) - start)
            _fill_uniforms(uniforms.view(np.uint64)[:length], stream)
            for offset in range(np.uint64(length)):
                row = np.uint64(start) + np.uint64(offset)
                own = by_sign(odds[row, 0], odds[row, 1])
                # With a constant length, the loop over the usual 6 neighbours is unrolled.
                if neighbours.shape[1] == 6:
                    own = _with_neighbours(own, neighbours, gains, state, row, 6)
                else:
                    own = _with_neighbours(own, neighbours, gains, state, row, neighbours.shape[1])
                total = 1.0 + (own + swap_halves(own))
                uniform = (load_integers(uniforms, offset) + 0.5) * 2.0**-16
                store_less(state, sites[row], uniform * total, own)
                if chances is not None:
                    positive, negative = sum_halves(own * (1.0 / total))
                    chances[0, row] += positive
                    chances[1, row] += negative
