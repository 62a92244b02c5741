"""An atlas whose regions name the clusters."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bvs_core.arrays import Ints
from bvs_core.errors import InputError
from bvs_fmri.files.names import name_of
from bvs_fmri.space.base import ImageSource, Space
from bvs_fmri.space.regions import names_beside, read_atlas

_MOST_REGIONS = 2**16 - 1


@dataclass(frozen=True, eq=False)
class Labels:
    """An atlas on the grid of the data.

    Attributes
    ----------
    source : str
        The name of its file.
    names : list of str
    regions : (n_places,) int
        The index of the name at each place of the grid, or -1.
    """

    source: str
    names: Sequence[str]
    regions: Ints

    def at(self, space: Space) -> Ints:
        """(n_sites,) the index of the name at each site of a space on that grid, or -1."""
        return self.regions[space.inside]


def read_labels(path: ImageSource, space: Space) -> Labels:
    """Read a label image on any grid. One that names no site of the space is refused."""
    grid = space.whole()
    resampled = np.rint(grid.read(path, resample="nearest"))
    table = names_beside(path)
    atlas, _, found = read_atlas(path, table)
    if not found:
        held = f"none of the indices in {table}" if table else "only zeros"
        raise InputError(f"{path} holds {held}, so it names no region. Check the atlas.")
    if len(found) > _MOST_REGIONS:
        raise InputError(f"{path} has {len(found):,} different values. Give a label image.")
    regions = np.full(grid.n_sites, -1, dtype=np.int32)
    for labelling in {id(region.labelling): region.labelling for region in found}.values():
        own = sorted((r.label, i) for i, r in enumerate(found) if r.labelling is labelling)
        numbers, indices = np.transpose(own)
        nearest = np.searchsorted(numbers, resampled).clip(max=len(numbers) - 1)
        member = numbers[nearest] == resampled
        if not labelling.places.all():
            member &= labelling.places[atlas.locate(grid)]
        regions[member] = indices[nearest[member]]
    labels = Labels(name_of(path), [region.name for region in found], regions)
    if (labels.at(space) < 0).all():
        raise InputError(
            f"{path} labels no {space.noun} that is analysed. Give an atlas in the space "
            "of the data."
        )
    return labels
