"""A deterministic score of signed variable selection, fast enough for hundreds of maps.

Each site is negative, inactive or positive, and m is its chance of being positive less that of
being negative. Starting from m = 0, a fixed number of mean-field sweeps set the log odds of
positive against inactive, and their mirror image for negative, to::

    temper_i * evidence(z_i) + field_i + coupling * (2 * sum_j weight_ij * m_j - degree_i)

The score is the larger of the final log odds, less a floor. Any fixed function of a map gives
valid error rates under the complete null, so the constants here bear on two other things: power,
and how far an activation leaks into its inactive neighbours, which null maps cannot show.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.lanes import (
    LANES,
    larger,
    load,
    negated_where_negative,
    new_rows,
    smaller,
    store,
)
from bvs_core.calibration.null_maps import NullMaps
from bvs_core.calibration.rates import calibrate, check_maps
from bvs_core.calibration.result import Calibration
from bvs_core.compute import Progress, blocks, kernel, no_progress, thread_map
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice

SWEEPS = 12
TOTAL_COUPLING = 3.2
"""The coupling times the median site's degree, so that all graphs behave alike."""
SMALLEST_TEMPER = 0.27
"""Below this, no run of moderate z values could switch a cluster on."""

# A site can be active only where its odds exceed the temper to this power.
_FLOOR_POWER = 0.75
# The final log odds weigh a site's own evidence by this, times the root of the temper.
_OWN_WEIGHT = 1.7
# Null maps that an effect has shaped light whole regions at a small z, which would otherwise
# outscore the real region's edge.
_OWN_WEIGHT_IF_SHAPED = 4.0
# No site whose z is as large as the largest amplitude is taken for a leak.
_LEAK_PENALTY, _LARGEST_AMPLITUDE = 0.9, 4.0
# A site's temper is the map's, times its relative smoothness to this power, up to a bound.
_SMOOTHNESS_POWER, _LARGEST_TEMPER_RATIO = -1.25, 2.5
# In the sums that measure smoothness, the neighbours together weigh this much, and the site 1.
_NEIGHBOURS_SHARE = 3.0
_LARGEST_Z_FOR_SMOOTHNESS = 3.0

_inline = kernel(inline="always")


class _Sites(NamedTuple):
    """In the lattice's order. ``prior`` is the log odds of a site whose neighbours are all off."""

    order: Ints
    neighbours: Ints
    weights: Floats
    temper: Floats
    prior: Floats


class _Factors(NamedTuple):
    coupling: float
    own_weight: float
    leak_penalty: float
    floor: float


@dataclass(frozen=True, eq=False)
class MeanFieldScore:
    """A :data:`~.rates.Scorer`. See :meth:`of`."""

    sites: _Sites
    factors: _Factors

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        temper: float,
        smoothness: Floats | float = 1.0,
        *,
        field: Floats | None = None,
        strength: float = 1.0,
        own_weight: float = _OWN_WEIGHT,
    ) -> "MeanFieldScore":
        """The scorer of one map and its null maps. Arrays are in the lattice's order.

        Parameters
        ----------
        lattice
        temper
            The factor on the evidence of a typical site.
        smoothness : (n_sites,)
            What :func:`relative_smoothness` gives.
        field : (n_sites,), optional
            Log prior odds before neighbours are counted.
        strength
            A factor on the coupling.
        own_weight
            A factor on a site's own evidence in the final log odds.
        """
        floor, temper = _FLOOR_POWER * np.log(temper), max(temper, SMALLEST_TEMPER)
        degree = lattice.degree[lattice.degree > 0]
        coupling = strength * TOTAL_COUPLING / np.median(degree) if len(degree) else 0.0
        with np.errstate(divide="ignore"):
            ratio = np.minimum(np.power(smoothness, _SMOOTHNESS_POWER), _LARGEST_TEMPER_RATIO)
        prior = (0 if field is None else field) - coupling * lattice.degree
        sites = _Sites(
            order=lattice.order,
            neighbours=lattice.neighbours,
            weights=lattice.weights,
            temper=np.full(lattice.n_sites, temper * ratio, np.float32),
            prior=np.asarray(prior, np.float32),
        )
        # Where noise is independent, a site's own value is what tells it from its neighbours.
        factors = _Factors(
            coupling=float(coupling),
            own_weight=float(own_weight * np.sqrt(temper)),
            leak_penalty=float(_LEAK_PENALTY * min(strength, 1.0)),
            floor=float(floor),
        )
        return cls(sites, factors)

    def __call__(self, z: Floats) -> Floats:
        """The (n_sites, n_maps) float32 scores of at most ``LANES`` maps of z."""
        scores = _as_rows(z)
        ordered, state = new_rows(len(z)), new_rows(len(z))
        _reorder(scores, self.sites.order, np.inf, ordered)
        for _ in range(SWEEPS):
            _sweep(self.sites, self.factors.coupling, ordered, state)
        _score(self.sites, self.factors, ordered, state, scores)
        return scores[:, : z.shape[1]]


