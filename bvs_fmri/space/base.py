"""What the rest of the code may ask of geometry.

A *grid* is all the places that an image has values for: voxels, or a mesh's vertices. A *space* is
a grid and those of its places that are analysed, which are its *sites*. The core's flat arrays
have one value per site, in the grid's order.

An image is named by one path. Where a format splits an image across files, as GIFTI does by
hemisphere, that path is the first file's, and the space reads and writes the others beside it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, ClassVar, Literal, Self

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_core.errors import InputError
from bvs_core.graph import NeighbourGraph
from bvs_fmri.space.mesh.mesh import Mesh
from bvs_fmri.space.noun import VOXELS, Noun

SAVED_SPACE = ("space", 1)
"""The kind and version of the array file that carries a space which no image can hold."""

PathOf = Callable[[Mapping[str, str], str], Path]
"""Gives the path of an image's file, from the entities that set it apart and its extension."""


@dataclass(frozen=True, eq=False)
class HeldImage:
    """An image in memory, which may stand wherever the path of an image does.

    Attributes
    ----------
    name : str
        The file that it was loaded from, or else the argument that it was given as.
    grid : Space
    frames : callable
        Gives each volume in turn, flat and in the order that a file of its format has.
    """

    name: str
    grid: "Space"
    n_volumes: int
    frames: Callable[[], Iterator[Any]]
    repetition_time: float | None = None

    def __str__(self) -> str:
        return self.name

    def only_frame(self, dtype: Any = np.float32) -> Any:
        """The values of an image that must be one map."""
        if self.n_volumes != 1:
            raise InputError(f"{self} holds {self.n_volumes} volumes. Give an image with one.")
        return np.asarray(next(self.frames()), dtype=dtype)


ImageSource = Path | str | HeldImage


