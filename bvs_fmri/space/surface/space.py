"""Sites on the cortical surface and in subcortical structures, whatever their file format."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path
from typing import Any, ClassVar, Self
from weakref import WeakValueDictionary

import nibabel as nib
import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError, InputWarning, listing
from bvs_core.graph import DEFAULT_NEIGHBOURS, NeighbourGraph
from bvs_fmri.files.companions import template_of
from bvs_fmri.files.names import name_of, parse_name
from bvs_fmri.files.storage import save_arrays
from bvs_fmri.space.base import SAVED_SPACE, HeldImage, ImageSource, Space
from bvs_fmri.space.mesh.choice import Meshes, MeshNeed, check_against_image, group_meshes
from bvs_fmri.space.mesh.gifti_file import SIDE_NAMES
from bvs_fmri.space.mesh.mesh import Mesh
from bvs_fmri.space.mesh.standard import standard_named
from bvs_fmri.space.noun import Noun
from bvs_fmri.space.surface.graph import whole_graph, with_second_ring
from bvs_fmri.space.surface.grid import SurfaceGrid

FAMILY_FIELD = "SurfaceSpace"
"""The field of an image's header that names its space, so that it survives renaming."""

# Stages that load the same mesh get one object, and with it the graph and views made for it.
_RESTORED: WeakValueDictionary[bytes, Mesh] = WeakValueDictionary()


