"""Which mesh a hemisphere's values lie on, and the checks that it fits them."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError, InputWarning, listing
from bvs_fmri.files.companions import INFLATED, NATIVE, own_anatomy, template_of
from bvs_fmri.files.names import parse_name
from bvs_fmri.space.mesh.gifti_file import SIDE_NAMES, GiftiHeader
from bvs_fmri.space.mesh.mesh import Mesh
from bvs_fmri.space.mesh.standard import standard_for, standard_named

Meshes = Mapping[str, Mesh]
"""By hemisphere, "L" or "R"."""

_DISTORTED = re.compile(r"(?<![a-z])(very)?(infl(ated)?|spher(e|ical)|flat)(?![a-z])", re.I)
_REMEDY = "Give the midthickness that the data were sampled on, as DataSelection.mesh."
# The left hemisphere's centre may lie this far right of the right one's, in millimetres.
_OVERLAP = 10.0
# With fewer vertices, chance correlations are too large to judge a mesh by.
_FEWEST_TO_JUDGE = 500


@dataclass(frozen=True)
class MeshNeed:
    """What an image asks of its meshes.

    Attributes
    ----------
    image
        Its path.
    family
        Its space, such as "fsLR"; empty if that is not known.
    n_vertices
        By hemisphere.
    """

    image: str
    family: str
    n_vertices: Mapping[str, int]

    def own_files(self) -> dict[str, Path]:
        """The subject's own midthickness, for the hemispheres that have exactly one."""
        found = {side: own_anatomy(self.image, side) for side in self.n_vertices}
        return {side: paths[0] for side, paths in found.items() if len(paths) == 1}

    def by_side(self, files: Sequence[Path | str]) -> dict[str, Path]:
        """Sort meshes by hemisphere. One of unknown side serves an image that has only one."""
        found: dict[str, Path] = {}
        for path in map(Path, files):
            header = GiftiHeader.read(path)
            if len(files) == len(self.n_vertices) == 1:
                side = header.side or next(iter(self.n_vertices))
            else:
                side = header.require_side()
            if found.setdefault(side, path) != path:
                raise InputError(
                    f"{found[side]} and {path} are both of the {SIDE_NAMES[side]} hemisphere. "
                    "Give one midthickness for each."
                )
        if found and found.keys().isdisjoint(self.n_vertices):
            raise InputError(f"{files[0]} and {self.image} are of different hemispheres. {_REMEDY}")
        return {side: found[side] for side in self.n_vertices if side in found}

    def meshes(self, files: Sequence[Path | str] = ()) -> Meshes:
        """Those in ``files``, or else the subject's own, or else the standard ones."""
        chosen = self.by_side(files)
        own = [path for side, path in self.own_files().items() if side not in chosen]
        chosen |= self.by_side(own)
        if chosen and len(chosen) < len(self.n_vertices):
            raise InputError(
                f"{self.image} has two hemispheres, and {listing(chosen.values())} is the only "
                "mesh. Give one for each, as DataSelection.mesh."
            )
        meshes = {
            side: self._read(chosen[side], side) if side in chosen else self._standard(side)
            for side in self.n_vertices
        }
        centres = [mesh.coordinates[:, 0].mean() for _, mesh in sorted(meshes.items())]
        if centres and centres[0] > centres[-1] + _OVERLAP:
            raise InputError(
                f"The left hemisphere's mesh, {meshes['L'].source}, lies to the right of "
                f"{meshes['R'].source}. Check whether the two have been swapped."
            )
        return meshes

    def _standard(self, side: str) -> Mesh:
        count = self.n_vertices[side]
        if several := own_anatomy(self.image, side):
            raise InputError(
                f"{listing(several)} could each be the mesh of {self.image}. {_REMEDY}"
            )
        if standard := standard_for(self.family, count):
            return standard.mesh(side)
        raise InputError(
            f"{self.image} needs a mesh of {count:,} vertices for its {SIDE_NAMES[side]} "
            "hemisphere. The subject has no midthickness in that space, and only fsLR 32k and "
            f"fsaverage5 are built in. {_REMEDY}"
        )

    def _read(self, path: Path, side: str) -> Mesh:
        header, mesh, count = GiftiHeader.read(path), Mesh.read(path), self.n_vertices[side]
        if mesh.n_vertices != count:
            raise InputError(
                f"{path} has {mesh.n_vertices:,} vertices, and the {SIDE_NAMES[side]} hemisphere "
                f"of {self.image} has {count:,}. {_REMEDY}"
            )
        kind = re.sub(r"[a-z]+-[^_.]+", "", path.name)
        if _DISTORTED.search(f"{kind} {header.metadata.get('GeometricType')}"):
            raise InputError(
                f"{path} is inflated, flat or a sphere, so areas and positions would be wrong. "
                f"{_REMEDY}"
            )
        self._require_same_names(path)
        standard = standard_for(self.family, count)
        if standard and self.family and not mesh.joins_like(standard.mesh(side)):
            raise InputError(
                f"{path} has as many vertices as {standard.name}, the space of {self.image}, but "
                f"joins them otherwise. {_REMEDY}"
            )
        for other in own_anatomy(path, side, INFLATED)[:1]:
            # It only serves the pictures, so one that was not fetched is done without.
            with suppress(InputError):
                if (inflated := Mesh.read(other)).joins_like(mesh):
                    return replace(mesh, inflated=inflated.coordinates)
        return mesh

    def _require_same_names(self, path: Path) -> None:
        own, wanted = parse_name(path)[0], parse_name(self.image)[0]
        family = template_of(own)[0]
        if family and self.family and family != self.family:
            raise InputError(f"{path} is in {family} and {self.image} in {self.family}. {_REMEDY}")
        if self.family == NATIVE and own.get("sub", wanted.get("sub")) != wanted.get("sub"):
            raise InputError(f"{path} and {self.image} are of different subjects. {_REMEDY}")


