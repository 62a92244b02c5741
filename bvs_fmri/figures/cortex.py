"""Maps drawn on lateral and medial views of the cortex, and on slices of the subcortex."""

from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.figures.painter import Paint, Painter, Panel
from bvs_fmri.figures.pictures import MAP_WIDTH, save_picture
from bvs_fmri.figures.upright import UprightBox
from bvs_fmri.figures.views import side_views
from bvs_fmri.space.mesh.choice import Meshes
from bvs_fmri.space.mesh.gifti_file import SIDE_NAMES
from bvs_fmri.space.surface.grid import SurfaceGrid

# A view's height over its width.
_VIEW_SHAPE = 0.7
_SLICES, _SLICE_HEIGHT = 6, 200
_UNANALYSED = 0.4

_side_views = lru_cache(maxsize=2)(side_views)


class SurfacePainter(Painter):
    """Draws the sites among a grid's places. ``background`` (n_places,) shades the subcortex."""

    def __init__(
        self, grid: SurfaceGrid, inside: Bools, meshes: Meshes, background: Floats | None
    ) -> None:
        self._grid, self._meshes, self._background = grid, meshes, background
        self._site_at = np.where(inside, np.cumsum(inside) - 1, -1)

    def draw_paint(self, paint: Paint, path: Path, *, large: bool, focus: Floats | None) -> Path:
        """Every picture shows the whole cortex."""
        return save_picture([row for row in (self._views, self._slices(focus)) if row], paint, path)

    def best_view(self, focus: Floats) -> tuple[Panel, str]:
        def weight(panel: Panel) -> float:
            return float(np.sum(focus[np.unique(panel.sites[panel.sites >= 0])] + 1e-9))

        panel = max([*self._views, *self._slices(focus)], key=weight)
        words = f"{panel.name} mm, left is left" if panel.sides else f"{panel.name} view"
        return panel, words

    @cached_property
    def _views(self) -> list[Panel]:
        """Each hemisphere from the left and then from the right, the left hemisphere first."""
        panels = []
        hemispheres = {s.side: (s, places) for s, places in self._grid.spans() if s.side}
        for side, (structure, places) in sorted(hemispheres.items()):
            width = MAP_WIDTH // (2 * len(hemispheres))
            views = _side_views(self._meshes[side], int(_VIEW_SHAPE * width), width)
            # The last entry serves the pixels that show no vertex.
            site_of_vertex = np.full(structure.n_vertices + 1, -1)
            site_of_vertex[structure.indices] = self._site_at[places]
            names = ("lateral", "medial") if side == "L" else ("medial", "lateral")
            for view, name in zip(views, names, strict=True):
                sites = site_of_vertex[view.vertices]
                grey = view.grey * np.where(sites >= 0, 1, _UNANALYSED)
                panels.append(Panel(sites, grey, f"{SIDE_NAMES[side]} {name}", sites.shape[::-1]))
        return panels

    @cached_property
    def _subcortex(self) -> tuple[UprightBox, Ints]:
        """The box around the voxels, and the place of each voxel in the box's order of sites."""
        volume = np.full(self._grid.shape, -1, dtype=np.int32)
        for structure, places in self._grid.spans():
            if not structure.side:
                volume.flat[structure.indices] = np.arange(places.start, places.stop)
        return UprightBox(volume >= 0, np.asarray(self._grid.affine), 1), volume[volume >= 0]

    def _slices(self, focus: Floats | None) -> list[Panel]:
        if not self._grid.has_voxels:
            return []
        box, places = self._subcortex
        sites, grey = self._site_at[places], np.full(len(places), 0.5)
        if self._background is not None and np.median(mean := self._background[places]) > 0:
            grey = 0.85 * np.clip(mean / np.percentile(mean, 99), 0, 1)
        grey = grey * np.where(sites >= 0, 1, _UNANALYSED)
        weights = None if focus is None else np.where(sites >= 0, focus[sites], 0)

        zoom = min(np.array([MAP_WIDTH // _SLICES, _SLICE_HEIGHT]) / box.lengths(box.axis))
        volumes = np.append(sites, -1)[box.sites], np.append(grey, 0)[box.sites]
        chosen = box.choose_slices(box.axis, _SLICES, weights)
        return [box.panel(*volumes, box.axis, index, zoom) for index in chosen]
