"""A subject's error rates, with the help of the places that the other subjects share.

There are two tests. One takes the subject's whole map as ``bvs`` does, so a subject who differs
from the rest keeps their own activation. The other takes only the voxels at which the other
subjects share an effect, and only that effect's sign.

Both compare the subject's z with the subject's own null maps. The other subjects decide where to
look and add nothing to the evidence, so they cannot make a subject without an effect active.
"""

import math
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from bvs_core.arrays import Bools, Floats
from bvs_core.calibration import Calibration, NullMaps, calibrate, choose_temper
from bvs_core.calibration.mean_field import calibrate_selection
from bvs_core.calibration.smoothness import real_map_weight
from bvs_core.compute import blocks
from bvs_core.decisions import DecisionRule
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph, typical_degree
from bvs_core.hdp.settings import FitSettings
from bvs_core.ising.lattice import Lattice

N_TESTS = 2
PAPER_RULE = DecisionRule(fdr=0.01)
"""The paper's decision: a Bayesian false discovery rate within each subject."""

# More steps find more where subjects agree to the voxel, but leak where their edges differ.
_SMOOTHING_STEPS = 2
_LARGEST_Z = 3.0
_OWN_WEIGHT = 0.15
# A voxel is marked down where its z is below this share of its neighbours', up to their amplitude.
_EXPECTED_SHARE, _LARGEST_AMPLITUDE, _LEAK_PENALTY = 0.6, 4.0, 0.5
_FLOOR, _CLUSTER_THRESHOLD = 0.5, 1.5


@dataclass(frozen=True, eq=False)
class PooledCalibration(Calibration):
    """The rates of both tests together. The counts by level are those of the whole map's test.

    Attributes
    ----------
    n_shared
        The voxels that the second test looked at.
    """

    n_shared: int = 0

    @property
    def smallest_rate(self) -> float:
        """The smallest error rate that this many null maps can show."""
        return N_TESTS / (self.n_null_maps + 1)


def rule_for(rule: DecisionRule, settings: FitSettings, n_null_maps: int) -> DecisionRule:
    """The rule with its default filled in, once the null maps are known to reach its rate."""
    rule = rule.resolved(n_null_maps, uncalibrated=PAPER_RULE)
    rate = rule.fdr or rule.fwe
    is_halved = n_null_maps and settings.is_pooled(calibrated=True)
    if is_halved and rate is not None and N_TESTS / (n_null_maps + 1) > rate:
        raise InputError(
            f"The method hdp shares an error rate of {rate:g} between two tests, which "
            f"{n_null_maps} null maps cannot show. Raise CalibrationSettings.null_maps to at "
            f"least {math.ceil(N_TESTS / rate) - 1}, or ask for a higher rate."
        )
    return rule


def calibrate_subject(
    z: Floats,
    null_maps: NullMaps,
    graph: NeighbourGraph,
    shared: Floats | None = None,
    *,
    errors: Floats | None = None,
    n_threads: int = 1,
) -> Calibration:
    """The error rates of one subject's (n_voxels,) z, which has these standard ``errors``.

    ``shared`` (n_voxels,) is the chance that the other subjects share an effect, with its sign. It
    must not depend on ``z``. Where they share none, the whole map's test gets the whole rate.
    """
    temper = choose_temper(null_maps, graph)
    own = calibrate_selection(
        z,
        null_maps,
        graph,
        Lattice.of(graph, inactive_outside=True),
        temper=temper,
        errors=errors,
        n_threads=n_threads,
    )
    if shared is None or not (places := np.abs(shared) > 0.5).any():
        return own
    z, within, weight = z[places], graph.subgraph(places), real_map_weight(null_maps)
    null_maps = NullMaps(np.ascontiguousarray(null_maps.codes[:, places]))
    guided = calibrate(
        z,
        null_maps,
        within,
        _SharedScore(
            z, null_maps, within, shared[places], degree=typical_degree(graph), weight=weight
        ),
        cluster_threshold=_CLUSTER_THRESHOLD,
        count_leak=True,
        n_threads=n_threads,
    )
    return _either(own, guided, places)


