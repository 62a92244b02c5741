"""A deterministic score of signed variable selection, fast enough for hundreds of maps.

Each site is negative, inactive or positive, and m is its chance of being positive less that of
being negative. Starting from m = 0, a fixed number of mean-field sweeps set the log odds of
positive against inactive, and their mirror image for negative, to::

    temper_i * evidence_i(z_i) + field_i + coupling * (2 * sum_j weight_ij * m_j - degree_i)

    evidence_i(z) = slope * size_i * z + curvature * z * |z| - size_i**2

The evidence is near the log Bayes factor of a small positive effect, so one large z cannot light a
cluster. The score is the larger of the final log odds, less a floor. Any fixed function of a map
gives valid error rates under the complete null, so the constants here bear on two other things:
power, and how far an activation leaks into its inactive neighbours, which null maps cannot show.
"""

from dataclasses import dataclass, field
from queue import Empty, SimpleQueue
from typing import Any, NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.calibration.lanes import (
    as_float_bits,
    as_rows,
    larger,
    load,
    negated_where_negative,
    new_rows,
    smaller,
    store,
    zeros,
)
from bvs_core.calibration.null_maps import Z_STEP, NullMaps
from bvs_core.calibration.rates import calibrate, check_maps
from bvs_core.calibration.result import Calibration
from bvs_core.calibration.smoothness import relative_smoothness
from bvs_core.compute import Progress, kernel, no_progress
from bvs_core.graph import NeighbourGraph
from bvs_core.ising.lattice import Lattice


@dataclass(frozen=True)
class ScoreModel:
    """The constants of a score.

    Attributes
    ----------
    coupling
        The coupling times the median site's degree, so that all graphs behave alike.
    field
        Log odds that are added to every site's.
    slope, curvature
        Those of the evidence.
    own_weight
        The final log odds weigh a site's own evidence by this, times the root of the temper.
    leak_penalty
        How much a site is marked down where its z falls short of its active neighbours'.
    """

    coupling: float
    field: float
    slope: float
    curvature: float
    own_weight: float
    leak_penalty: float


SUBJECT_SCORE = ScoreModel(
    coupling=3.9, field=0.3, slope=1.2, curvature=0.18, own_weight=2.0, leak_penalty=0.8
)
# Null maps that an effect has shaped light whole regions at a small z. Without the large weight on
# a site's own evidence, they would outscore the real region's edge.
GROUP_SCORE = ScoreModel(
    coupling=3.2, field=0.0, slope=1.1, curvature=0.1, own_weight=4.0, leak_penalty=0.9
)

SWEEPS = 12
SMALLEST_TEMPER = 0.25
"""Below this, no run of moderate z values could switch a cluster on."""

# A site can be active only where its odds exceed the temper to this power.
_FLOOR_POWER = 0.75
# No site whose z is as large as this is taken for a leak.
_LARGEST_AMPLITUDE = 4.0
# A site's temper is the map's over its relative smoothness, which counts as at least this.
_LEAST_SMOOTHNESS = 0.4
# A site's standard error counts as within these multiples of the median site's.
_ERROR_RANGE = 0.5, 10.0
# A map's centre is taken for noise up to this z, and up to this many of its standard deviations.
_LARGEST_SHIFT, _SHIFT_DEVIATIONS = 0.5, 2.5
_SITES_FOR_SHIFT = 4000

# A float32's bits are nearly its logarithm. Read backwards, they give exp as straight lines between
# the powers of 2, many times faster than a true exp. That is 0 to 6% too high, so the odds of being
# inactive are raised by 3%. The bounds on log odds keep the bits those of an ordinary number.
_BITS_OF_ONE, _BITS_PER_NAT = np.float32(127 * 2**23), np.float32(2**23 / np.log(2))
_ODDS_OF_INACTIVE = 1 / 0.97
_IMPOSSIBLE, _CERTAIN = np.float32(-55), np.float32(30)

_inline = kernel(inline="always")