def calibrate_selection(
    z: Floats,
    null_maps: NullMaps,
    graph: NeighbourGraph,
    lattice: Lattice,
    *,
    temper: float,
    field: Floats | None = None,
    strength: float = 1.0,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> Calibration:
    """:func:`~.rates.calibrate` with the score that :meth:`MeanFieldScore.of` makes."""
    check_maps(z, null_maps, graph)
    smoothness: Floats | float = 1.0
    if not null_maps.shaped_by_effects:
        smoothness = relative_smoothness(z, null_maps, lattice, n_threads)
    own_weight = _OWN_WEIGHT_IF_SHAPED if null_maps.shaped_by_effects else _OWN_WEIGHT
    return calibrate(
        z,
        null_maps,
        graph,
        MeanFieldScore.of(
            lattice, temper, smoothness, field=field, strength=strength, own_weight=own_weight
        ),
        temper=temper,
        cluster_threshold=0.0,
        count_leak=not null_maps.shaped_by_effects,
        n_threads=n_threads,
        progress=progress,
    )


def relative_smoothness(
    z: Floats, null_maps: NullMaps, lattice: Lattice, n_threads: int = 1
) -> Floats:
    """(n_sites,) in the lattice's order: how smooth the noise is, beside the median site's.

    Noise is far smoother in some places than in others, and with one temper for all, those places
    would set the threshold. Smoothness is the variance of z summed with its neighbours, over that
    of z. A map's own noise lowers its tempers a little, so the real map is counted among the null
    maps, and none is favoured. Values are clipped, so that an activation counts for little.
    """
    degree = lattice.weights.sum(axis=1)
    weights = lattice.weights * np.float32(_NEIGHBOURS_SHARE / max(np.median(degree), 1e-3))

    def with_neighbours(rows: Floats) -> Floats:
        sums = new_rows(len(rows))
        _add_neighbours(lattice.neighbours, weights, rows, sums)
        return sums

    def squares(maps: Floats) -> Floats:
        rows = new_rows(len(maps))
        _reorder(_as_rows(maps), lattice.order, _LARGEST_Z_FOR_SMOOTHNESS, rows)
        return np.array(
            [np.einsum("ij,ij->i", each, each) for each in (with_neighbours(rows), rows)]
        )

    totals, batches = squares(z[:, None]), blocks(null_maps.n_maps, LANES)
    # A few batches at a time, so that memory does not grow with the number of maps.
    for some in blocks(len(batches), 8):
        totals += sum(thread_map(lambda maps: squares(null_maps.z(maps)), batches[some], n_threads))
    summed, plain = with_neighbours(with_neighbours(_as_rows(totals.T)))[:, :2].T
    smoothness = np.divide(summed, plain, out=np.ones_like(summed), where=plain > 0)
    return smoothness / max(np.median(smoothness), 1e-3)


def _as_rows(maps: Floats) -> Floats:
    """Contiguous float32, with maps of zeros added to fill the lanes."""
    if maps.shape[1] == LANES:
        return np.require(maps, np.float32, ["C", "W"])
    rows = new_rows(len(maps))
    rows[:, : maps.shape[1]] = maps
    return rows


@kernel()
def _reorder(rows: Floats, order: Ints, largest: float, ordered: Floats) -> None:
    for site in range(len(order)):
        store(ordered, site, larger(smaller(load(rows, order[site]), largest), -largest))


@_inline
def _neighbour_sum(neighbours: Ints, weights: Floats, site: int, rows: Floats) -> Any:
    total = 0.0 * load(rows, site)
    for entry in range(neighbours.shape[1]):
        total = total + weights[site, entry] * load(rows, neighbours[site, entry])
    return total


@kernel()
def _add_neighbours(neighbours: Ints, weights: Floats, rows: Floats, sums: Floats) -> None:
    for site in range(len(rows)):
        store(sums, site, load(rows, site) + _neighbour_sum(neighbours, weights, site, rows))


@_inline
def _evidence(z: Any) -> Any:
    """Near the log Bayes factor of a small positive effect. One large z cannot light a cluster."""
    positive = larger(z, 0.0)
    return 1.1 * z + 0.1 * positive * positive - 1.0


@_inline
def _odds(log_odds: Any) -> Any:
    """exp, to 0.1% from -8 to 8, and level beyond 16 either way."""
    x = smaller(larger(log_odds, -16.0), 16.0) * (1 / 64)
    power = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6)))
    for _ in range(6):
        power = power * power
    return power


