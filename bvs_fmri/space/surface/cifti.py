"""Grayordinates: the link between the core's flat arrays and CIFTI files."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from nibabel import Cifti2Image

from bvs_core.arrays import Floats
from bvs_core.errors import InputError
from bvs_fmri.space.base import Labelling, PathOf, RunHeader
from bvs_fmri.space.surface.cifti_file import CiftiFile, map_bytes
from bvs_fmri.space.surface.space import FAMILY_FIELD, SurfaceSpace


@dataclass(frozen=True, eq=False)
class CiftiSpace(SurfaceSpace):
    """The brain models of a dense CIFTI-2 file. Those of the cortex leave the medial wall out."""

    extensions = (".dtseries.nii", ".dscalar.nii", ".dlabel.nii")
    format_name = "CIFTI"

    @classmethod
    def open(cls, path: Path | str) -> Self:
        file = CiftiFile.open(path)
        return cls.of_grid(file.grid, path, file.metadata.get(FAMILY_FIELD, ""))

    @classmethod
    def open_run(cls, path: Path | str) -> RunHeader:
        file = CiftiFile.open(path)
        if file.n_rows < 2:
            raise InputError(f"{path} holds one map. Give a BOLD series.")
        start_time, repetition_time = file.timing
        return RunHeader(cls.open(path), file.n_rows, repetition_time, start_time)

    @classmethod
    def values_in(cls, path: Path | str) -> Floats:
        file = CiftiFile.open(path)
        if file.n_rows != 1:
            raise InputError(f"{path} holds {file.n_rows} maps. Give a file with one.")
        (values,) = file.frames()
        return values

    def labellings(self, *, named: bool = True) -> list[Labelling]:
        return [
            Labelling("", self.inside, CiftiFile.open(self.source).label_names if named else {})
        ]

    @classmethod
    def frames_in(cls, path: Path | str) -> Iterator[Floats]:
        return CiftiFile.open(path).frames()

    def image(self, values: Any, outside: float = 0) -> Any:
        values = self._everywhere(values, outside)
        return Cifti2Image.from_bytes(map_bytes(self.grid, values, "map", self._header_fields()))

    def write(self, values: Any, path_of: PathOf, outside: float = 0) -> None:
        path, values = path_of({}, ".dscalar.nii"), self._everywhere(values, outside)
        name = path.name.partition(".")[0]
        path.write_bytes(map_bytes(self.grid, values, name, self._header_fields()))
