"""Regions of interest, from a label image or from a table of spheres."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.dlm.settings import MAX_REGIONS
from bvs_core.errors import InputError, listing
from bvs_fmri.files.companions import beside_image, image_files
from bvs_fmri.files.table import Table, TableSource, read_table
from bvs_fmri.space.base import HeldImage, ImageSource, Labelling, Space
from bvs_fmri.space.formats import open_space

_LARGEST_RADIUS = 50.0
_LABEL_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Region:
    """A region on the grid of the BOLD images.

    Attributes
    ----------
    sites : (n,)
        Its sites in the space that it was read in.
    samples : (n_samples,)
        The grid's places at even samples of the whole region, or -1 where these are beyond it.
    """

    name: str
    sites: Ints
    samples: Ints

    def coverage(self, space: Space) -> float:
        """The share of the region that lies in a space on the same grid."""
        return np.count_nonzero(space.inside[self.samples[self.samples >= 0]]) / len(self.samples)


@dataclass(frozen=True)
class RegionSource:
    """An atlas or a table of spheres, and the names to take from it. With none, all are taken.

    ``atlas_names`` stands in for the ``.tsv`` beside the atlas.
    """

    atlas: ImageSource | None = None
    atlas_names: TableSource | None = None
    spheres: TableSource | None = None
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        if (self.atlas is None) == (self.spheres is None):
            raise InputError("Regions come from an atlas or from a table of spheres. Give one.")

    @property
    def files(self) -> list[Path]:
        """The files that define the regions, then an atlas's table of names if it has one."""
        atlas = image_files(str(self.atlas)) if self.atlas else []
        named = [*atlas, self._names_table(), self.spheres]
        return [Path(str(path)) for path in named if path is not None]

    def read(self, space: Space) -> list[Region]:
        """The chosen regions in a space. One with no voxel in the mask is refused."""
        if self.atlas:
            regions = _atlas_regions(self.atlas, self._names_table(), self.names, space)
        elif self.spheres is not None:
            regions = _sphere_regions(self.spheres, self.names, space)
        if empty := [region.name for region in regions if not len(region.sites)]:
            raise InputError(
                f"{self.files[0]}: no {space.noun} of {listing(empty)} lies in the brain "
                "mask. Check that the regions are in the space of the BOLD images, or leave those "
                "out."
            )
        return regions

    def _names_table(self) -> TableSource | None:
        if self.atlas is None:
            return None
        return self.atlas_names or names_beside(self.atlas)


def names_beside(atlas: ImageSource) -> Path | None:
    """The table of names that lies beside an atlas, if there is one."""
    beside = beside_image(Path(str(atlas)), ".tsv")
    return beside if beside.exists() or beside.is_symlink() else None


def choose_regions(available: Sequence[str], wanted: Sequence[str], source: object) -> list[str]:
    """The names to analyse, in the order asked for."""
    if missing := [name for name in wanted if name not in available]:
        raise InputError(
            f"{source} has no region {listing(map(repr, missing))}. "
            f"Its regions are: {listing(available)}."
        )
    chosen = list(dict.fromkeys(wanted or available))
    if repeated := [n for n, count in Counter(available).items() if count > 1 and n in chosen]:
        raise InputError(f"{source} has several regions named {listing(repeated)}. Rename them.")
    if not 1 <= len(chosen) <= MAX_REGIONS:
        raise InputError(
            f"{source} gives {len(chosen)} regions, and the model takes 1 to {MAX_REGIONS}. "
            "Name those to analyse with RegionFlags.rois."
        )
    return chosen


class Labelled(NamedTuple):
    """A region of an atlas: the places of a labelling that have one label."""

    name: str
    label: int
    labelling: Labelling


def read_atlas(
    path: ImageSource, table: TableSource | None
) -> tuple[Space, Floats, list[Labelled]]:
    """An atlas's own grid, the label at each of its places, and the regions that are present."""
    atlas = open_space(path)
    values = np.nan_to_num(atlas.read(path), posinf=0, neginf=0)
    labels = np.rint(values)
    if np.abs(values - labels).max() > _LABEL_TOLERANCE:
        raise InputError(
            f"{path} holds fractions, so it is not a label image. Give one whole number per "
            "region, and resample labels by nearest neighbour only."
        )
    labellings = atlas.labellings(named=not isinstance(path, HeldImage))
    found = _labelled_regions(labellings, labels, _label_names(table) if table else None)
    return atlas, labels, found


def _atlas_regions(
    path: ImageSource, table: TableSource | None, wanted: Sequence[str], space: Space
) -> list[Region]:
    atlas, labels, found = read_atlas(path, table)
    names = [region.name for region in found]
    by_number = {str(region.label): region.name for region in found}
    numbers = Counter(str(region.label) for region in found)
    # A number that stands for a region in each hemisphere names neither.
    wanted = [by_number[n] if n not in names and numbers[n] == 1 else n for n in wanted]

    resampled, regions = np.rint(space.read(path, resample="nearest")), []
    for name in choose_regions(names, wanted, path):
        _, label, labelling = found[names.index(name)]
        samples = space.locate(atlas.restrict(labelling.places & (labels == label)))
        member = resampled == label
        if not labelling.places.all():
            member &= np.isin(space.places, samples)
        regions.append(Region(name, np.flatnonzero(member), samples))
    return regions


def _labelled_regions(
    labellings: Sequence[Labelling], labels: Floats, names: Mapping[int, str] | None
) -> list[Labelled]:
    """The regions that are present, by a table's names, or else the file's own, or numbers."""
    found = []
    for labelling in labellings:
        present = [int(label) for label in np.unique(labels[labelling.places]) if label]
        own = {label: labelling.names.get(label, str(label)) for label in present}
        named = own if names is None else names
        found += [Labelled(name, n, labelling) for n, name in named.items() if n in own]
    counts = Counter(region.name for region in found)
    return [
        region._replace(name=region.labelling.prefix + region.name)
        if counts[region.name] > 1
        else region
        for region in found
    ]


def _label_names(path: TableSource) -> dict[int, str]:
    table = read_table(path, ("index", "name"))
    named: dict[int, str] = {}
    indices = table.numbers("index", complete=True)
    for row, (index, name) in enumerate(zip(indices, table.text("name"), strict=True)):
        if index % 1 or int(index) in named:
            raise InputError(
                f"{table.place(row)}: the index {index:g} is repeated or is not a whole number. "
                "Give each label one row."
            )
        named[int(index)] = name or str(int(index))
    return named


def _sphere_regions(path: TableSource, wanted: Sequence[str], space: Space) -> list[Region]:
    table = read_table(path, ("name", "x", "y", "z", "radius"))
    names = _sphere_names(table)
    table = table.select([names.index(name) for name in choose_regions(names, wanted, path)])
    centres = np.column_stack([table.numbers(axis, complete=True) for axis in "xyz"])
    regions = []
    for row, radius in enumerate(table.numbers("radius", complete=True)):
        if not 0 < radius <= _LARGEST_RADIUS:
            raise InputError(
                f"{table.place(row)}: the radius is {radius:g}. Give it in millimetres, above 0 "
                f"and at most {_LARGEST_RADIUS:g}."
            )
        samples = space.ball(centres[row], radius)
        sites = np.flatnonzero(np.isin(space.places, samples))
        regions.append(Region(_sphere_names(table)[row], sites, samples))
    return regions


def _sphere_names(table: Table) -> list[str]:
    names = table.text("name")
    if None in names:
        raise InputError(f"{table.place(names.index(None))}: the sphere has no name. Give it one.")
    return [str(name) for name in names]