@dataclass(frozen=True, eq=False)
class SurfaceSpace(Space):
    """Vertices and subcortical voxels, in the order of their file.

    Attributes
    ----------
    grid : SurfaceGrid
    family : str
        Such as "fsLR", "fsaverage" or "fsnative"; empty if it is not known.
    meshes : callable
        Gives the hemispheres' meshes. They are looked for only once they are needed, since values
        can be read and compared without them.
    """

    grid: SurfaceGrid
    family: str
    meshes: Callable[[], Meshes]
    format_name: ClassVar[str]

    @classmethod
    def of_grid(cls, grid: SurfaceGrid, path: Path | str, stated_family: str = "") -> Self:
        """The whole grid of an image, whose header may state its space."""
        family = template_of(parse_name(path)[0])[0] or stated_family
        meshes = cache(MeshNeed(str(path), family, grid.n_vertices).meshes)
        return cls(np.ones(grid.n_places, dtype=bool), str(path), grid, family, meshes)

    @classmethod
    @abstractmethod
    def values_in(cls, path: Path | str) -> Floats:
        """(n_places,) the values of an image that holds one map."""

    @classmethod
    @abstractmethod
    def frames_in(cls, path: Path | str) -> Iterator[Floats]:
        """(n_places,) each volume of an image in turn."""

    @property
    def noun(self) -> Noun:
        if self.grid.has_voxels:
            return Noun("grayordinate", "grayordinates")
        return Noun("vertex", "vertices")

    @property
    def extent_columns(self) -> dict[str, str]:
        columns = {
            "structure": "The hemisphere's cortex or the subcortical structure, as CIFTI names it",
            self.noun.plural: f"Number of {self.noun.plural}",
            "area": "Area on the mesh, in square millimetres",
        }
        if self.grid.has_voxels:
            columns["volume"] = "Volume of subcortical voxels, in cubic millimetres"
        return columns

    def mesh_files(self, fallback: Sequence[Path | str] = ()) -> list[Path]:
        chosen = self._need.by_side(fallback) | self._need.own_files()
        return list(chosen.values())

    def on_meshes(self, files: Sequence[Path | str]) -> Self:
        if not files:
            return self
        meshes = self._need.meshes(files)
        return replace(self, meshes=lambda: meshes)

    def union(self, others: Sequence[Space]) -> Self:
        # This space may be among the others, and must count once in the mean of the meshes.
        subjects = [s for s in dict.fromkeys([self, *others]) if isinstance(s, SurfaceSpace)]

        def meshes() -> Meshes:
            return group_meshes([space.meshes() for space in subjects], self._need)

        return replace(super().union(others), meshes=cache(meshes))

    def within(self, wider: Space) -> Bools:
        places = self.locate(wider)
        return self.inside[places] & (places >= 0)

    def check_options(self, *, smoothing: float | None = None, neighbours: int = 6) -> None:
        if smoothing:
            raise InputError(
                f"{self.source} is surface data, and Smoothing.smoothing blurs volumes only. The "
                "models need none, so leave it out, or smooth along the surface beforehand."
            )
        if neighbours != DEFAULT_NEIGHBOURS:
            raise InputError(
                f"{self.source} is surface data, whose neighbours are those of its mesh. Leave "
                f"out the option that asks for {neighbours} neighbours."
            )
        self.meshes()

    def review(self, mean: Floats, sd: Floats) -> None:
        used = self.inside & (sd > 0)
        for structure, places in self.grid.spans():
            if structure.side:
                on_mesh = np.zeros((3, structure.n_vertices))
                on_mesh[:, structure.indices] = mean[places], sd[places], used[places]
                means, sds, kept = on_mesh
                mesh = self.meshes()[structure.side]
                check_against_image(mesh, means, sds, kept > 0, self.source)

    def describe(self) -> str:
        sources = list(dict.fromkeys(Path(mesh.source).name for mesh in self.meshes().values()))
        sentences = []
        if sources:
            sentences.append(
                f"The cortex was analysed as a surface, on {' and '.join(sources)}. Vertices that "
                "share an edge were neighbours, with equal weights, and no edge crossed the medial "
                "wall or joined the hemispheres."
            )
        sentences += [standard.credit for name in sources if (standard := standard_named(name))]
        if self.grid.has_voxels:
            sentences.append(
                "In the same fit, subcortical voxels were neighbours where they had a face in "
                "common and lay in one structure."
            )
        return " ".join(sentences)

    def own_meshes(self) -> dict[str, Mesh]:
        return {side: m for side, m in self.meshes().items() if not standard_named(m.source)}

    def read(self, path: ImageSource, *, resample: str | None = None) -> Floats:
        if isinstance(path, HeldImage):
            other, read = self._matched(path.grid), path.only_frame
        else:
            # A mask or an atlas may be in either format, whichever the data are in.
            kinds = [k for k in SurfaceSpace.__subclasses__() if str(path).endswith(k.extensions)]
            if not kinds:
                raise self._not_a_surface(path)
            other, read = self._matched(kinds[0].open(path)), partial(kinds[0].values_in, path)
        if resample is None:
            self.require_covered_by(other)
        elif len(sides := self.grid.n_vertices.keys() - other.grid.n_vertices.keys()) == 1:
            InputWarning.issue(
                f"{name_of(path)} has nothing for the {SIDE_NAMES[sides.pop()]} hemisphere, where "
                "it counts as 0. To use a pair of GIFTI files, name them alike but for hemi-L and "
                "hemi-R, and give the left one."
            )
        places = other.locate(self)
        return np.where(places >= 0, read()[places], np.float32(0))

    def frames(self, bold_file: ImageSource, smoothing: float | None = None) -> Iterator[Floats]:
        if smoothing:
            self.check_options(smoothing=smoothing)
        if isinstance(bold_file, HeldImage):
            run, frames = bold_file.grid, bold_file.frames()
        else:
            run, frames = self.open(bold_file), self.frames_in(bold_file)
        self.require_covered_by(run)
        places = run.locate(self)
        return (frame.take(places) for frame in frames)

    def image(self, values: Any, outside: float = 0) -> Any:
        return self.cortex(values, outside)

    def cortex(self, values: Any, outside: float = 0, *, inflated: bool = False) -> Any:
        """The values on the cortex, as nilearn's ``SurfaceImage``."""
        from nilearn.surface import InMemoryMesh, SurfaceImage

        everywhere, meshes, data = self._everywhere(values, outside), {}, {}
        for structure, places in self.grid.spans():
            if structure.side:
                mesh, part = self.meshes()[structure.side], SIDE_NAMES[structure.side]
                points = (
                    mesh.inflated if inflated and mesh.inflated is not None else mesh.coordinates
                )
                meshes[part] = InMemoryMesh(points, mesh.faces)
                data[part] = np.full(mesh.n_vertices, outside, dtype=np.float32)
                data[part][structure.indices] = everywhere[places]
        return SurfaceImage(meshes, data)

    def save(self, folder: Path) -> Path:
        return save_arrays(folder / "mask.npz", *SAVED_SPACE, *self.stored())

    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        arrays: dict[str, Any] = {"mask": np.packbits(self.inside)}
        sources = {side: Path(mesh.source).name for side, mesh in self.meshes().items()}
        for side, mesh in self.own_meshes().items():
            arrays |= {f"coordinates_{side}": mesh.coordinates, f"faces_{side}": mesh.faces}
            if mesh.inflated is not None:
                arrays[f"inflated_{side}"] = mesh.inflated
        described = {
            "ImageFormat": self.format_name,
            "Image": Path(self.source).name,
            FAMILY_FIELD: self.family,
            "Meshes": sources,
        }
        return {**described, **self.grid.stored()}, arrays

    @classmethod
    def restore(cls, metadata: Mapping[str, Any], arrays: Mapping[str, Any] | None) -> Self:
        """The inverse of :meth:`stored`."""
        grid = SurfaceGrid.restore(metadata)
        space = cls.of_grid(grid, str(metadata["Image"]), str(metadata[FAMILY_FIELD]))
        if arrays is None:
            return space
        meshes = {side: _restore_mesh(metadata, arrays, side) for side in grid.n_vertices}
        if {side: mesh.n_vertices for side, mesh in meshes.items()} != grid.n_vertices:
            raise ValueError("the meshes do not fit the grid")
        return replace(space, meshes=partial(dict, meshes)).restrict_to_bits(arrays["mask"])

    def sidecar_fields(self) -> dict[str, str]:
        return {"Density": self.describe_grid()}

    def grid_difference(self, other: Space) -> str:
        if not isinstance(other, type(self)):
            return "formats"
        return self._mismatch(other) or self.grid.difference(other.grid)

    def require_covered_by(self, other: Space) -> None:
        if lacking := np.count_nonzero(self._matched(other).grid.places_of(self.grid) < 0):
            raise InputError(
                f"{other.source} has no value for {lacking:,} {self.noun.plural} of {self.source}. "
                "Give files with the same hemispheres and structures."
            )

    def describe_grid(self) -> str:
        parts = [
            f"{len(structure.indices):,} of {structure.n_vertices:,} vertices in {structure.name}"
            for structure in self.grid.structures
            if structure.side
        ]
        if n_voxels := sum(len(s.indices) for s in self.grid.structures if not s.side):
            parts.append(f"{n_voxels:,} subcortical voxels")
        return f"{self.format_name} {self.family}".strip() + f" with {listing(parts)}"

    def find_brain(self, mean: Floats, sd: Floats) -> Bools:
        return sd > 0

    def graph(self, neighbours: int = DEFAULT_NEIGHBOURS) -> NeighbourGraph:
        self.check_options(neighbours=neighbours)
        return whole_graph(self.grid, tuple(self.meshes().values())).subgraph(self.inside)

    def wide_graph(self) -> NeighbourGraph:
        return with_second_ring(self.graph())

    def positions(self) -> Floats:
        positions = [
            self.meshes()[structure.side].coordinates[structure.indices]
            if structure.side
            else nib.affines.apply_affine(self.grid.affine, self.grid.voxels(structure))
            for structure in self.grid.structures
        ]
        return np.concatenate(positions, dtype=float)[self.inside]

    def extent(self, sites: Ints) -> list[Any]:
        """The sites must be of one structure, as those of a cluster are."""
        places = self.places[sites]
        structure, span = next(pair for pair in self.grid.spans() if places[0] < pair[1].stop)
        area = volume = None
        if structure.side:
            areas = self.meshes()[structure.side].areas
            area = round(areas[structure.indices[places - span.start]].sum(), 1)
        else:
            volume = round(len(sites) * np.prod(nib.affines.voxel_sizes(self.grid.affine)), 1)
        row = [structure.name, len(sites), area]
        return [*row, volume] if self.grid.has_voxels else row

    def locate(self, other: Space) -> Ints:
        return self.grid.places_of(self._matched(other).grid)[other.inside]

    def ball(self, centre: Floats, radius: float) -> Ints:
        raise InputError(
            f"{self.source} is surface data, on which a sphere would reach across sulci and "
            "hemispheres. Give the regions as an atlas, in a .dlabel.nii or .label.gii file."
        )

    def _everywhere(self, values: Any, outside: float) -> Floats:
        """(n_places,) float32, with the sites' values and ``outside`` elsewhere."""
        filled = np.full(len(self.inside), outside, dtype=np.float32)
        filled[self.inside] = values
        return filled

    def _header_fields(self) -> dict[str, str]:
        return {FAMILY_FIELD: self.family} if self.family else {}

    @property
    def _need(self) -> MeshNeed:
        return MeshNeed(self.source, self.family, self.grid.n_vertices)

    def _mismatch(self, other: "SurfaceSpace") -> str:
        if self.family and other.family and self.family != other.family:
            return f"spaces, {other.family} and {self.family}"
        return self.grid.mismatch(other.grid)

    def _matched(self, other: Space) -> "SurfaceSpace":
        """Another space, once it is known to number its vertices and voxels as this one does."""
        if not isinstance(other, SurfaceSpace):
            raise self._not_a_surface(other.source)
        if mismatch := self._mismatch(other):
            raise InputError(
                f"{other.source} and {self.source} have different {mismatch}. Resample one to the "
                "other's mesh, as with wb_command."
            )
        return other

    def _not_a_surface(self, path: Path | str) -> InputError:
        return InputError(
            f"{path} is not CIFTI or GIFTI, and {self.source} is surface data. Give a file on the "
            "same mesh, as 'wb_command -volume-to-surface-mapping' makes from a volume."
        )


def _restore_mesh(metadata: Mapping[str, Any], arrays: Mapping[str, Any], side: str) -> Mesh:
    source = str(metadata["Meshes"][side])
    if standard := standard_named(source):
        return standard.mesh(side)
    coordinates, faces = arrays[f"coordinates_{side}"], arrays[f"faces_{side}"]
    mesh = Mesh(coordinates, faces, source, arrays.get(f"inflated_{side}"))
    content = [
        array.tobytes() for array in (coordinates, faces, mesh.inflated) if array is not None
    ]
    return _RESTORED.setdefault(
        hashlib.sha256(b"".join([source.encode(), *content])).digest(), mesh
    )
