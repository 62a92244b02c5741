"""Regions of interest, from a label image or from a table of spheres."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bvs_core.arrays import Floats, Ints
from bvs_core.dlm.settings import MAX_REGIONS
from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.files.companions import image_files, tables_of_names
from bvs_fmri.files.names import name_of
from bvs_fmri.files.table import Table, TableSource, read_table
from bvs_fmri.space.base import HeldImage, ImageSource, Labelling, Space
from bvs_fmri.space.formats import open_space, warn_of_orientation
from bvs_fmri.space.values import whole_numbers

_LARGEST_RADIUS = 50.0
_EXACT_IN_FLOAT32 = 2**24
_NO_REGION = re.compile(
    r"back.?gr|unknown|un(label|assign|defin|class)|medial.?wall|clear|outside|empty|void|not?[ _-]"
    r"|^(\W*|0|bg|air|na|none|null|nothing)$",
    re.IGNORECASE,
)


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
    """The table of names that an atlas has beside it or inherits, if there is one."""
    if len(tables := tables_of_names(str(atlas))) > 1:
        raise InputError(
            f"{listing(tables)} fit {name_of(atlas)} equally well. Copy the right one to a .tsv "
            "with the atlas's name."
        )
    return tables[0] if tables else None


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
    warn_of_orientation([atlas])
    values = np.nan_to_num(atlas.read(path, resample="nearest"), posinf=0, neginf=0)
    if (labels := whole_numbers(values)) is None:
        raise InputError(
            f"{path} holds fractions, so it is not a label image. Give one whole number per "
            "region, and resample labels by nearest neighbour only."
        )
    if labels.dtype == np.float32 and np.abs(labels).max() >= _EXACT_IN_FLOAT32:
        raise InputError(f"{path} has labels too large to be read exactly. Number them from 1.")
    has_file = not isinstance(path, HeldImage) or Path(path.name).is_file()
    labellings, names = atlas.labellings(named=has_file), _label_names(table) if table else None
    found = _labelled_regions(labellings, labels, names)
    if names and found:
        present = [int(label) for label in np.unique(labels) if label]
        is_half = len(labellings) == 1 and bool(labellings[0].prefix)
        _check_names(names, present, is_half, name_of(table), name_of(path))
    elif found and has_file and not any(labelling.names for labelling in labellings):
        InputWarning.issue(
            f"{name_of(path)} has no names, so its regions go by their numbers. Put a .tsv of the "
            "same name beside it, with the columns index and name."
        )
    return atlas, labels, found


def _check_names(
    names: Mapping[int, str], present: Sequence[int], is_half: bool, table: str, atlas: str
) -> None:
    """Compare a table with the sorted labels of an image, which may be of one hemisphere."""
    if 0 in names and not _NO_REGION.search(names[0]):
        counted = (
            f"{table} gives the index 0 to {names[0]!r}, but 0 is the background of {atlas}. If "
            "the table counts from 0 and the image from 1, add 1 to each index. If not, remove "
            "that row."
        )
        if present[-1] == max(names) + 1:
            raise InputError(counted)
        InputWarning.issue(counted)
    remedy = "Check that the table belongs to this image."
    if unnamed := [label for label in present if label not in names]:
        InputWarning.issue(
            f"{table} has no row for the labels {listing(unnamed)} of {atlas}, which are left out. "
            f"{remedy}"
        )
    # An atlas that was thresholded or cut loses regions here and there, and not just its last.
    elif len(present) == present[-1] < max(names) == len(names.keys() - {0}) and not is_half:
        InputWarning.issue(
            f"{table} names {max(names)} regions, and {atlas} has only the first {len(present)}. "
            f"{remedy}"
        )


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
