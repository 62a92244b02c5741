"""The maps and tables of one contrast, with their names and sidecars."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from bvs_core.design import Contrast
from bvs_fmri.bundle import Bundle
from bvs_fmri.space import Labels, Space

# The description and the units of each map that several methods write. None is the effect's units.
STANDARD_MAPS: dict[str, tuple[str, str | None]] = {
    "ppi": ("Posterior probability of inclusion.", "probability"),
    "effect": ("Posterior mean of the effect.", None),
    "sd": ("Posterior standard deviation of the effect.", None),
    "active": ("The decision, with the effect's sign: -1, 0 or +1.", "arbitrary"),
    "q": (
        "The smallest calibrated false discovery rate at which the voxel is active; 1 outside "
        "the mask.",
        "rate",
    ),
    "mcse": ("Monte Carlo standard error of the probability.", "probability"),
}
# What differs for an F contrast.
F_MAPS: dict[str, tuple[str, str | None]] = {
    "ppi": ("Posterior probability that any row of the F contrast has an effect.", "probability"),
    "effect": ("Root mean square of the posterior means of the F contrast's rows.", None),
    "sd": ("Root mean square of the posterior standard deviations of its rows.", None),
    "active": ("The decision: 1 where any row of the F contrast has an effect, or 0.", "arbitrary"),
}


@dataclass(frozen=True, eq=False)
class ContrastFiles:
    """Adds one contrast's files to a bundle.

    Parameters
    ----------
    bundle : Bundle
    space : Space
        The sites that maps have values for.
    contrast : Contrast
    units : str
        Of the effect.
    metadata : dict
        Goes into each sidecar: settings, seed and diagnostics.
    entities : dict, optional
        Come before the contrast in each name, such as ``sub`` for a subject's map from a group fit.
    is_f : bool, optional
        Whether the maps are those of an F contrast.
    labels : Labels, optional
        An atlas that names the clusters.
    """

    bundle: Bundle
    space: Space
    contrast: Contrast
    units: str
    metadata: Mapping[str, Any]
    entities: Mapping[str, str] = field(default_factory=dict)
    is_f: bool = False
    labels: Labels | None = None

    def __post_init__(self) -> None:
        rows = self.contrast.rows or [self.contrast.weights]
        self.bundle.names.update([self.contrast.name], *rows)

    def with_metadata(self, **fields: Any) -> "ContrastFiles":
        """The same, with further fields in the sidecars."""
        return replace(self, metadata={**self.metadata, **fields})

    def add_map(
        self, stat: str, values: Any, description: str | None = None, units: str | None = None
    ) -> Path:
        """Write (n_sites,) values. The standard maps need no description or units."""
        if description is None:
            description, units = (STANDARD_MAPS | F_MAPS if self.is_f else STANDARD_MAPS)[stat]
        sidecar = self._sidecar(description, units or self.units)
        # A q of 0 would pass every cut, so that the whole background would look active.
        outside = 1 if stat == "q" else 0
        entities = self._entities(stat=stat)
        return self.space.add_map(self.bundle, "statmap", entities, sidecar, values, outside)

    def add_table(
        self,
        suffix: str,
        description: str,
        columns: Mapping[str, str],
        rows: Iterable[Sequence[Any]],
    ) -> Path:
        """Write a table. ``columns`` has the name and the description of each."""
        sidecar = self._sidecar(description, self.units)
        return self.bundle.add_table(suffix, self._entities(), sidecar, columns, rows)

    def _entities(self, **more: str) -> dict[str, str]:
        return {**self.entities, "contrast": self.contrast.label, **more, "desc": self.bundle.step}

    def _sidecar(self, description: str, units: str) -> dict[str, Any]:
        return {
            "Description": description,
            "Units": units,
            "Contrast": self.contrast.name,
            "ContrastWeights": self.contrast.rows or self.contrast.weights,
            **self.metadata,
        }
