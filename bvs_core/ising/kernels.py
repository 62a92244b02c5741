"""The Gibbs sweep of an Ising field, and the draw of its coupling.

Each site keeps its pull: the weight of its neighbours that are on, less that of those that are
off. It changes only when a neighbour flips, and few do. Sites of one colour are independent
given the rest, so their draws are one branch-free loop that compiles to vector instructions.
"""

from typing import TypeAlias

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.compute import kernel

Rows: TypeAlias = tuple[Ints, Ints, Floats]

_CHUNK = 1024
_f32, _u32, _u64 = np.float32, np.uint32, np.uint64


@kernel()
def _next_bits(stream: Ints) -> np.uint64:
    """SplitMix64, whose state is the one uint64 in ``stream``."""
    stream[0] += _u64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> _u64(30))) * _u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> _u64(27))) * _u64(0x94D049BB133111EB)
    return bits ^ (bits >> _u64(31))


@kernel()
def _next_uniform(stream: Ints) -> float:
    return ((_next_bits(stream) >> _u64(11)) + 0.5) * 2.0**-53


@kernel(inline="always")
def _hashed_uniform(counter: int, first_key: np.uint32, second_key: np.uint32) -> np.float32:
    """A uniform number that needs no state, so that many can be made at once."""
    bits = _u32(_u32(counter) + first_key)
    bits = _u32(_u32(bits ^ (bits >> _u32(16))) * _u32(0x21F0AAAD))
    bits = _u32(_u32(bits ^ (bits >> _u32(15)) ^ second_key) * _u32(0x735A2D97))
    bits = _u32(_u32(bits ^ (bits >> _u32(15))) * _u32(0x9E3779B1))
    return _f32(np.int32(bits >> _u32(1))) * _f32(2.0**-31)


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
) -> None:
    """Write each site's conditional probability of being on, and whether its draw flips it."""
    key = _next_bits(stream)
    first_key, second_key, scale = _u32(key), _u32(key >> _u64(32)), _f32(coupling)
    for i in range(len(log_odds)):
        probability = _logistic(log_odds[i] + scale * pull[i])
        chance[i] = probability
        flips[i] = np.uint8(_hashed_uniform(i, first_key, second_key) < probability) ^ state[i]


@kernel(inline="always")
def _list_flips(flips: Ints, words: Ints, length: int, listed: Ints) -> int:
    """Collect the positions of the flips, skipping eight at a time where there are none."""
    flips[length : length + 8] = 0
    count = _u64(0)
    for word in range(_u64((length + 7) // 8)):
        if words[word]:
            for offset in range(8):
                at = _u64(8 * word + offset)
                listed[count] = at
                count += flips[at]
    return int(count)


@kernel(inline="always")
def _flip(rows: Rows, site: np.uint64, state: Ints, pull: Floats) -> np.float32:
    """Flip one site, and return the change in disagreement."""
    starts, neighbours, weights = rows
    sign = _f32(1) - _f32(2) * _f32(state[site])
    state[site] ^= 1
    for entry in range(_u64(starts[site]), _u64(starts[site + _u64(1)])):
        pull[neighbours[entry]] += _f32(2) * sign * weights[entry]
    return -sign * pull[site]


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
) -> float:
    """Draw the sites of the colours in ``bounds`` once. Return the change in disagreement.

    ``chance`` receives the conditional probabilities that the sites were drawn from.
    """
    flips, listed = np.empty(_CHUNK + 8, np.uint8), np.empty(_CHUNK + 8, np.uint32)
    words, change = flips.view(np.uint64), 0.0
    for colour in range(len(bounds) - 1):
        for start in range(bounds[colour], bounds[colour + 1], _CHUNK):
            part = slice(start, min(start + _CHUNK, bounds[colour + 1]))
            _draw(log_odds[part], pull[part], state[part], coupling, stream, chance[part], flips)
            for i in range(_list_flips(flips, words, part.stop - start, listed)):
                change += _flip(rows, _u64(start + listed[i]), state, pull)
    return change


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
) -> float:
    """:func:`sweep` several times over sorted ``sites``, adding their chances to ``total``."""
    flips, listed = np.empty(_CHUNK + 8, np.uint8), np.empty(_CHUNK + 8, np.uint32)
    words, change = flips.view(np.uint64), 0.0
    own_pull, chance = np.empty(_CHUNK, np.float32), np.empty(_CHUNK, np.float32)
    own_odds, own_state = log_odds[sites], state[sites]
    for _ in range(n_sweeps):
        for colour in range(len(bounds) - 1):
            for start in range(bounds[colour], bounds[colour + 1], _CHUNK):
                part = slice(start, min(start + _CHUNK, bounds[colour + 1]))
                here, sums, now = sites[part], total[part], own_state[part]
                for i in range(len(here)):
                    own_pull[i] = pull[here[i]]
                _draw(own_odds[part], own_pull, now, coupling, stream, chance, flips)
                for i in range(len(here)):
                    sums[i] += chance[i]
                for i in range(_list_flips(flips, words, len(here), listed)):
                    now[listed[i]] ^= 1
                    change += _flip(rows, _u64(here[listed[i]]), state, pull)
    return change


@kernel()
def switch_on(rows: Rows, sites: Ints, state: Ints, pull: Floats) -> float:
    """Flip sites that are off. Return the change in disagreement."""
    change = 0.0
    for site in sites:
        change += _flip(rows, _u64(site), state, pull)
    return change


@kernel(fastmath={"reassoc", "contract"})
def mean_disagreement(
    rows: Rows,
    bounds: Ints,
    degree: Floats,
    state: Ints,
    pull: Floats,
    coupling: float,
    stream: Ints,
    n_burn: int,
    n_sweeps: int,
) -> float:
    """The prior's expected disagreement at one coupling, continuing from ``state``.

    A pair that differs has one site on, so the disagreement is the sum, over sites that are on,
    of the weight of their neighbours that are off. Using each site's chance in place of its state
    leaves almost no noise where hardly any site is on.
    """
    no_field, chance = np.zeros(len(state), np.float32), np.empty(len(state), np.float32)
    total = 0.0
    for done in range(n_burn + n_sweeps):
        for colour in range(len(bounds) - 1):
            sweep(
                rows, bounds[colour : colour + 2], no_field, state, pull, coupling, stream, chance
            )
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