class _Sites(NamedTuple):
    """In the lattice's order.

    The tempered evidence is ``slope * z + curvature * z * |z| - cost``, and ``prior`` is the log
    odds of a site whose neighbours are all off. ``alone`` is ``exp(prior - cost)``, as float bits.
    """

    order: Ints
    neighbours: Ints
    weights: Floats
    slope: Floats
    curvature: Floats
    cost: Floats
    prior: Floats
    alone: Floats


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
    largest_shift: float
    # Work arrays that no thread is using. Fresh memory would cost as much as several sweeps.
    _spare: SimpleQueue[tuple[Floats, Floats]] = field(default_factory=SimpleQueue)

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        temper: float,
        model: ScoreModel = SUBJECT_SCORE,
        *,
        smoothness: Floats | float = 1.0,
        size: Floats | float = 1.0,
        largest_shift: float = 0.0,
        field: Floats | float = 0.0,
        strength: float = 1.0,
    ) -> "MeanFieldScore":
        """The scorer of one map and its null maps. Arrays are in the lattice's order.

        Parameters
        ----------
        lattice
        temper
            The factor on the evidence of a typical site.
        model
        smoothness : (n_sites,)
            What :func:`relative_smoothness` gives.
        size : (n_sites,)
            The z that an effect would have, beside a typical site's.
        largest_shift
            Up to this size, a map's centre is taken off the values that have its sign.
        field : (n_sites,)
            Log prior odds before neighbours are counted.
        strength
            A factor on the coupling.
        """
        floor, temper = _FLOOR_POWER * np.log(temper), max(temper, SMALLEST_TEMPER)
        degree = lattice.degree[lattice.degree > 0]
        coupling = strength * model.coupling / np.median(degree) if len(degree) else 0.0
        tempers = np.full(lattice.n_sites, temper / np.maximum(smoothness, _LEAST_SMOOTHNESS))
        # The model's field and its leak penalty answer the coupling, and fade with it.
        coupled = min(strength, 1.0)
        slope, curvature, cost, prior = np.array(
            [
                tempers * model.slope * size,
                tempers * model.curvature,
                tempers * np.square(size),
                field + coupled * model.field - coupling * lattice.degree,
            ],
            np.float32,
        )
        alone = _BITS_OF_ONE + _BITS_PER_NAT * np.clip(prior - cost, _IMPOSSIBLE, _CERTAIN)
        sites = _Sites(lattice.order, *lattice.rows, slope, curvature, cost, prior, alone)
        # Where noise is independent, a site's own value is what tells it from its neighbours.
        own_weight = model.own_weight * np.sqrt(temper)
        factors = _Factors(*map(float, (coupling, own_weight, model.leak_penalty * coupled, floor)))
        return cls(sites, factors, largest_shift)

    def __call__(self, z: Floats) -> Floats:
        """The (n_sites, n_maps) float32 scores of at most ``LANES`` maps of z."""
        scores = as_rows(z)
        try:
            ordered, state = self._spare.get_nowait()
        except Empty:
            ordered, state = new_rows(len(z)), new_rows(len(z))
        shifts = _centres(scores).clip(-self.largest_shift, self.largest_shift)
        _start(scores, self.sites.order, shifts[None].astype(np.float32), ordered, state)
        # Until the scores are written, their array holds the evidence.
        _weigh(self.sites, ordered, scores)
        for _ in range(SWEEPS):
            _sweep(self.sites, self.factors.coupling, scores, state)
        _score(self.sites, self.factors, ordered, state, scores)
        self._spare.put((ordered, state))
        return scores[:, : z.shape[1]]


def calibrate_selection(
    z: Floats,
    null_maps: NullMaps,
    graph: NeighbourGraph,
    lattice: Lattice,
    *,
    temper: float,
    errors: Floats | None = None,
    field: Floats | None = None,
    strength: float = 1.0,
    n_threads: int = 1,
    progress: Progress = no_progress,
) -> Calibration:
    """:func:`~.rates.calibrate` with the score that :meth:`MeanFieldScore.of` makes.

    ``errors`` holds the (n_sites,) standard errors behind z, in the graph's order. An effect gives
    a smaller z where they are large, and a subject's score expects that.
    """
    check_maps(z, null_maps, graph)
    options: dict[str, Any] = {"field": 0.0 if field is None else field, "strength": strength}
    if null_maps.shaped_by_effects:
        # Such maps do not show what the noise alone is like.
        scorer = MeanFieldScore.of(lattice, temper, GROUP_SCORE, **options)
    else:
        scorer = MeanFieldScore.of(
            lattice,
            temper,
            smoothness=relative_smoothness(z, null_maps, graph, n_threads)[lattice.order],
            size=1.0 if errors is None else _effect_sizes(errors)[lattice.order],
            largest_shift=_largest_shift(null_maps),
            **options,
        )
    return calibrate(
        z,
        null_maps,
        graph,
        scorer,
        temper=temper,
        cluster_threshold=0.0,
        count_leak=not null_maps.shaped_by_effects,
        n_threads=n_threads,
        progress=progress,
    )


