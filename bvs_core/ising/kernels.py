"""The Gibbs sweep of an Ising field, and the draw of its coupling.

Each site keeps its pull: the weight of its neighbours that are on, less that of those that are
off. It changes only when a neighbour flips, and few do. Sites of one colour are independent
given the rest, so their draws are one branch-free loop that compiles to vector instructions.
"""

from typing import TypeAlias

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel

Rows: TypeAlias = tuple[Ints, Floats]

_CHUNK = 2048
_f32, _u32, _u64 = np.float32, np.uint32, np.uint64
_INCREMENT = _u64(0x9E3779B97F4A7C15)


@kernel(inline="always")
def _scramble(bits: np.uint64) -> np.uint64:
    """SplitMix64. Its state is a counter, the one uint64 in a ``stream``, so it vectorises."""
    bits = (bits ^ (bits >> _u64(30))) * _u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _u64(27))) * _u64(0x94D049BB133111EB)
    return bits ^ (bits >> _u64(31))


@kernel()
def _next_uniform(stream: Ints) -> float:
    stream[0] += _INCREMENT
    return ((_scramble(stream[0]) >> _u64(11)) + 0.5) * 2.0**-53


@kernel(inline="always")
def _logistic(log_odds: np.float32) -> np.float32:
    """Within 1e-5 of its value, and 0 below -20. The library's exp would stop vectorisation."""
    x = min(max(log_odds, _f32(-20)), _f32(20)) * _f32(-1 / 64)
    e = _f32(1 / 24) + x * (_f32(1 / 120) + x * _f32(1 / 720))
    e = _f32(1) + x * (_f32(1) + x * (_f32(1 / 2) + x * (_f32(1 / 6) + x * e)))
    for _ in range(6):
        e *= e
    return _f32(log_odds > _f32(-20)) / (_f32(1) + e)


