"""What the header of another tool's map says, before its values are read."""

import html
import re
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from bvs_core.errors import InputError, listing
from bvs_fmri.files.companions import image_files
from bvs_fmri.space.base import HeldImage, ImageSource, Space
from bvs_fmri.space.formats import open_space
from bvs_fmri.space.mesh.gifti_file import GiftiHeader
from bvs_fmri.space.surface.cifti import CiftiSpace
from bvs_fmri.space.surface.cifti_file import CiftiFile
from bvs_fmri.space.volume import foreign
from bvs_fmri.space.volume.space import VolumeSpace


@dataclass(frozen=True)
class MapHeader:
    """What to read for a map, its whole grid, and the statistic and contrast that it states."""

    source: ImageSource
    grid: Space
    statistic: str | None = None
    contrast: str | None = None


def open_map(path: ImageSource) -> MapHeader:
    """Check that a path names one map, in any format that can be read."""
    grid = open_space(path if isinstance(path, HeldImage) else foreign.file_of(path))
    if isinstance(grid, VolumeSpace):
        return MapHeader(path, grid, *foreign.stated_content(grid.reference, str(path)))
    return MapHeader(path, grid) if isinstance(path, HeldImage) else _open_surface(Path(path), grid)


def map_files(path: Path | str) -> list[Path]:
    """The file that a map's path names, and then the others that reading it opens."""
    return [*foreign.stored_files(path), *image_files(foreign.file_of(path))[1:]]


def _open_surface(path: Path, grid: Space) -> MapHeader:
    """The maps of a CIFTI file have names, and those of a GIFTI file have intents."""
    file, names, intents = foreign.file_of(path), [], []
    if isinstance(grid, CiftiSpace):
        cifti = CiftiFile.open(file)
        content = b"".join(extension.content for extension in cifti.nifti.extensions)
        found = re.findall(r"<MapName ?/>|<MapName>(.*?)</", content.decode(errors="replace"))
        n_maps, names = cifti.n_rows, [html.unescape(name) for name in found]
    else:
        gifti = GiftiHeader.read(file)
        for intent, shape in zip(gifti.intents, gifti.shapes, strict=True):
            intents += [intent] * (*shape, 1)[1]
        n_maps = len(intents)
    if file == path and n_maps > 1:
        raise InputError(
            f"{path} holds {n_maps} maps. Choose one in square brackets, by its number from 0 or "
            f"by its label: {listing(names)}."
        )
    index = 0 if file == path else foreign.chosen_index(path, n_maps, names)
    statistic = foreign.statistic_of_intent(intents[index]) if intents else None
    if file == path:
        return MapHeader(path, grid, statistic)
    chosen = HeldImage(str(path), grid, 1, lambda: islice(grid.frames(file), index, None))
    return MapHeader(chosen, grid, statistic, names[index] if index < len(names) else None)