def _effect_sizes(errors: Floats) -> Floats:
    """Halfway between effects of one size everywhere, and effects that grow with the noise."""
    typical = max(np.median(errors), np.finfo(np.float32).tiny)
    return np.clip(errors / typical, *_ERROR_RANGE) ** -0.5


def _largest_shift(null_maps: NullMaps) -> float:
    """How far noise that the whole brain shares, as from breathing, may move a map's centre."""
    spread = np.sqrt(np.mean(np.square(_centres(null_maps.codes.T)))) * Z_STEP
    return float(min(_SHIFT_DEVIATIONS * spread, _LARGEST_SHIFT))


def _centres(maps: Floats | Ints) -> Floats:
    """(n_maps,) the mean of the middle half of each of (n_sites, n_maps) values."""
    values = np.sort(maps[:: -(-len(maps) // _SITES_FOR_SHIFT)].T.astype(np.float32, order="C"))
    quarter = values.shape[1] // 4
    return values[:, quarter : values.shape[1] - quarter].mean(axis=1)


@kernel()
def _start(z: Floats, order: Ints, shifts: Floats, ordered: Floats, state: Floats) -> None:
    """Put z in the lattice's order, and take the shifts off.

    A value only ever moves towards 0, so a widespread activation cannot make the rest of the brain
    seem to have the other sign.
    """
    low, high = smaller(load(shifts, 0), 0.0), larger(load(shifts, 0), 0.0)
    for site in range(len(order)):
        own = load(z, order[site])
        store(ordered, site, own - larger(smaller(own, high), low))
        store(state, site, zeros())


@kernel()
def _weigh(sites: _Sites, z: Floats, evidence: Floats) -> None:
    """The part of the evidence that has the sign of z."""
    for site in range(len(z)):
        own = load(z, site)
        factor = sites.slope[site] + sites.curvature[site] * larger(own, 0.0 - own)
        store(evidence, site, own * factor)


@_inline
def _neighbour_sum(neighbours: Ints, weights: Floats, site: int, rows: Floats, width: int) -> Any:
    total = zeros()
    for entry in range(width):
        total = total + weights[site, entry] * load(rows, neighbours[site, entry])
    return total


@kernel()
def _sweep(sites: _Sites, coupling: float, evidence: Floats, state: Floats) -> None:
    neighbours, weights, alone = sites.neighbours, sites.weights, sites.alone
    for site in range(len(state)):
        # With a constant length, the loop over the usual 6 neighbours is unrolled.
        if neighbours.shape[1] == 6:
            support = _neighbour_sum(neighbours, weights, site, state, 6)
        else:
            support = _neighbour_sum(neighbours, weights, site, state, neighbours.shape[1])
        direction = load(evidence, site) + 2 * coupling * support
        step = _BITS_PER_NAT * smaller(larger(direction, -_CERTAIN), _CERTAIN)
        positive, negative = as_float_bits(alone[site] + step), as_float_bits(alone[site] - step)
        store(state, site, (positive - negative) / (_ODDS_OF_INACTIVE + positive + negative))


@kernel()
def _score(sites: _Sites, factors: _Factors, z: Floats, state: Floats, scores: Floats) -> None:
    """Write the scores in the graph's order.

    A site is marked down by as much as its z falls short of its active neighbours' mean z, times
    that mean. Beside a strong activation, a value near 0 says that the site lies outside it.
    """
    order, neighbours, weights, slope, curvature, cost, prior, _ = sites
    coupling, own_weight, leak_penalty, floor = factors
    for site in range(len(z)):
        own = load(z, site)
        support = total = zeros()
        for entry in range(neighbours.shape[1]):
            other = neighbours[site, entry]
            share = weights[site, entry] * load(state, other)
            support, total = support + share, total + share * load(z, other)
        evidence = own * (slope[site] + curvature[site] * larger(own, 0.0 - own))
        direction = own_weight * evidence + 2 * coupling * support

        # Half a neighbour at 0 keeps the mean small where hardly any neighbour is active.
        mean = total / (larger(support, 0.0 - support) + 0.5)
        amplitude = smaller(larger(mean, 0.0), _LARGEST_AMPLITUDE)
        shortfall = larger(0.95 * amplitude - negated_where_negative(own, direction), 0.0)

        log_odds = larger(direction, 0.0 - direction) + (prior[site] - own_weight * cost[site])
        score = larger(log_odds - leak_penalty * amplitude * shortfall - floor, 0.0)
        store(scores, order[site], negated_where_negative(score, direction))
