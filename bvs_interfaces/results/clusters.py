"""The table of clusters: active sites that are nearest neighbours and share a sign."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_interfaces.space import Space


def cluster_table(
    space: Space, active: Ints, effect: Floats, probability: Floats, p_fwe: Floats | None = None
) -> tuple[dict[str, str], list[list[Any]]]:
    """The columns, with their descriptions, and the rows, largest first. Arrays are (n_sites,)."""
    columns = {
        "cluster": "Rank by size",
        "sign": "Sign of the effect",
        **space.extent_columns,
        **dict.fromkeys("xyz", "Position of the peak, in millimetres"),
        "peak_effect": "The effect of the largest size",
        "mean_effect": "Mean effect over the voxels",
        "mean_probability": "Mean posterior probability over the voxels",
    }

    if p_fwe is not None:
        columns["p_fwe"] = (
            "Family-wise p, from the null maps' largest clusters. Clusters are tested at a fixed "
            "score, so this is the p of the strongest such cluster that the row overlaps, or 1"
        )

    clusters = ranked_clusters(space, active, effect)
    positions, rows = space.positions().round(1), []
    for rank, sites in enumerate(clusters, start=1):
        peak = sites[np.argmax(np.abs(effect[sites]))]
        values = map(_rounded, (effect[peak], effect[sites].mean(), probability[sites].mean()))
        rows.append([rank, int(active[peak]), *space.extent(sites), *positions[peak], *values])
        if p_fwe is not None:
            rows[-1].append(p_fwe[sites].min())
    return columns, rows


def ranked_clusters(space: Space, active: Ints, effect: Floats) -> list[Ints]:
    """The sites of each cluster, in the order of the table's rows."""

    def size_then_peak(sites: Ints) -> tuple[int, float]:
        return len(sites), _rounded(np.abs(effect[sites]).max())

    return sorted(_clusters(space, active), key=size_then_peak, reverse=True)


def _clusters(space: Space, active: Ints) -> Iterator[Ints]:
    from scipy.sparse.csgraph import connected_components

    graph = space.graph()
    for sign in (1, -1):
        if (chosen := active == sign).any():
            labels = connected_components(graph.subgraph(chosen).adjacency)[1]
            by_cluster = np.flatnonzero(chosen)[np.argsort(labels, kind="stable")]
            yield from np.split(by_cluster, np.cumsum(np.bincount(labels))[:-1])


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
