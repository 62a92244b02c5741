"""Dense CIFTI-2 files: headers checked before any data is read, and volumes streamed in batches."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError
from xml.sax.saxutils import escape

import nibabel as nib
import numpy as np
from nibabel import cifti2
from nibabel.cifti2.parse_cifti2 import Cifti2Extension

from bvs_core.arrays import Floats
from bvs_core.compute import blocks
from bvs_fmri.files import limits
from bvs_fmri.files.checksums import DAMAGE, reading
from bvs_fmri.files.text import require_content
from bvs_fmri.space.surface.grid import Structure, SurfaceGrid

_PREFIX = "CIFTI_STRUCTURE_"
_BRAIN_MODELS = "CIFTI_INDEX_TYPE_BRAIN_MODELS"
_SURFACE, _VOXELS = "CIFTI_MODEL_TYPE_SURFACE", "CIFTI_MODEL_TYPE_VOXELS"
_MILLIMETRES = -3
# Parsing or composing 91,282 indices takes far longer than a map's values do. Headers are
# therefore cached under this name for every map, which is all that differs between our own.
_UNNAMED = b"<MapName>map</MapName>"
_VALUES_PER_BATCH, _PLACES_PER_BLOCK = 2**24, 1024
_DAMAGE = (
    *DAMAGE,
    *(ExpatError, ValueError, TypeError, AttributeError, cifti2.Cifti2HeaderError),
    *(nib.spatialimages.HeaderDataError, nib.wrapstruct.WrapStructError),
)
_reading = partial(reading, kind="a dense CIFTI-2 file of the cortex", damage=_DAMAGE)


@dataclass(frozen=True, eq=False)
class CiftiFile:
    """A file with a row of values at each grayordinate.

    Attributes
    ----------
    nifti
        Its NIfTI-2 header.
    rows
        nibabel's description of what a row holds: a series, maps or labels.
    metadata
        The fields of its matrix.
    """

    path: Path
    nifti: Any
    grid: SurfaceGrid
    rows: Any
    metadata: dict[str, str]

    @classmethod
    def open(cls, path: Path | str) -> "CiftiFile":
        """Read the header of a file that is as long as the header promises."""
        path = require_content(path)
        # nibabel's image class refuses some files of Workbench for their unused voxel sizes.
        with _reading(path), path.open("rb") as file:
            if not nib.Nifti2Header.may_contain_header(file.read(nib.Nifti2Header.sizeof_hdr)):
                raise ValueError("it has no NIfTI-2 header")
            file.seek(0)
            nifti = nib.Nifti2Header.from_fileobj(file, check=False)
            contents = [e.content for e in nifti.extensions if isinstance(e, Cifti2Extension)]
            if not contents:
                raise ValueError("it has no CIFTI header")
            grid, rows, metadata = _parse(re.sub(rb"<MapName>.*?</MapName>", _UNNAMED, contents[0]))
            shape, dtype = nifti.get_data_shape(), nifti.get_data_dtype()
            if (
                shape[:4] != (1, 1, 1, 1)
                or shape[5:] != (grid.n_places,)
                or dtype.kind not in "iuf"
            ):
                raise ValueError("its values do not fit its header")
            size = shape[4] * grid.n_places * dtype.itemsize
            if path.stat().st_size < nifti.get_data_offset() + size:
                raise EOFError("it holds fewer values than its header says")
        limits.within_limit(path, shape[4], limits.VOLUMES, "volumes", "Split the run.")
        return cls(path, nifti, grid, rows, metadata)

    @property
    def n_rows(self) -> int:
        """The number of volumes or maps."""
        return int(self.nifti.get_data_shape()[4])

    @property
    def timing(self) -> tuple[float | None, float | None]:
        """The first volume's time and the step, in seconds, if the file is a series in time."""
        rows = self.rows
        if rows.series_step is None or str(rows.series_unit).upper() != "SECOND":
            return None, None
        unit = 10.0 ** (rows.series_exponent or 0)
        return (rows.series_start or 0) * unit, rows.series_step * unit

    @property
    def label_names(self) -> dict[int, str]:
        """The names in the label table of the first map."""
        tables = [named.label_table for named in self.rows.named_maps if named.label_table]
        return {key: label.label for key, label in tables[0].items()} if tables else {}

    def frames(self) -> Iterator[Floats]:
        """(n_places,) each volume in turn. The file holds each place's whole series together."""
        n_places, shape = self.grid.n_places, (self.n_rows, self.grid.n_places)
        with _reading(self.path), self.path.open("rb") as file:
            stored = nib.arrayproxy.ArrayProxy(file, self.nifti, mmap=False).reshape(shape)
            for volumes in blocks(self.n_rows, max(_VALUES_PER_BATCH // n_places, 1)):
                batch = np.empty((len(range(self.n_rows)[volumes]), n_places), dtype=np.float32)
                for places in blocks(n_places, _PLACES_PER_BLOCK):
                    batch[:, places] = stored[:, places][volumes]
                yield from batch


def map_bytes(grid: SurfaceGrid, values: Floats, name: str, metadata: dict[str, str]) -> bytes:
    """The content of a dense scalar file of (n_places,) values."""
    named = f"<MapName>{escape(name)}</MapName>".encode()
    content = _compose(grid, tuple(metadata.items())).replace(_UNNAMED, named)
    image = nib.Nifti2Image(np.float32(values).reshape(1, 1, 1, 1, 1, -1), None)
    image.header.set_intent("NIFTI_INTENT_CONNECTIVITY_DENSE_SCALARS", name="ConnDenseScalar")
    image.header.extensions.append(Cifti2Extension.from_bytes(content))
    return image.to_bytes()


def grid_in(image: Any, name: str) -> tuple[SurfaceGrid, dict[str, str]]:
    """The grid and the metadata of a CIFTI image in memory."""
    with _reading(Path(name)):
        grid, _, metadata = _parse(image.header.to_xml())
    return grid, metadata


@lru_cache(maxsize=8)
def _parse(content: bytes) -> tuple[SurfaceGrid, Any, dict[str, str]]:
    matrix = Cifti2Extension.from_bytes(content).get_content().matrix
    rows, columns = matrix.get_index_map(0), matrix.get_index_map(1)
    if columns.indices_map_to_data_type != _BRAIN_MODELS or rows is columns:
        raise ValueError("its columns are not vertices and voxels")
    models = sorted(columns.brain_models, key=lambda model: model.index_offset)
    shape, affine = (), None
    if any(model.model_type == _VOXELS for model in models):
        shape = tuple(columns.volume.volume_dimensions)
        transform = columns.volume.transformation_matrix_voxel_indices_ijk_to_xyz
        affine = np.array(transform.matrix, dtype=float)
        affine[:3] *= 10.0 ** (transform.meter_exponent - _MILLIMETRES)
    structures = []
    for model in models:
        name = model.brain_structure.removeprefix(_PREFIX)
        if model.model_type == _SURFACE:
            indices = np.array(list(model.vertex_indices), dtype=np.int64)
            structures.append(Structure(name, indices, model.surface_number_of_vertices))
        else:
            voxels = np.array(list(model.voxel_indices_ijk), dtype=np.int64)
            structures.append(Structure(name, np.ravel_multi_index(tuple(voxels.T), shape)))
    grid = SurfaceGrid(tuple(structures), shape, affine)
    if [model.index_offset for model in models] != [span.start for _, span in grid.spans()]:
        raise ValueError("its structures overlap or leave gaps")
    return grid, rows, dict(matrix.metadata or {})


@lru_cache(maxsize=2)
def _compose(grid: SurfaceGrid, metadata: tuple[tuple[str, str], ...]) -> bytes:
    columns = cifti2.Cifti2MatrixIndicesMap([1], _BRAIN_MODELS)
    if grid.has_voxels:
        transform = cifti2.Cifti2TransformationMatrixVoxelIndicesIJKtoXYZ(_MILLIMETRES, grid.affine)
        columns.volume = cifti2.Cifti2Volume(grid.shape, transform)
    for structure, places in grid.spans():
        kind = _SURFACE if structure.side else _VOXELS
        model = cifti2.Cifti2BrainModel(
            places.start, len(structure.indices), kind, _PREFIX + structure.name
        )
        if structure.side:
            model.surface_number_of_vertices = structure.n_vertices
            model.vertex_indices = cifti2.Cifti2VertexIndices(structure.indices.tolist())
        else:
            model.voxel_indices_ijk = cifti2.Cifti2VoxelIndicesIJK(grid.voxels(structure).tolist())
        columns.append(model)
    matrix = cifti2.Cifti2Matrix()
    matrix.append(cifti2.ScalarAxis(["map"]).to_mapping(0))
    matrix.append(columns)
    matrix.metadata = cifti2.Cifti2MetaData(dict(metadata))
    return cifti2.Cifti2Header(matrix).to_xml()
