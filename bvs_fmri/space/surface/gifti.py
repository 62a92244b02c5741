"""Vertices: the link between the core's flat arrays and GIFTI files, one for each hemisphere."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_core.errors import InputError, InputWarning
from bvs_fmri.files import limits
from bvs_fmri.files.companions import image_files
from bvs_fmri.space.base import Labelling, PathOf, RunHeader
from bvs_fmri.space.mesh.gifti_file import SIDE_NAMES, GiftiHeader, load_gifti, write_gifti
from bvs_fmri.space.mesh.standard import standard_for
from bvs_fmri.space.surface.grid import CORTEX, Structure, SurfaceGrid
from bvs_fmri.space.surface.space import FAMILY_FIELD, SurfaceSpace

_SYMMETRIC_FAMILIES = ("fsLR", "fsaverage")
_NOT_VALUES = {"NIFTI_INTENT_POINTSET", "NIFTI_INTENT_TRIANGLE", "NIFTI_INTENT_NODE_INDEX"}


@dataclass(frozen=True, eq=False)
class GiftiSpace(SurfaceSpace):
    """Every vertex of one hemisphere, or of the left and then the right.

    A left hemisphere's file names the pair if the right one lies beside it.
    """

    extensions = (".gii", ".gii.gz")
    buffered_bytes = 4
    format_name = "GIFTI"

    @classmethod
    def open(cls, path: Path | str) -> Self:
        headers = list(map(GiftiHeader.read, image_files(path)))
        structures = []
        for header in headers:
            n_vertices = _size(header)[0]
            side = header.require_side()
            structures.append(Structure(CORTEX[side], np.arange(n_vertices), n_vertices))
        stated_family = headers[0].metadata.get(FAMILY_FIELD, "")
        space = cls.of_grid(SurfaceGrid(tuple(structures)), path, stated_family)
        left, right = structures[0].n_vertices, structures[-1].n_vertices
        if left != right and space.family in _SYMMETRIC_FAMILIES:
            raise InputError(
                f"{path} and {headers[-1].path} have different densities, {left:,} and {right:,} "
                "vertices. Give both hemispheres at one density."
            )
        return space

    @classmethod
    def open_run(cls, path: Path | str) -> RunHeader:
        files = image_files(path)
        lengths = [_size(GiftiHeader.read(file))[1] for file in files]
        if lengths[0] != lengths[-1]:
            raise InputError(
                f"{files[0]} has {lengths[0]} volumes and {files[-1]} has {lengths[-1]}. Give "
                "both hemispheres of one run."
            )
        if lengths[0] < 2:
            raise InputError(f"{path} holds one map. Give a BOLD series.")
        limits.within_limit(path, lengths[0], limits.VOLUMES, "volumes", "Split the run.")
        # Tools disagree on the unit of GIFTI's TimeStep, so it is not used.
        return RunHeader(cls.open(path), lengths[0], None)

    @classmethod
    def values_in(cls, path: Path | str) -> Floats:
        for file in image_files(path):
            if (n_maps := _size(GiftiHeader.read(file))[1]) != 1:
                raise InputError(f"{file} holds {n_maps} maps. Give a file with one.")
        return next(cls.frames_in(path))

    @classmethod
    def frames_in(cls, path: Path | str) -> Iterator[Floats]:
        hemispheres = []
        for file in image_files(path):
            arrays = [array.data for array in load_gifti(file).darrays]
            hemispheres.append(
                [frame for data in arrays for frame in data.reshape(len(data), -1).T]
            )
        for frames in zip(*hemispheres, strict=True):
            yield np.concatenate(frames, dtype=np.float32)

    def labellings(self, *, named: bool = True) -> list[Labelling]:
        found = []
        for index, (structure, places) in enumerate(self.grid.spans()):
            own = np.zeros(self.grid.n_places, dtype=bool)
            own[places] = True
            labels = load_gifti(image_files(self.source)[index]).labeltable.labels if named else []
            names = {each.key: name for each in labels if (name := getattr(each, "label", None))}
            found.append(Labelling(f"{structure.side}_", own, names))
        return found

    def hemisphere(self, side: str) -> Self:
        for structure, places in self.grid.spans():
            if structure.side == side:
                alone = self.of_grid(SurfaceGrid((structure,)), self.source, self.family)
                return replace(alone, inside=self.inside[places])
        raise InputError(f"{self.source} has no {SIDE_NAMES[side]} hemisphere. Choose the other.")

    def find_brain(self, mean: Floats, sd: Floats) -> Bools:
        """The medial wall is where nothing varies, and where a standard mesh has it."""
        wall = np.zeros(self.grid.n_places, dtype=bool)
        for structure, places in self.grid.spans():
            if standard := standard_for(self.family, structure.n_vertices):
                wall[places] = standard.medial_wall(str(structure.side))
        return (sd > 0) & ~wall[self.inside]

    def review(self, mean: Floats, sd: Floats) -> None:
        super().review(mean, sd)
        used = self.inside & (sd > 0)
        if any(used[places].all() for _, places in self.grid.spans()):
            InputWarning.issue(
                f"Every vertex of a hemisphere of {Path(self.source).name} has a signal, so its "
                "medial wall cannot be told from the cortex and is analysed too. To leave it out, "
                "give a mask of the cortex."
            )

    def write(self, values: Any, path_of: PathOf, outside: float = 0) -> None:
        values = self._everywhere(values, outside)
        for structure, places in self.grid.spans():
            side = str(structure.side)
            path = path_of({"hemi": side}, ".func.gii")
            array = nib.gifti.GiftiDataArray(values[places], meta={"Name": path.name.split(".")[0]})
            array.coordsys = None
            write_gifti(path, side, [array], self._header_fields())


def _size(header: GiftiHeader) -> tuple[int, int]:
    """The numbers of vertices and of maps. Maps are arrays, or the columns of one array."""
    if _NOT_VALUES & set(header.intents):
        raise InputError(
            f"{header.path} holds a mesh or a list of vertices. Give a file with a value for "
            "every vertex."
        )
    n_vertices = header.shapes[0][0]
    if any(shape[0] != n_vertices or len(shape) > 2 for shape in header.shapes):
        raise InputError(f"The arrays of {header.path} differ in their size. Make it again.")
    return n_vertices, sum(math.prod(shape[1:]) for shape in header.shapes)
