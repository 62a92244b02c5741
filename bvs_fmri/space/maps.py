"""What the header of another tool's map says, before its values are read."""

from dataclasses import dataclass
from pathlib import Path

from bvs_fmri.files.companions import image_files
from bvs_fmri.space.base import HeldImage, ImageSource, Space
from bvs_fmri.space.formats import open_space
from bvs_fmri.space.volume import foreign
from bvs_fmri.space.volume.space import VolumeSpace


@dataclass(frozen=True)
class MapHeader:
    """A map's whole grid, the test statistic that it says it holds, and whether left is known."""

    grid: Space
    statistic: str | None = None
    is_oriented: bool = True


def open_map(path: ImageSource) -> MapHeader:
    """Check that a path names one map, in any format that can be read."""
    grid = open_space(path)
    if not isinstance(grid, VolumeSpace):
        return MapHeader(grid)
    if isinstance(path, HeldImage):
        path = path.name
    statistic = foreign.stated_statistic(grid.reference, path)
    return MapHeader(grid, statistic, not foreign.lacks_orientation(grid.reference, path))


def map_files(path: Path | str) -> list[Path]:
    """The file that a map's path names, and then the others that reading it opens."""
    return [*foreign.stored_files(path), *image_files(path)[1:]]
