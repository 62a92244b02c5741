"""Statistical maps and their cluster tables, as every voxelwise method publishes them."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.design import Contrast
from bvs_interfaces.space import Space
from bvs_interfaces.stage.bundle import Bundle

# None stands for the units of the data.
_STANDARD: dict[str, tuple[str, str | None]] = {
    "ppi": ("Posterior probability of inclusion.", "probability"),
    "effect": ("Posterior mean of the effect.", None),
    "sd": ("Posterior standard deviation of the effect.", None),
    "active": ("The decision, with the effect's sign: -1, 0 or +1.", "arbitrary"),
    "mcse": ("Monte Carlo standard error of the probability.", "probability"),
}
_CLUSTER_COLUMNS = {
    "cluster": "Rank by size",
    "sign": "Sign of the effect",
    "voxels": "Number of voxels",
    "volume": "Volume in cubic millimetres",
    "x": "Position of the peak, in millimetres",
    "y": "Position of the peak, in millimetres",
    "z": "Position of the peak, in millimetres",
    "peak_effect": "The effect of the largest size",
    "mean_effect": "Mean effect over the voxels",
    "mean_probability": "Mean posterior probability over the voxels",
}


@dataclass(frozen=True, eq=False)
class ContrastMaps:
    """Adds one contrast's files to a bundle.

    ``metadata`` (settings, seed, diagnostics) goes into each sidecar. ``entities`` come before the
    contrast in each name, such as ``sub`` for a subject's map from a group fit.
    """

    bundle: Bundle
    space: Space
    contrast: Contrast
    units: str
    metadata: Mapping[str, Any]
    entities: Mapping[str, str] | None = None

    def add(
        self, stat: str, values: Any, description: str | None = None, units: str | None = None
    ) -> Path:
        """Write (n_voxels,) values. The standard statistics need no description or units."""
        if description is None:
            description, units = _STANDARD[stat]
        sidecar = {"Description": description, "Units": units or self.units, **self._shared()}
        return self.space.add_map(
            self.bundle, "statmap", self._entities(stat=stat), sidecar, values
        )

    def add_clusters(self, active: Ints, effect: Floats, probability: Floats) -> Path:
        """Write the table of face-connected active voxels of one sign, largest first."""
        sidecar = {
            "Description": "Clusters of active voxels that share a face and a sign.",
            "Units": self.units,
            **{name: {"Description": text} for name, text in _CLUSTER_COLUMNS.items()},
            **self._shared(),
        }
        rows = cluster_rows(self.space, active, effect, probability)
        return self.bundle.add_table(
            "clusters", self._entities(), sidecar, list(_CLUSTER_COLUMNS), rows
        )

    def _entities(self, **more: str) -> dict[str, str]:
        own = {"contrast": self.contrast.label, **more, "desc": self.bundle.part}
        return {**(self.entities or {}), **own}

    def _shared(self) -> dict[str, Any]:
        contrast = self.contrast
        return {"Contrast": contrast.name, "ContrastWeights": contrast.weights, **self.metadata}


def cluster_rows(
    space: Space, active: Ints, effect: Floats, probability: Floats
) -> list[list[Any]]:
    """The rows of a cluster table, from (n_voxels,) arrays."""
    from scipy.sparse.csgraph import connected_components

    graph, positions, rows = space.graph(), space.positions(), []
    for sign in (1, -1):
        voxels = np.flatnonzero(active == sign)
        labels = connected_components(graph.subgraph(active == sign).adjacency)[1]
        order = np.argsort(labels, kind="stable")
        for members in np.split(voxels[order], np.flatnonzero(np.diff(labels[order])) + 1):
            if len(members):
                peak = members[np.argmax(np.abs(effect[members]))]
                place = positions[peak].round(1)
                size = space.extent(members)
                means = [effect[members].mean(), probability[members].mean()]
                values = [float(f"{value:.4g}") for value in (effect[peak], *means)]
                rows.append([sign, *size, *place, *values])
    rows.sort(key=lambda row: (-row[1], -abs(row[6])))
    return [[rank, *row] for rank, row in enumerate(rows, start=1)]