@kernel()
def _sweep(sites: _Sites, coupling: float, z: Floats, state: Floats) -> None:
    neighbours, weights, temper, prior = sites.neighbours, sites.weights, sites.temper, sites.prior
    for site in range(len(z)):
        pull = 2 * coupling * _neighbour_sum(neighbours, weights, site, state)
        own = load(z, site)
        positive = _odds(temper[site] * _evidence(own) + prior[site] + pull)
        negative = _odds(temper[site] * _evidence(0.0 - own) + prior[site] - pull)
        store(state, site, (positive - negative) / (1.0 + positive + negative))


@kernel()
def _score(sites: _Sites, factors: _Factors, z: Floats, state: Floats, scores: Floats) -> None:
    """Write the scores in the graph's order.

    A site is marked down by as much as its z falls short of its active neighbours' mean z, times
    that mean. Beside a strong activation, a value near 0 says that the site lies outside it.
    """
    neighbours, weights, temper, prior = sites.neighbours, sites.weights, sites.temper, sites.prior
    coupling, own_weight, leak_penalty, floor = factors
    for site in range(len(z)):
        own, support = load(z, site), _neighbour_sum(neighbours, weights, site, state)
        weight, pull = own_weight * temper[site], 2 * coupling * support
        positive = weight * _evidence(own) + pull
        negative = weight * _evidence(0.0 - own) - pull
        direction = positive - negative

        total = 0.0 * own
        for entry in range(neighbours.shape[1]):
            other = neighbours[site, entry]
            total = total + weights[site, entry] * load(state, other) * load(z, other)
        # Half a neighbour at 0 keeps the mean small where hardly any neighbour is active.
        mean = total / (larger(support, 0.0 - support) + 0.5)
        amplitude = smaller(larger(mean, 0.0), _LARGEST_AMPLITUDE)
        shortfall = larger(0.95 * amplitude - negated_where_negative(own, direction), 0.0)

        log_odds = larger(positive, negative) + prior[site] - leak_penalty * amplitude * shortfall
        score = negated_where_negative(larger(log_odds - floor, 0.0), direction)
        store(scores, sites.order[site], score)
