"""Regions of interest, from a label image or from a table of spheres."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.dlm.settings import MAX_REGIONS
from bvs_core.errors import InputError, listing
from bvs_interfaces.files.table import Table, read_table
from bvs_interfaces.space.images import read_volume
from bvs_interfaces.space.volume import BrainSpace

_LARGEST_RADIUS = 50.0
_LABEL_TOLERANCE = 1e-3


@dataclass(frozen=True, eq=False)
class Region:
    """A region on the grid of the BOLD images.

    Attributes
    ----------
    voxels : (n_voxels,)
        Positions in the flat arrays of a :class:`BrainSpace`.
    points : (n_points, 3)
        Grid indices of even samples of the whole region, also outside the mask and the grid.
    """

    name: str
    voxels: Ints
    points: Ints

    def coverage(self, mask: Bools) -> float:
        """The share of the region's volume that lies in a 3D mask."""
        return np.count_nonzero(mask[tuple(_on_grid(self.points, mask).T)]) / len(self.points)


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
        named = [
            self.atlas,
            self.atlas and (self.atlas_names or names_file(self.atlas)),
            self.spheres,
        ]
        return [path for path in named if path]

    def read(self, space: BrainSpace) -> list[Region]:
        """The chosen regions in a space. One with no voxel in the mask is refused."""
        if self.atlas:
            table = self.atlas_names or names_file(self.atlas)
            regions = _atlas_regions(self.atlas, table, self.names, space)
        else:
            regions = _sphere_regions(self.files[0], self.names, space)
        if empty := [region.name for region in regions if not len(region.voxels)]:
            raise InputError(
                f"{self.files[0]}: no voxel of {listing(empty)} lies in the brain mask. Check that "
                "the regions are in the space of the BOLD images, or leave those out."
            )
        return regions


def names_file(atlas: Path) -> Path | None:
    """The ``.tsv`` beside an atlas, if there is one."""
    path = atlas.with_name(atlas.name.removesuffix(".gz").removesuffix(".nii") + ".tsv")
    return path if path.exists() or path.is_symlink() else None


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
    path: Path, table: Path | None, wanted: Sequence[str], space: BrainSpace
) -> list[Region]:
    values, image = read_volume(path)
    values = np.nan_to_num(values, posinf=0, neginf=0)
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
    to_grid = np.linalg.inv(space.affine) @ image.affine
    label_of = {name: label for label, name in named.items()}
    regions = []
    for name in chosen:
        points = nib.affines.apply_affine(to_grid, np.argwhere(labels == label_of[name]))
        voxels = np.flatnonzero(resampled == label_of[name])
        regions.append(Region(name, voxels, np.rint(points).astype(int)))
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


def _sphere_regions(path: Path, wanted: Sequence[str], space: BrainSpace) -> list[Region]:
    table = read_table(path, ("name", "x", "y", "z", "radius"))
    names = _sphere_names(table)
    table = table.select([names.index(name) for name in choose_regions(names, wanted, path)])
    centres = np.column_stack([table.numbers(axis, complete=True) for axis in "xyz"])
    flat = space.volume(np.arange(1, space.n_voxels + 1)) - 1
    regions = []
    for row, radius in enumerate(table.numbers("radius", complete=True)):
        if not 0 < radius <= _LARGEST_RADIUS:
            raise InputError(
                f"{table.place(row)}: the radius is {radius:g}. Give it in millimetres, above 0 "
                f"and at most {_LARGEST_RADIUS:g}."
            )
        points = _ball(centres[row], radius, space.affine)
        voxels = flat[tuple(_on_grid(points, space.mask).T)]
        regions.append(Region(_sphere_names(table)[row], voxels[voxels >= 0], points))
    return regions


def _sphere_names(table: Table) -> list[str]:
    names = table.text("name")
    if None in names:
        raise InputError(f"{table.place(names.index(None))}: the sphere has no name. Give it one.")
    return [str(name) for name in names]


def _ball(centre: Floats, radius: float, affine: Floats) -> Ints:
    """Grid indices within ``radius`` mm of a point. The voxel that holds it always counts."""
    inverse = np.linalg.inv(affine)
    middle = np.rint(np.clip(nib.affines.apply_affine(inverse, centre), -1e9, 1e9)).astype(int)
    reach = np.ceil(radius * np.linalg.norm(inverse[:3, :3], axis=1)).astype(int) + 1
    steps = np.indices(2 * reach + 1).reshape(3, -1).T - reach
    distance = np.linalg.norm(nib.affines.apply_affine(affine, middle + steps) - centre, axis=1)
    return middle + steps[(distance <= radius + 1e-6) | ~steps.any(axis=1)]


def _on_grid(points: Ints, volume: Bools) -> Ints:
    return points[((points >= 0) & (points < volume.shape)).all(axis=1)]