class _SharedScore:
    """A scorer: z of the shared sign, smoothed within the shared places, over its local noise.

    The noise is measured on all maps. The real one has the ``weight`` with which each null map is
    present among the null maps, so that none is favoured. ``degree`` is that of the whole graph.
    """

    def __init__(
        self,
        z: Floats,
        null_maps: NullMaps,
        graph: NeighbourGraph,
        shared: Floats,
        *,
        degree: float,
        weight: float,
    ) -> None:
        self._sign = np.sign(shared, dtype=np.float32)[:, None]
        self._chance = np.abs(shared, dtype=np.float32)[:, None]
        step = (sparse.eye_array(graph.n_sites) + graph.adjacency) / (1 + degree)
        self._step = sparse.csr_array(step, dtype=np.float32)
        self._reach = self._smoothed(np.ones_like(self._chance))
        squares = weight * self._pooled(z[:, None] * self._sign) ** 2
        for maps in blocks(null_maps.n_maps, 64):
            pooled = self._pooled(null_maps.z(maps) * self._sign)
            squares += np.square(pooled).sum(axis=1, keepdims=True)
        self._noise = np.sqrt(np.maximum(squares / (null_maps.n_maps + weight), np.float32(1e-12)))

    def __call__(self, z: Floats) -> Floats:
        z = z * self._sign
        amplitude = np.clip(self._smoothed(z) / self._reach, 0, _LARGEST_AMPLITUDE)
        shortfall = np.maximum(_EXPECTED_SHARE * amplitude - z, 0)
        score = self._pooled(z) / self._noise + np.log(self._chance)
        score += _OWN_WEIGHT * np.minimum(z, _LARGEST_AMPLITUDE)
        score -= _LEAK_PENALTY * amplitude * shortfall
        return self._sign * np.maximum(score - _FLOOR, 0)

    def _pooled(self, z: Floats) -> Floats:
        return self._smoothed(np.clip(z, -_LARGEST_Z, _LARGEST_Z))

    def _smoothed(self, values: Floats) -> Floats:
        values = values * self._chance
        for _ in range(_SMOOTHING_STEPS):
            values = self._step @ values
        return values


def _either(own: Calibration, guided: Calibration, places: Bools) -> PooledCalibration:
    """The rates of what either test finds. Family-wise p values are doubled, after Bonferroni."""
    score, q = np.zeros_like(own.score), np.ones_like(own.q)
    clusters = np.zeros_like(own.clusters)
    score[places], q[places] = guided.score, guided.q
    clusters[places] = np.where(guided.clusters, guided.clusters + len(own.cluster_p_fwe), 0)
    p_fwe = np.minimum(N_TESTS * np.r_[own.cluster_p_fwe, guided.cluster_p_fwe], 1)

    best = np.where((score != 0) & ((q < own.q) | (own.score == 0)), score, own.score)
    # A voxel can lie in a cluster of each test. Only those of the voxel's final sign count.
    first = np.where(own.score * best > 0, own.clusters, 0)
    second = np.where(score * best > 0, clusters, 0)
    by_label = np.r_[np.inf, p_fwe]
    chosen = np.where(by_label[second] < by_label[first], second, first)
    order = np.argsort(p_fwe, kind="stable")
    merged = {
        "score": best,
        "q": _q_of_union(own.q, q),
        "clusters": np.r_[0, np.argsort(order) + 1].astype(np.int32)[chosen],
        "cluster_p_fwe": p_fwe[order],
    }
    kept = {field.name: getattr(own, field.name) for field in fields(own)}
    return PooledCalibration(**(kept | merged), n_shared=int(places.sum()))


def _q_of_union(first: Floats, second: Floats) -> Floats:
    """(n_voxels,) the false discovery rate of what two tests find together, from their own q.

    At a rate t, each test expects the share t of its discoveries to be false. Their true ones may
    be the same voxels and their false ones are not, which raises the union's rate to at most 2 t.
    Nothing passes unless one test finds something at half the rate, so that a map without any
    effect has a discovery no more often than the rate says.
    """
    rates, level = np.unique(np.minimum(first, second), return_inverse=True)
    found = sum(np.searchsorted(np.sort(q), rates, side="right") for q in (first, second))
    union = rates * (found / np.cumsum(np.bincount(level))).astype(np.float32)
    smallest = np.minimum.accumulate(union[::-1])[::-1]
    return np.minimum(np.maximum(smallest, N_TESTS * rates[0]), 1)[level]