def group_meshes(subjects: Sequence[Meshes], need: MeshNeed) -> Meshes:
    """The mesh that all subjects share, or else the standard one, or else the mean of theirs."""
    return {side: _group_mesh([own[side] for own in subjects], side, need) for side in subjects[0]}


def _group_mesh(meshes: Sequence[Mesh], side: str, need: MeshNeed) -> Mesh:
    first = meshes[0]
    if others := [mesh.source for mesh in meshes if not mesh.joins_like(first)]:
        raise InputError(
            f"{listing(others)} and {first.source} join their vertices differently, so the "
            "subjects are not on one mesh. Fit all in one standard space."
        )
    if all(np.array_equal(mesh.coordinates, first.coordinates) for mesh in meshes):
        return first
    standard = standard_for(need.family, first.n_vertices)
    if standard and first.joins_like(standard.mesh(side)):
        return standard.mesh(side)
    coordinates = sum(mesh.coordinates for mesh in meshes) / len(meshes)
    source = "the mean of the subjects' meshes"
    return Mesh(np.asarray(coordinates), first.faces, source, first.inflated)


def check_against_image(mesh: Mesh, mean: Floats, sd: Floats, used: Bools, run: str) -> None:
    """Refuse a mesh on which a run's mean image is not smooth, though it is in the file's order.

    A mesh with the right number of vertices can still be another mesh. Consecutive vertices are
    often neighbours on the true one, so they are never more alike than its neighbours are.
    Arrays are (n_vertices,). A mesh that can be neither refused nor trusted gets a warning.
    """
    if standard_named(mesh.source) or used.sum() < _FEWEST_TO_JUDGE or not np.ptp(mean[used]):
        return
    ranks = np.zeros(len(mean))
    ranks[used] = np.unique(mean[used], return_inverse=True)[1]

    def likeness(pairs: Ints) -> float:
        pairs = pairs[used[pairs].all(axis=1)]
        squares = np.diff(ranks[pairs], axis=1) ** 2
        return float(1 - squares.mean() / (2 * ranks[used].var())) if len(pairs) else 0.0

    on_mesh = likeness(mesh.edges)
    in_order = likeness(np.arange(len(mean) - 1)[:, None] + np.arange(2))
    if in_order > max(0.2, 2 * on_mesh):
        raise InputError(
            f"{mesh.source} is not the mesh of {run}, though it has as many vertices: the mean "
            f"image correlates at {on_mesh:.2f} between its neighbours, and at {in_order:.2f} "
            f"between consecutive vertices. {_REMEDY}"
        )
    if on_mesh < 0.1 and mean[used].std() > np.median(sd[used]):
        InputWarning.issue(
            f"The mean image of {Path(run).name} is not smooth on {Path(mesh.source).name}, as "
            "that of real data is. Check that this is the mesh that the data were sampled on."
        )
