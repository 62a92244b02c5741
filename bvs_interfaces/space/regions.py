"""Regions of interest, from a label image or from a table of spheres."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from bvs_core.arrays import Ints
from bvs_core.dlm.settings import MAX_REGIONS
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.table import Table, read_table
from bvs_interfaces.space.base import Space
from bvs_interfaces.space.formats import open_space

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

    atlas: Path | None = None
    atlas_names: Path | None = None
    spheres: Path | None = None
    names: Sequence[str] = ()

    def __post_init__(self) -> None:
        if (self.atlas is None) == (self.spheres is None):
            raise InputError("Regions come from an atlas or from a table of spheres. Give one.")

    @property
    def files(self) -> list[Path]:
        """The file that defines the regions, then an atlas's table of names if it has one."""
        named = [self.atlas, self._names_table(), self.spheres]
        return [path for path in named if path]

    def read(self, space: Space) -> list[Region]:
        """The chosen regions in a space. One with no voxel in the mask is refused."""
        if self.atlas:
            regions = _atlas_regions(self.atlas, self._names_table(), self.names, space)
        else:
            regions = _sphere_regions(self.files[0], self.names, space)
        if empty := [region.name for region in regions if not len(region.sites)]:
            raise InputError(
                f"{self.files[0]}: no voxel of {listing(empty)} lies in the brain mask. Check that "
                "the regions are in the space of the BOLD images, or leave those out."
            )
        return regions

    def _names_table(self) -> Path | None:
        if self.atlas is None:
            return None
        if self.atlas_names:
            return self.atlas_names
        beside = self.atlas.with_name(self.atlas.name.removesuffix(".gz")).with_suffix(".tsv")
        return beside if beside.exists() or beside.is_symlink() else None


def choose_regions(available: Sequence[str], wanted: Sequence[str], source: Path) -> list[str]:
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
            "Name those to analyse (--rois)."
        )
    return chosen


def _atlas_regions(
    path: Path, table: Path | None, wanted: Sequence[str], space: Space
) -> list[Region]:
    atlas = open_space(path)
    values = np.nan_to_num(atlas.read(path), posinf=0, neginf=0)
    labels = np.rint(values)
    if np.abs(values - labels).max() > _LABEL_TOLERANCE:
        raise InputError(
            f"{path} holds fractions, so it is not a label image. Give one whole number per "
            "region, and resample labels by nearest neighbour only."
        )
    present = {int(label) for label in np.unique(labels) if label}
    named = _label_names(table) if table else {label: str(label) for label in sorted(present)}
    named = {label: name for label, name in named.items() if label in present}
    by_number = {
        str(label): name for label, name in named.items() if str(label) not in named.values()
    }
    chosen = choose_regions(list(named.values()), [by_number.get(n, n) for n in wanted], path)

    resampled = np.rint(space.read(path, resample="nearest"))
    label_of = {name: label for label, name in named.items()}
    regions = []
    for name in chosen:
        samples = space.locate(atlas.restrict(labels == label_of[name]))
        regions.append(Region(name, np.flatnonzero(resampled == label_of[name]), samples))
    return regions


def _label_names(path: Path) -> dict[int, str]:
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


def _sphere_regions(path: Path, wanted: Sequence[str], space: Space) -> list[Region]:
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
        sites = np.flatnonzero(np.isin(np.flatnonzero(space.inside), samples))
        regions.append(Region(_sphere_names(table)[row], sites, samples))
    return regions


def _sphere_names(table: Table) -> list[str]:
    names = table.text("name")
    if None in names:
        raise InputError(f"{table.place(names.index(None))}: the sphere has no name. Give it one.")
    return [str(name) for name in names]