@dataclass(frozen=True, eq=False)
class Space(ABC):
    """The analysed sites of a grid. Each image format has a subclass.

    Attributes
    ----------
    inside : (n_places,) bool
        Which places of the grid are sites.
    source : str
        The file that the grid was taken from, for messages.
    extensions : tuple of str
        How the names of this format's files end.
    buffered_bytes : int
        The memory that reading a run takes for each value, where the format cannot be streamed.
    """

    inside: Bools
    source: str
    extensions: ClassVar[tuple[str, ...]]
    buffered_bytes: ClassVar[int] = 0

    @property
    def n_sites(self) -> int:
        """The number of sites."""
        return int(np.count_nonzero(self.inside))

    @property
    def places(self) -> Ints:
        """(n_sites,) the place of each site."""
        return np.flatnonzero(self.inside)

    @property
    def noun(self) -> Noun:
        """What the sites are called."""
        return VOXELS

    @property
    @abstractmethod
    def extent_columns(self) -> Mapping[str, str]:
        """The name and description of each value that :meth:`extent` gives."""

    def whole(self) -> Self:
        """The space of all the grid's places."""
        return replace(self, inside=np.ones_like(self.inside))

    def restrict_to_bits(self, bits: Any) -> Self:
        """The space of the places that a stored mask marks, as ``numpy.packbits`` packed it."""
        if bits.dtype != np.uint8 or bits.shape != np.packbits(self.inside).shape:
            raise ValueError("the mask does not fit the grid")
        return replace(self, inside=np.unpackbits(bits, count=len(self.inside)).astype(bool))

    def restrict(self, keep: Bools) -> Self:
        """The space of those sites where ``keep`` (n_sites,) is true."""
        inside = self.inside.copy()
        inside[self.inside] = keep
        return replace(self, inside=inside)

    def union(self, others: Sequence["Space"]) -> Self:
        """The space of the sites of this and of other spaces on the same grid."""
        inside = self.inside.copy()
        for other in others:
            inside |= other.inside
        return replace(self, inside=inside)

    def within(self, wider: "Space") -> Bools:
        """(wider.n_sites,) which sites of another space on the same grid are sites of this one."""
        return self.inside[wider.inside]

    def same_grid(self, other: "Space") -> bool:
        """Whether two spaces have the same places, whichever of them are sites."""
        return not self.grid_difference(other)

    def require_same_grid(self, other: "Space") -> None:
        """Refuse a space on another grid."""
        if difference := self.grid_difference(other):
            raise InputError(
                f"{other.source} and {self.source} have different {difference}. "
                "Preprocess them into one space and resolution, or analyse the runs separately."
            )

    def require_covered_by(self, other: "Space") -> None:
        """Refuse a run or a mask that cannot be read on this grid."""
        self.require_same_grid(other)

    def check_options(self, *, smoothing: float | None = None, neighbours: int = 6) -> None:  # noqa: B027
        """Refuse what cannot be done in this space, before any work starts."""

    def review(self, mean: Floats, sd: Floats) -> None:  # noqa: B027
        """Check the geometry against a run's (n_places,) mean and sd."""

    def describe(self) -> str:
        """What the methods text must say of the geometry."""
        return ""

    def orientation_doubt(self) -> str:
        """Why the header leaves open which side is left. Empty if it does not."""
        return ""

    def own_meshes(self) -> dict[str, Mesh]:
        """By hemisphere, the meshes that are not standard ones."""
        return {}

    def mesh_files(self, fallback: Sequence[Path | str] = ()) -> list[Path]:
        """The files of the subject's own meshes, and of ``fallback`` where there are none."""
        self.on_meshes(fallback)
        return []

    def on_meshes(self, files: Sequence[Path | str]) -> Self:
        """This space with the meshes in some files, in place of those that it would find."""
        if files:
            raise InputError(
                f"{self.source} is a volume, which has no use for the mesh {files[0]}. Choose "
                "surface data with DataSelection.space, or leave the mesh out."
            )
        return self

    def hemisphere(self, side: str) -> Self:
        """The grid of one file of a pair, "L" or "R"."""
        raise InputError(f"{self.source} is not split by hemisphere. Use a mask to choose one.")

    def labellings(self, *, named: bool = True) -> list["Labelling"]:
        """The sets of an atlas's places that number their regions apart, with its file's names."""
        return [Labelling("", self.inside, {})]

    def wide_graph(self) -> NeighbourGraph:
        """A graph with about 20 neighbours for each site, over which to pool evidence."""
        return self.graph(26)

    @classmethod
    @abstractmethod
    def open(cls, path: Path | str) -> Self:
        """The whole grid of an image, from its header."""

    @classmethod
    @abstractmethod
    def open_run(cls, path: Path | str) -> "RunHeader":
        """What a BOLD run's header says, once the file is known to be whole."""

    @abstractmethod
    def frames(self, bold_file: ImageSource, smoothing: float | None = None) -> Iterator[Floats]:
        """(n_sites,) each volume of a run in turn, smoothed by a FWHM in millimetres if given."""

    @abstractmethod
    def read(
        self, path: ImageSource, *, resample: Literal["linear", "nearest"] | None = None
    ) -> Floats:
        """(n_sites,) a map's values. One on another grid is refused unless ``resample`` is set.

        They are float32, but "nearest" gives a volume's as float64, which keeps large labels apart.
        """

    @abstractmethod
    def image(self, values: Any, outside: float = 0) -> Any:
        """(n_sites,) values as an image of nibabel or nilearn, with ``outside`` elsewhere."""

    @abstractmethod
    def write(self, values: Any, path_of: PathOf, outside: float = 0) -> None:
        """Write (n_sites,) values as an image, with ``outside`` elsewhere."""

    @abstractmethod
    def save(self, folder: Path) -> Path:
        """Write the ``mask_file`` that carries this space to later stages, and return its path."""

    @abstractmethod
    def stored(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """The metadata and the arrays that hold this space in one of our array files."""

    @abstractmethod
    def sidecar_fields(self) -> dict[str, str]:
        """What BIDS asks the sidecar of an image on this grid to say."""

    @abstractmethod
    def grid_difference(self, other: "Space") -> str:
        """What differs between the grids, to follow "have different". Empty if nothing does."""

    @abstractmethod
    def describe_grid(self) -> str:
        """The grid in a few words, for messages."""

    @abstractmethod
    def find_brain(self, mean: Floats, sd: Floats) -> Bools:
        """(n_sites,) the sites that lie in the brain, from a run's mean and sd at each."""

    @abstractmethod
    def graph(self, neighbours: int = 6) -> NeighbourGraph:
        """The graph of the sites. The default joins nearest neighbours, and defines clusters."""

    @abstractmethod
    def positions(self) -> Floats:
        """(n_sites, 3) the sites' positions in millimetres."""

    @abstractmethod
    def extent(self, sites: Ints) -> list[Any]:
        """The size of a set of sites, as the values of ``extent_columns``."""

    @abstractmethod
    def locate(self, other: "Space") -> Ints:
        """(other.n_sites,) the place of this grid at each site of another space, or -1."""

    @abstractmethod
    def ball(self, centre: Floats, radius: float) -> Ints:
        """The places within ``radius`` mm of a point, with a -1 for each one beyond the grid."""


@dataclass(frozen=True)
class RunHeader:
    """A BOLD run, before its data is read.

    Attributes
    ----------
    grid : Space
        Its whole grid.
    n_volumes : int
    repetition_time, start_time : float or None
        In seconds, if the format states them.
    """

    grid: Space
    n_volumes: int
    repetition_time: float | None
    start_time: float | None = None


@dataclass(frozen=True, eq=False)
class Labelling:
    """Places of an atlas among which each label is one region.

    Attributes
    ----------
    prefix : str
        Sets a region's name apart where another labelling has it too.
    places : (n_places,) bool
    names : dict
        The names that the file itself gives its labels.
    """

    prefix: str
    places: Bools
    names: Mapping[int, str]
