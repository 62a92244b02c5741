"""The painter that suits a space."""

from functools import lru_cache, partial
from itertools import count
from pathlib import Path

from bvs_fmri.figures.cortex import SurfacePainter
from bvs_fmri.figures.painter import Painter
from bvs_fmri.figures.slices import SlicePainter
from bvs_fmri.space import ImageSource, Space
from bvs_fmri.space.surface.space import SurfaceSpace
from bvs_fmri.space.volume.space import VolumeSpace


def painter_of(space: Space, background: ImageSource | None = None) -> Painter:
    """What draws maps of a space, over an image on its grid if one is given."""
    if isinstance(space, VolumeSpace):
        anatomy = (
            space.whole().read(background, resample="linear").reshape(space.shape)
            if background
            else None
        )
        return SlicePainter(space.mask, space.affine, anatomy)
    assert isinstance(space, SurfaceSpace)
    anatomy = None
    if background and space.grid.has_voxels:
        anatomy = space.whole().read(background, resample="nearest")
    return SurfacePainter(space.grid, space.inside, space.meshes(), anatomy)


class Drawing:
    """The folder that a step's pictures go to, and the image that its maps are drawn on."""

    def __init__(self, folder: Path, background: ImageSource | None = None) -> None:
        self.folder, self._numbers = folder, count(1)
        # The maps of one space share a painter, and with it the viewer's file of the anatomy.
        self.painter = lru_cache(maxsize=1)(partial(painter_of, background=background))

    def numbered(self, name: str) -> Path:
        """A picture's path, kept apart from names that are the same once joined in camel case."""
        return self.folder / f"{next(self._numbers)} {name}.png"
