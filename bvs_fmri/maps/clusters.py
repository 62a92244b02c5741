"""The tables of clusters, which are active neighbours that share a sign, and of their peaks."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.space import Labels, Space

PEAK_DISTANCE = 8.0
"""The millimetres between two peaks of a cluster, at least, as in SPM and nilearn."""

Listing = tuple[dict[str, str], list[list[Any]]]
"""A table's columns with their descriptions, and its rows."""

_POSITION = dict.fromkeys("xyz", "Position of the peak, in millimetres")
_PEAK_REGION = {"peak_region": "The atlas's region at the peak"}
_MOST_REGIONS = 5


@dataclass(frozen=True, eq=False)
class Clusters:
    """The clusters of a map, from (n_sites,) values. ``labels`` name them.

    A cluster's own row gives its largest effect, which is often at a vein or at the brain's edge.
    Local maxima are those of the ``evidence``, as other packages' are of the test statistic.
    """

    space: Space
    active: Ints
    effect: Floats
    evidence: Floats
    labels: Labels | None = None

    @cached_property
    def members(self) -> list[Ints]:
        """The sites of each cluster, largest first."""

        def size_then_peak(sites: Ints) -> tuple[int, float]:
            return len(sites), _rounded(np.abs(self.effect[sites]).max())

        return sorted(_components(self.space, self.active), key=size_then_peak, reverse=True)

    def strongest(self) -> int:
        """The site with most evidence: of the largest cluster, if there is one."""
        sites = self.members[0] if self.members else np.arange(len(self.evidence))
        return int(sites[np.argmax(self.evidence[sites])])

    def region_at(self, site: int) -> str | None:
        """The name of a site's region, if there is an atlas and it has one."""
        if self.labels is None or self._regions[site] < 0:
            return None
        return self.labels.names[self._regions[site]]

    def position_of(self, site: int) -> Floats:
        """(3,) millimetres of an active site."""
        return self._positions[site]

    def table(self, probability: Floats, p_fwe: Floats | None = None) -> Listing:
        """One row for each cluster, from (n_sites,) values."""
        columns = {
            "cluster": "Rank by size",
            "sign": "Sign of the effect",
            **self.space.extent_columns,
            **_POSITION,
            "peak_effect": "The effect of the largest size",
            "mean_effect": f"Mean effect over the {self.space.noun.plural}",
            "mean_probability": f"Mean posterior probability over the {self.space.noun.plural}",
        }
        if p_fwe is not None:
            columns["p_fwe"] = (
                "Family-wise p, from the null maps' largest clusters. Clusters are tested at a "
                "fixed score, so this is the p of the strongest such cluster that the row "
                "overlaps, or 1"
            )
        if self.labels:
            columns |= _PEAK_REGION
            columns["regions"] = (
                f"Up to {_MOST_REGIONS} regions that hold most of the cluster, with their shares"
            )
        rows = []
        for rank, sites in enumerate(self.members, start=1):
            peak = sites[np.argmax(np.abs(self.effect[sites]))]
            values = self.effect[peak], self.effect[sites].mean(), probability[sites].mean()
            row = [rank, int(self.active[peak]), *self.space.extent(sites)]
            row += [*self.position_of(peak), *map(_rounded, values)]
            if p_fwe is not None:
                row.append(p_fwe[sites].min())
            if self.labels:
                row += [self.region_at(peak), _shares(self._regions[sites], self.labels.names)]
            rows.append(row)
        return columns, rows

    def peaks(self, q: Floats | None = None) -> Listing:
        """One row for each local maximum, by cluster and then by falling evidence."""
        columns = {
            "cluster": "Rank by size, as in the table of clusters",
            **_POSITION,
            "peak_effect": "The effect there",
            "evidence": "The size of that effect over its posterior standard deviation",
        }
        if q is not None:
            columns["q"] = "The smallest calibrated false discovery rate at which it is active"
        if self.labels:
            columns |= _PEAK_REGION
        is_maximum, rows = self._local_maxima(), []
        for rank, sites in enumerate(self.members, start=1):
            for peak in self._far_apart(sites[is_maximum[sites]]):
                values = map(_rounded, (self.effect[peak], self.evidence[peak]))
                row = [rank, *self.position_of(peak), *values]
                if q is not None:
                    row.append(_rounded(q[peak]))
                if self.labels:
                    row.append(self.region_at(peak))
                rows.append(row)
        return columns, rows

    @cached_property
    def _positions(self) -> Floats:
        positions = np.full((len(self.active), 3), np.nan)
        # Adding 0 turns -0.0 into 0.0.
        positions[self.active != 0] = self.space.restrict(self.active != 0).positions().round(1) + 0
        return positions

    @cached_property
    def _regions(self) -> Ints:
        assert self.labels is not None
        return self.labels.at(self.space)

    def _local_maxima(self) -> Bools:
        """(n_sites,) true where no close neighbour in the same cluster has more evidence."""
        is_maximum = self.active != 0
        if not is_maximum.any():
            return is_maximum
        cluster = np.zeros(len(is_maximum), dtype=np.int32)
        for rank, sites in enumerate(self.members):
            cluster[sites] = rank
        pairs = np.flatnonzero(is_maximum)[self.space.restrict(is_maximum).wide_graph().edges]
        first, second = pairs[cluster[pairs[:, 0]] == cluster[pairs[:, 1]]].T
        is_maximum[first[self.evidence[first] < self.evidence[second]]] = False
        is_maximum[second[self.evidence[second] < self.evidence[first]]] = False
        return is_maximum

    def _far_apart(self, maxima: Ints) -> list[int]:
        """The strongest first, without those that are too near a stronger one that was kept."""
        left, kept = maxima[np.argsort(-self.evidence[maxima], kind="stable")], []
        positions = self._positions[left]
        while len(left):
            kept.append(int(left[0]))
            far = np.square(positions - positions[0]).sum(axis=1) >= PEAK_DISTANCE**2 - 1e-6
            left, positions = left[far], positions[far]
        return kept


def _components(space: Space, active: Ints) -> Iterator[Ints]:
    from scipy.sparse.csgraph import connected_components

    if not (sites := np.flatnonzero(active)).size:
        return
    graph = space.restrict(active != 0).graph()
    for sign in (1, -1):
        if (chosen := active[sites] == sign).any():
            labels = connected_components(graph.subgraph(chosen).adjacency)[1]
            by_cluster = sites[chosen][np.argsort(labels, kind="stable")]
            yield from np.split(by_cluster, np.cumsum(np.bincount(labels))[:-1])


def _shares(regions: Ints, names: Sequence[str]) -> str | None:
    """Such as "V1 (60%); V2 (25%)", from the region of each of a cluster's sites."""
    shares = np.bincount(regions[regions >= 0]) / len(regions)
    present = np.argsort(-shares, kind="stable")[: np.count_nonzero(shares)]
    named = [f"{names[index]} ({shares[index]:.0%})" for index in present[:_MOST_REGIONS]]
    if len(present) > _MOST_REGIONS:
        named.append(f"and {len(present) - _MOST_REGIONS} more")
    return "; ".join(named) or None


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
