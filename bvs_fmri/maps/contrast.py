"""The maps and tables of one contrast, with their names and sidecars."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from bvs_core.design import Contrast
from bvs_fmri.outputs import Map, Outputs, Rows
from bvs_fmri.space import Labels, Space


@dataclass(frozen=True, eq=False)
class ContrastMaps:
    """Adds one contrast's maps and tables to a step's outputs.

    Attributes
    ----------
    units
        Of the effect.
    metadata
        Goes into each sidecar: settings, seed and diagnostics.
    entities
        Come before the contrast in each name, such as ``sub`` for a subject's map from a group fit.
    labels
        An atlas that names the clusters.
    """

    outputs: Outputs
    space: Space
    contrast: Contrast
    units: str
    metadata: Mapping[str, Any]
    entities: Mapping[str, str] = field(default_factory=dict)
    labels: Labels | None = None

    def with_metadata(self, **fields: Any) -> "ContrastMaps":
        """The same, with further fields in the sidecars."""
        return replace(self, metadata={**self.metadata, **fields})

    def add_map(self, stat: str, values: Any, description: str, units: str | None = None) -> None:
        """Add (n_sites,) values. By default they have the effect's units."""
        sidecar = self._sidecar(description, units or self.units)
        # A q of 0 would pass every cut, so that the whole background would look active.
        outside = 1 if stat == "q" else 0
        entities = self._entities(stat=stat)
        self.outputs.files.append(Map("statmap", entities, sidecar, self.space, values, outside))

    def add_table(
        self,
        suffix: str,
        description: str,
        columns: Mapping[str, str],
        rows: Iterable[Sequence[Any]],
    ) -> Rows:
        """Add a table. ``columns`` has the name and the description of each."""
        sidecar = self._sidecar(description, self.units)
        return self.outputs.add_table(suffix, self._entities(), sidecar, columns, rows)

    def _entities(self, **more: str) -> dict[str, str]:
        return {**self.entities, "contrast": self.contrast.label, **more, "desc": self.outputs.step}

    def _sidecar(self, description: str, units: str) -> dict[str, Any]:
        return {
            "Description": description,
            "Units": units,
            "Contrast": self.contrast.name,
            "ContrastWeights": self.contrast.rows or self.contrast.weights,
            **self.metadata,
        }