@kernel(fastmath={"contract"})
def _draw(
    log_odds: Floats,
    pull: Floats,
    state: Ints,
    coupling: float,
    stream: Ints,
    chance: Floats,
    flips: Ints,
    bits: Ints,
) -> None:
    """Write each site's conditional probability of being on, and whether its draw flips it."""
    counter, pairs, scale = stream[0], bits.view(np.uint64), _f32(coupling)
    for i in range((len(log_odds) + 1) // 2):
        counter += _INCREMENT
        pairs[i] = _scramble(counter)
    stream[0] = counter
    for i in range(len(log_odds)):
        chance[i] = _logistic(log_odds[i] + scale * pull[i])
    for i in range(len(log_odds)):
        flips[i] = np.uint8(_f32(bits[i]) < chance[i] * _f32(2.0**32)) ^ state[i]


@kernel()
def _list_flips(flips: Ints, length: int, words_hit: Ints, listed: Ints) -> int:
    """Collect the positions of the flips. Branches on them would be mispredicted, so none are."""
    flips[length : length + 8] = 0
    words, n_words, count = flips.view(np.uint64), _u64(0), _u64(0)
    for word in range(_u64((length + 7) // 8)):
        words_hit[n_words] = word
        n_words += _u64(words[word] != 0)
    for word in words_hit[:n_words]:
        for offset in range(8):
            at = _u32(8 * word + offset)
            listed[count] = at
            count += flips[at]
    return np.int64(count)  # type: ignore[return-value]


@kernel()
def flip(rows: Rows, sites: Ints, state: Ints, pull: Floats) -> float:
    """Flip uint32 ``sites`` in turn, and return the change in disagreement."""
    neighbours, weights = rows
    # Reading the rows first lets their cache misses overlap, which the stores below prevent.
    touched, last = _f32(0), neighbours.shape[1] - 1
    for site in sites if last >= 0 else sites[:0]:
        touched += weights[site, 0] + weights[site, last]
        touched += _f32(neighbours[site, 0] + neighbours[site, last])
    change = 0.0 * float(touched)
    for site in sites:
        sign = _f32(1) - _f32(2) * _f32(state[site])
        state[site] ^= 1
        change -= float(sign * pull[site])
        for entry in range(neighbours.shape[1]):
            pull[neighbours[site, entry]] += _f32(2) * sign * weights[site, entry]
    return change


@kernel()
def sweep(
    rows: Rows,
    bounds: Ints,
    log_odds: Floats,
    state: Ints,
    pull: Floats,
    coupling: float,
    stream: Ints,
    chance: Floats,
    flipped: Ints,
) -> tuple[float, int]:
    """Draw the sites of the colours in ``bounds`` once.

    ``chance`` receives the conditional probabilities that the sites were drawn from, and
    ``flipped`` the sites that changed. Return the change in disagreement, and their number.
    """
    flips, scratch = np.empty(_CHUNK + 8, np.uint8), np.empty((2, _CHUNK + 8), np.uint32)
    spare, listed, change, n_flipped = scratch[0], scratch[1], 0.0, 0
    for colour in range(len(bounds) - 1):
        for start in range(bounds[colour], bounds[colour + 1], _CHUNK):
            at = slice(start, min(start + _CHUNK, bounds[colour + 1]))
            _draw(log_odds[at], pull[at], state[at], coupling, stream, chance[at], flips, spare)
            sites = flipped[n_flipped:][: _list_flips(flips, at.stop - start, spare, listed)]
            for i in range(len(sites)):
                sites[i] = start + listed[i]
            change += flip(rows, sites, state, pull)
            n_flipped += len(sites)
    return change, n_flipped


@kernel()
def sweep_some(
    rows: Rows,
    sites: Ints,
    bounds: Ints,
    log_odds: Floats,
    state: Ints,
    pull: Floats,
    coupling: float,
    stream: Ints,
    n_sweeps: int,
    total: Floats,
    flipped: Ints,
) -> tuple[float, int]:
    """:func:`sweep` several times over sorted ``sites``, adding their chances to ``total``."""
    flips, scratch = np.empty(_CHUNK + 8, np.uint8), np.empty((2, _CHUNK + 8), np.uint32)
    spare, listed, change, n_flipped = scratch[0], scratch[1], 0.0, 0
    own_pull, chance = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    own_odds = np.empty(len(sites), np.float32)
    own_state, before = np.empty(len(sites), np.uint8), np.empty(len(sites), np.uint8)
    for i in range(len(sites)):
        own_odds[i] = log_odds[sites[i]]
        own_state[i] = before[i] = state[sites[i]]
    for _ in range(n_sweeps):
        for colour in range(len(bounds) - 1):
            for start in range(bounds[colour], bounds[colour + 1], _CHUNK):
                at = slice(start, min(start + _CHUNK, bounds[colour + 1]))
                here, sums, now = sites[at], total[at], own_state[at]
                for i in range(len(here)):
                    own_pull[i] = pull[here[i]]
                _draw(own_odds[at], own_pull, now, coupling, stream, chance, flips, spare)
                for i in range(len(here)):
                    sums[i] += chance[i]
                count = _list_flips(flips, len(here), spare, listed)
                for i in range(count):
                    now[listed[i]] ^= 1
                    listed[i] = here[listed[i]]
                change += flip(rows, listed[:count], state, pull)
    for i in range(len(sites)):
        flipped[n_flipped] = sites[i]
        n_flipped += own_state[i] != before[i]
    return change, n_flipped


@kernel()
def exclude(sites: Ints, taken: Ints, open_odds: Floats, log_odds: Floats) -> None:
    """At ``sites``, set ``log_odds`` to minus infinity where ``taken``, else to ``open_odds``."""
    for site in sites:
        log_odds[site] = -np.inf if taken[site] else open_odds[site]


@kernel(fastmath={"contract"})
def add_weighted(
    log_odds: Floats, pull: Floats, coupling: float, first: Floats, second: Floats, sums: Floats
) -> None:
    """Add to (3, n_sites) ``sums`` each site's present chance times 1, ``first`` and ``second``."""
    scale = _f32(coupling)
    for site in range(len(log_odds)):
        chance = _logistic(log_odds[site] + scale * pull[site])
        sums[0, site] += chance
        sums[1, site] += chance * first[site]
        sums[2, site] += chance * second[site]


@kernel(fastmath={"reassoc", "contract"})
def mean_disagreement(
    rows: Rows,
    bounds: Ints,
    degree: Floats,
    states: Ints,
    pulls: Floats,
    coupling: float,
    stream: Ints,
    n_burn: int,
    n_sweeps: int,
) -> float:
    """The prior's expected disagreement at one coupling, continuing from ``states``.

    ``states`` and ``pulls`` have one row, or one for each of two signs that exclude each other.
    A pair that differs has one site on, so the disagreement is the sum, over sites that are on,
    of the weight of their neighbours that are off. Using each site's chance in place of its state
    leaves almost no noise where hardly any site is on.
    """
    n_signs, n_sites = states.shape
    log_odds, chance = np.zeros(n_sites, np.float32), np.empty(n_sites, np.float32)
    flipped, total = np.empty(n_sites, np.uint32), 0.0
    for done in range(n_burn + n_sweeps):
        for sign in range(n_signs):
            state, pull = states[sign], pulls[sign]
            if n_signs == 2:
                for site in range(n_sites):
                    log_odds[site] = _f32(-100) * _f32(states[1 - sign, site])
            for colour in range(len(bounds) - 1):
                own = bounds[colour : colour + 2]
                sweep(rows, own, log_odds, state, pull, coupling, stream, chance, flipped)
                if done >= n_burn:
                    for site in range(_u64(bounds[colour]), _u64(bounds[colour + 1])):
                        total += chance[site] * (degree[site] - pull[site])
    return total / (2 * n_sweeps)


@kernel()
def draw_coupling(
    coupling: float, disagreement: float, log_partition: Floats, upper: float, stream: Ints
) -> float:
    """One slice-sampling step on theta's conditional under a uniform prior on (0, ``upper``).

    ``log_partition`` is log Z at even steps from 0 to ``upper``.
    """
    level = _log_density(coupling, disagreement, log_partition, upper)
    level += np.log(_next_uniform(stream))
    low, high = 0.0, upper
    while True:
        proposal = low + (high - low) * _next_uniform(stream)
        if _log_density(proposal, disagreement, log_partition, upper) >= level:
            return proposal
        if proposal < coupling:
            low = proposal
        else:
            high = proposal


@kernel()
def _log_density(coupling: float, disagreement: float, table: Floats, upper: float) -> float:
    position = coupling / upper * (len(table) - 1)
    cell = min(int(position), len(table) - 2)
    log_partition = table[cell] + (position - cell) * (table[cell + 1] - table[cell])
    return -coupling * disagreement - log_partition
