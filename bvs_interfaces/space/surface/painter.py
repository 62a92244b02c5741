"""Maps drawn on lateral and medial views of the cortex, and on slices of the subcortex."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_interfaces.space.mesh.choice import Meshes
from bvs_interfaces.space.mesh.gifti_file import SIDE_NAMES
from bvs_interfaces.space.mesh.views import side_views
from bvs_interfaces.space.painter import ColourScale, Painter
from bvs_interfaces.space.pictures import draw_mosaic, overlay, symmetric_limits, write_on
from bvs_interfaces.space.surface.grid import SurfaceGrid
from bvs_interfaces.space.volume.upright import UprightBox, plane_of
from bvs_interfaces.stage.canvas import save_figure

# Pixels of the whole picture, of its band of captions, and a view's height over its width.
_WIDTH, _BAND, _VIEW_SHAPE = 912, 16, 0.7
_SLICES, _SLICE_HEIGHT = 6, 170
_UNANALYSED = 0.4

_side_views = lru_cache(maxsize=2)(side_views)


@dataclass(frozen=True, eq=False)
class _Panel:
    """(height, width) the site at each pixel or -1, and its grey. ``sides`` name left and right."""

    sites: Ints
    grey: Floats
    name: str
    sides: tuple[str, str] | None = None


class SurfacePainter(Painter):
    """Draws the sites among a grid's places. ``background`` (n_places,) shades the subcortex."""

    def __init__(
        self, grid: SurfaceGrid, inside: Bools, meshes: Meshes, background: Floats | None
    ) -> None:
        self._grid, self._meshes, self._background = grid, meshes, background
        self._site_at = np.where(inside, np.cumsum(inside) - 1, -1)

    def draw(
        self,
        values: Floats,
        scale: ColourScale,
        path: Path,
        *,
        rows: int = 1,
        focus: Floats | None = None,
    ) -> Path:
        return self._draw(values, scale, path, focus, {})

    def draw_boundaries(
        self, effect: Floats, lines: Mapping[float, Ints], focus: int, label: str, path: Path
    ) -> Path:
        top = float(np.percentile(np.abs(effect), 99)) or 1.0
        scale = ColourScale(label, (-top, top), "coolwarm")
        return self._draw(effect, scale, path, 1.0 * (np.arange(len(effect)) == focus), lines)

    def draw_subjects(
        self,
        maps: Mapping[str, tuple[Bools, Floats]],
        scale: ColourScale,
        focus: Floats,
        path: Path,
    ) -> tuple[Path, str]:
        def weight(panel: _Panel) -> float:
            return float(np.sum(focus[np.unique(panel.sites[panel.sites >= 0])] + 1e-9))

        panel = max([*self._views, *self._slices(focus)], key=weight)
        sites = np.where(panel.sites >= 0, panel.sites, np.nan)[::2, ::2]
        words = f"{panel.name} mm, left is left" if panel.sides else f"{panel.name} view"
        return draw_mosaic(sites, 1.0, maps, scale, path), words

    def _draw(
        self,
        values: Floats,
        scale: ColourScale,
        path: Path,
        focus: Floats | None,
        lines: Mapping[float, Ints],
    ) -> Path:
        rows = [row for row in (self._views, self._slices(focus)) if row]
        tops = np.cumsum([0, *(len(row[0].sites) + _BAND for row in rows)])
        sites, grey = np.full((tops[-1], _WIDTH), -1), np.zeros((tops[-1], _WIDTH))
        captions = []
        for row, top, bottom in zip(rows, tops, tops[1:], strict=False):
            width = _WIDTH // len(row)
            for number, panel in enumerate(row):
                left = number * width
                box = slice(top + _BAND, bottom), slice(left, left + panel.sites.shape[1])
                sites[box], grey[box] = panel.sites, panel.grey
                captions.append((left + 4, top + 4, panel.name, "top", "left"))
            if sides := row[0].sides:
                captions.append((4, bottom - 1, sides[0], "bottom", "left"))
                captions.append(
                    (row[0].sites.shape[1] - 4, bottom - 1, sides[1], "bottom", "right")
                )
        shown = np.where(sites >= 0, values[sites], np.nan)
        for thickness, pairs in lines.items():
            border = _between(sites, pairs, len(values), both_sides=thickness > 1)
            shown[border], grey[border] = np.nan, 0
        figure, axes = overlay(grey, shown, scale, scale.limits or symmetric_limits(values), 1.0)
        for caption in captions:
            write_on(axes, *caption)
        return save_figure(figure, path)

    @cached_property
    def _views(self) -> list[_Panel]:
        """Each hemisphere from the left and then from the right, the left hemisphere first."""
        panels = []
        hemispheres = {s.side: (s, places) for s, places in self._grid.spans() if s.side}
        for side, (structure, places) in sorted(hemispheres.items()):
            width = _WIDTH // (2 * len(hemispheres))
            views = _side_views(self._meshes[side], int(_VIEW_SHAPE * width), width)
            # The last entry serves the pixels that show no vertex.
            site_of_vertex = np.full(structure.n_vertices + 1, -1)
            site_of_vertex[structure.indices] = self._site_at[places]
            names = ("lateral", "medial") if side == "L" else ("medial", "lateral")
            for view, name in zip(views, names, strict=True):
                sites = site_of_vertex[view.vertices]
                grey = view.grey * np.where(sites >= 0, 1, _UNANALYSED)
                panels.append(_Panel(sites, grey, f"{SIDE_NAMES[side]} {name}"))
        return panels

    @cached_property
    def _subcortex(self) -> tuple[UprightBox, Ints]:
        """The box around the voxels, and the place of each voxel in the box's order of sites."""
        volume = np.full(self._grid.shape, -1, dtype=np.int32)
        for structure, places in self._grid.spans():
            if not structure.side:
                volume.flat[structure.indices] = np.arange(places.start, places.stop)
        return UprightBox(volume >= 0, np.asarray(self._grid.affine), 1), volume[volume >= 0]

    def _slices(self, focus: Floats | None) -> list[_Panel]:
        if not self._grid.has_voxels:
            return []
        box, places = self._subcortex
        sites, grey = self._site_at[places], np.full(len(places), 0.5)
        if self._background is not None and np.median(mean := self._background[places]) > 0:
            grey = 0.85 * np.clip(mean / np.percentile(mean, 99), 0, 1)
        grey = grey * np.where(sites >= 0, 1, _UNANALYSED)
        weights = None if focus is None else np.where(sites >= 0, focus[sites], 0)

        plane = plane_of(box.axis)
        lengths, sizes = np.array(box.mask.shape)[plane], box.size[plane]
        zoom = min(np.array([_WIDTH // _SLICES, _SLICE_HEIGHT]) / (lengths * sizes))
        pixels = [
            np.linspace(0, length, max(int(length * size * zoom), 1), endpoint=False).astype(int)
            for length, size in zip(lengths, sizes, strict=True)
        ]
        volumes = np.nan_to_num(box.fill(sites), nan=-1).astype(int), np.nan_to_num(box.fill(grey))
        panels = []
        for index in box.choose_slices(_SLICES, weights):
            slices = [np.moveaxis(volume, box.axis, 0)[index] for volume in volumes]
            shown, shade = (np.rot90(each[np.ix_(*pixels)]) for each in slices)
            panels.append(_Panel(shown, shade, box.name_of_slice(index), box.sides))
        return panels


def _between(sites: Ints, pairs: Ints, n_sites: int, *, both_sides: bool) -> Bools:
    """Which pixels of a picture of sites lie where the two sites of one of (n, 2) pairs meet."""
    codes = pairs.min(axis=1).astype(np.int64) * n_sites + pairs.max(axis=1)
    border = np.zeros(sites.shape, dtype=bool)
    for axis in (0, 1):
        beside = np.roll(sites, 1, axis)
        meet = np.isin(np.minimum(sites, beside) * n_sites + np.maximum(sites, beside), codes)
        border |= meet | np.roll(meet, -1, axis) if both_sides else meet
    return border
