"""False discovery rates and family-wise p values, from the scores of a map and its null maps."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from bvs_core.arguments import checked
from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.calibration.lanes import LANES
from bvs_core.calibration.null_maps import NullMaps
from bvs_core.calibration.result import Calibration
from bvs_core.calibration.tally import (
    LEVELS,
    count_reaching,
    find_clusters,
    largest_masses,
    level_of,
)
from bvs_core.compute import Progress, blocks, no_progress, thread_map
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph

Scorer: TypeAlias = Callable[[Floats], Floats]
"""Turns (n_sites, n_maps) float32 z into float32 scores of the same shape.

A score's size is the evidence for an effect, and its sign is the effect's. The function must treat
all maps alike: what it learns from the real map, it learns from each null map too. It is given at
most 16 maps at a time, may overwrite them, and may be called from several threads at once.
"""

# The leak is that of the discoveries at this rate, so that one map of q serves every rate.
_PLANTED_RATE = 0.05
# The first discoveries have their own rims among them, which hides part of the leak. A rough count
# therefore trims them for the final one. These are the null maps that each count uses.
_MAPS_FOR_LEAK = 8, 32

EVEN_ODDS = float(np.log(2))
"""The score ``-log(1 - p)`` of a site that is as likely active as not."""


@checked()
def calibrate(
    z: Floats,
    null_maps: NullMaps,
    graph: NeighbourGraph,
    scorer: Scorer,
    *,
    temper: float = 1.0,
    cluster_threshold: float = EVEN_ODDS,
    n_threads: int = 1,
    progress: Progress = no_progress,
    score: Floats | None = None,
    count_leak: bool = False,
) -> Calibration:
    """Score a map and its null maps alike, and compare them.

    Parameters
    ----------
    z : (n_sites,)
        The real map.
    null_maps
    graph
        The neighbours that join sites into clusters.
    scorer
        Turns (n_sites, n_maps) float32 z into signed scores of that shape, treating all maps alike.
        Sizes from 0.004 to 4,000 are told apart, to within 0.8%.
    temper
        The temper that the scorer uses, to be recorded in the result.
    cluster_threshold
        The size of score above which sites form clusters.
    n_threads, progress
    score : (n_sites,), optional
        The real map's scores in place of ``scorer(z)``, to test another effect than 0.
    count_leak
        Whether q also counts the inactive sites that an activation lifts beside it, which null maps
        do not show. For scores that let neighbours support each other.

    Returns
    -------
    Calibration
    """
    check_maps(z, null_maps, graph)
    if not cluster_threshold >= 0:
        raise InputError(f"cluster_threshold must be at least 0, not {cluster_threshold:g}.")
    if null_maps.one_sided:
        scorer = _only_positive(scorer)
    if score is None:
        score = _scores(scorer, np.array(z, np.float32)[:, None])
    score = np.array(score, np.float32).reshape(graph.n_sites, 1)
    labels, masses = find_clusters(score[:, 0], cluster_threshold, graph)
    batches = blocks(null_maps.n_maps, LANES)

    def tally(batch: slice) -> _Tally:
        found = _Tally.of(null_maps.z(batch), scorer, cluster_threshold, graph)
        progress("scoring null maps", batch.stop, null_maps.n_maps)
        return found

    tallies = thread_map(tally, batches, n_threads)
    real = count_reaching(score)[0]
    null = np.concatenate([each.counts for each in tallies])
    shares = _false_shares(np.vstack([real, null]))
    site_levels, q = level_of(score[:, 0]), _q_by_level(shares, real)
    leak = None
    for n_maps in _MAPS_FOR_LEAK if count_leak else ():
        if (found := q[site_levels] <= _PLANTED_RATE).any():
            leak = _leak(z, found, null_maps, null[:n_maps], scorer, n_threads)
            q = _q_by_level(shares, real, leak)
    largest = np.sort(np.concatenate([each.largest_masses for each in tallies]))
    by_mass = np.argsort(-masses, kind="stable")
    as_large = null_maps.n_maps - np.searchsorted(largest, masses[by_mass])
    shown = slice(1, np.count_nonzero(real + null.max(axis=0)))
    return Calibration(
        score=score[:, 0],
        q=_round_down(q)[site_levels],
        clusters=np.r_[0, np.argsort(by_mass) + 1].astype(np.int32)[labels],
        cluster_p_fwe=(1 + as_large) / (1 + null_maps.n_maps),
        n_null_maps=null_maps.n_maps,
        temper=temper,
        null_sd=float(np.sqrt(sum(each.squares for each in tallies) / null_maps.codes.size)),
        levels=LEVELS[shown].copy(),
        real_counts=real[shown],
        null_counts=null[:, shown].mean(axis=0),
        null_counts_95=np.quantile(null[:, shown], 0.95, axis=0),
        leak_counts=None if leak is None else leak[shown],
    )


def check_maps(z: Floats, null_maps: NullMaps, graph: NeighbourGraph) -> None:
    """Refuse a map that is not finite, or that has other sites than its null maps or graph."""
    if not np.shape(z) == (null_maps.n_sites,) == (graph.n_sites,):
        raise InputError(
            f"The graph has {graph.n_sites} sites, the null maps have {null_maps.n_sites}, and the "
            f"map has the shape {np.shape(z)}. They must agree."
        )
    if not np.isfinite(z).all():
        raise InputError("The map must be finite. Give 0 where a site has no data.")


@dataclass(frozen=True, eq=False)
class _Tally:
    """What is kept of a batch of null maps."""

    counts: Ints
    largest_masses: Floats
    squares: float

    @classmethod
    def of(cls, z: Floats, scorer: Scorer, threshold: float, graph: NeighbourGraph) -> "_Tally":
        squares = float(np.vdot(z, z))
        scores = _scores(scorer, z)
        return cls(count_reaching(scores), largest_masses(scores, threshold, graph), squares)


def _only_positive(scorer: Scorer) -> Scorer:
    return lambda z: np.maximum(scorer(z), 0)


def _scores(scorer: Scorer, z: Floats) -> Floats:
    scores = np.require(scorer(z), np.float32, ["C", "W"])
    if scores.shape != z.shape or np.isnan(scores.max()):
        raise InputError("A scorer must return one number for each site of each map, and no NaN.")
    return scores


def _leak(
    z: Floats, found: Bools, null_maps: NullMaps, counts: Ints, scorer: Scorer, n_threads: int
) -> Floats:
    """(n_levels,) how many inactive sites the discoveries lift to each level, on average.

    The real map's values at the sites ``found`` are planted in the first null maps, whose counts
    were ``counts`` before. Whatever more then passes outside them has leaked from them. Each map is
    also used negated: noise that adds to the leak then takes from it, and the mean is steadier.
    """
    sites = np.flatnonzero(found)
    planted = np.asarray(z, np.float32)[sites, None]
    signs = (1,) if null_maps.one_sided else (1, -1)

    def count_outside(batch: slice) -> Ints:
        codes = np.concatenate([sign * null_maps.codes[batch] for sign in signs])
        noise = NullMaps(codes).z()
        noise[sites] = planted
        scores = _scores(scorer, noise)
        scores[sites] = 0
        return count_reaching(scores)

    batches = blocks(len(counts), LANES // len(signs))
    after = np.concatenate(thread_map(count_outside, batches, n_threads)).mean(axis=0)
    return np.maximum(after - counts.mean(axis=0) * np.mean(~found), 0)


def _q_by_level(rates: Floats, real: Ints, leak: Floats | float = 0.0) -> Floats:
    """(n_levels,) q, from :func:`_false_shares` with the real map first, and that map's counts.

    Sites come in clumps, so the estimated rate alone can pass 5% in more than 5% of maps without an
    effect. Each null map is therefore put through the same rule, and q is never below the share of
    all maps whose best level does as well as the real map's. Without any effect, the chance of a
    discovery at a rate is then at most that rate.
    """
    best = rates.min(axis=1)
    own = rates[0] + (leak / np.maximum(real, 1))[: rates.shape[1]]
    q = np.maximum(np.minimum.accumulate(own.clip(max=1)), np.mean(best <= best[0]))
    return np.pad(q, (0, len(real) - len(q)), mode="edge")


def _false_shares(counts: Ints) -> Floats:
    """(n_maps, n) the estimated false discovery rate of each map at each level that any reaches.

    It is the mean count of all maps, the map itself among them, over the map's own count. No more
    than all discoveries can be false, so no map counts for more than that. Otherwise the rare null
    map that shifts as a whole would decide the rate, and the rate would change with the seed.
    """
    counts = counts[:, counts.any(axis=0)]
    order = np.argsort(counts.T, axis=1)
    rising = np.take_along_axis(counts.T, order, axis=1).astype(np.int64)
    n_maps = len(counts)
    capped_sums = rising.cumsum(axis=1) + rising * np.arange(n_maps)[::-1]
    shares = np.where(rising > 0, capped_sums / np.maximum(n_maps * rising, 1), 1.0)
    rates = np.empty(shares.shape)
    np.put_along_axis(rates, order, shares, axis=1)
    return rates.T


def _round_down(q: Floats) -> Floats:
    """To float32, such that a q of exactly 0.05 still passes a rate of 0.05."""
    rounded = q.astype(np.float32)
    return np.where(rounded > q, np.nextafter(rounded, np.float32(0)), rounded)
