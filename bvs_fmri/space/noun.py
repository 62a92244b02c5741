"""Words for the sites of a map, which every text about them is given."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class Noun:
    """What one site is called, and several. ``touch`` is what nearest neighbours do."""

    singular: str
    plural: str
    touch: str = "are neighbours"

    def __str__(self) -> str:
        return self.singular

    @property
    def title(self) -> str:
        """The plural, to start a sentence."""
        return self.plural.capitalize()

    def neighbours(self, count: int, weights: str = "") -> str:
        """A site's neighbours. Their number and weights are a matter of voxels alone."""
        return f"{count} neighbours{weights}" if self == VOXELS else "nearest neighbours"

    def fill(self, columns: Mapping[str, str]) -> dict[str, str]:
        """The names and descriptions of a table's columns, with this in place of ``{noun}``."""
        return {name.format(noun=self): text.format(noun=self) for name, text in columns.items()}


VOXELS = Noun("voxel", "voxels", "share a face")
