"""Maps drawn on slices of the brain that they came from.

That needs no template, so it serves native space and single slices as well.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_fmri.figures import viewer
from bvs_fmri.figures.canvas import add_colour_bar, new_figure, save_figure
from bvs_fmri.figures.mosaic import draw_mosaic
from bvs_fmri.figures.painter import ColourScale, Paint, Painter
from bvs_fmri.figures.pictures import MAP_WIDTH, save_picture
from bvs_fmri.figures.upright import SIDES, UprightBox, plane_of

_SLICES_PER_ROW = 5
_TALLEST_SLICE = 300
_MARGIN = 2
_BRIGHTEST = 0.8


class SlicePainter(Painter):
    """Draws the voxels of an (x, y, z) mask, over a background on the same grid."""

    def __init__(self, mask: Bools, affine: Floats, background: Floats | None) -> None:
        self._mask, self._affine, self._box = mask, affine, UprightBox(mask, affine, _MARGIN)
        self._grey = self._box.mask * 0.5
        self._anatomy_file: Path | None = None
        if background is not None:
            image = np.nan_to_num(self._box.crop(background))
            middle, high = np.percentile(image[self._box.mask], [50, 99])
            if middle > 0:
                self._grey = np.clip(image / high, 0, 1) * _BRIGHTEST

    @cached_property
    def _tight(self) -> UprightBox:
        return UprightBox(self._mask, self._affine)

    def draw_paint(self, paint: Paint, path: Path, *, large: bool, focus: Floats | None) -> Path:
        """A large picture has a row for each plane. A small one has all planes in its one row."""
        box = self._box
        rows = [
            [(axis, index) for axis, n in counts for index in box.choose_slices(axis, n, focus)]
            for counts in self._layout(large)
        ]
        widest = max(sum(box.lengths(axis)[0] for axis, _ in row) for row in rows)
        tallest = max(box.lengths(axis)[1] for axis in box.cut_axes)
        zoom = min(MAP_WIDTH / widest, _TALLEST_SLICE / tallest)
        panels = [[box.panel(box.sites, self._grey, *cut, zoom) for cut in row] for row in rows]
        return save_picture(panels, paint, path)

    def _layout(self, large: bool) -> list[list[tuple[int, int]]]:
        """For each row, the axes to cut across, with the number of slices."""
        main, *others = axes = self._box.cut_axes
        if not large:
            return [[(main, _SLICES_PER_ROW + 1 - len(others)), *((axis, 1) for axis in others)]]
        row_length = _SLICES_PER_ROW * self._box.lengths(main)[0]
        fitting = [round(row_length / self._box.lengths(axis)[0]) for axis in axes]
        counts = np.clip(fitting, 1, _SLICES_PER_ROW).tolist()
        return [[pair] for pair in zip(axes, counts, strict=True)]

    def save_for_viewer(
        self, paint: Paint, start: int, regions: Ints | None, names: Sequence[str], path: Path
    ) -> list[Path]:
        if self._anatomy_file is None:
            shared = path.with_stem(f"{path.stem}_anatomy")
            self._anatomy_file = viewer.write_anatomy(self._box, self._grey, regions, names, shared)
        return [self._anatomy_file, viewer.write_map(self._box, paint, start, path)]

    def draw_boundaries(
        self, effect: Floats, lines: Mapping[float, Ints], focus: int, label: str, path: Path
    ) -> Path:
        from matplotlib.collections import LineCollection

        box, position = self._tight, self._tight.voxels
        thin = [axis for axis in range(3) if box.mask.shape[axis] == 1]
        normals = thin[:1] or [2, 1, 0]
        top = float(np.percentile(np.abs(effect), 99)) or 1.0
        style = {"cmap": "coolwarm", "vmin": -top, "vmax": top, "interpolation": "nearest"}

        figure = new_figure(4.0, layout=None)
        widths = [(box.mask.shape * box.size)[plane_of(normal)[0]] for normal in normals]
        margins = {"left": 0.01, "right": 0.9, "bottom": 0.02, "top": 0.92, "wspace": 0.03}
        panels = figure.add_gridspec(1, len(normals), width_ratios=widths, **margins)
        for number, normal in enumerate(normals):
            axes, plane = figure.add_subplot(panels[number]), plane_of(normal)
            picture = np.take(box.fill(effect), position[focus, normal], normal)
            aspect = box.size[plane[1]] / box.size[plane[0]]
            image = axes.imshow(picture.T, origin="lower", aspect=aspect, **style)
            in_slice = position[:, normal] == position[focus, normal]
            for width, pairs in lines.items():
                pixels = position[pairs[in_slice[pairs].all(axis=1)]][:, :, plane]
                sides = list(shared_sides(pixels))
                axes.add_collection(LineCollection(sides, colors="black", linewidths=width))
            axes.set(xticks=[], yticks=[], facecolor="white")
            axes.set_title(box.slice_name(normal, position[focus]), fontsize=9)
            for x, side in zip((0.03, 0.97), SIDES[plane[0]], strict=True):
                axes.text(x, 0.02, side, transform=axes.transAxes, ha="center", fontsize=8)
        add_colour_bar(figure, image, (0.918, 0.15, 0.012, 0.65), label, extend="both")
        return save_figure(figure, path)

    def draw_subjects(
        self,
        maps: Mapping[str, tuple[Bools, Floats]],
        scale: ColourScale,
        focus: Floats,
        path: Path,
    ) -> tuple[Path, str]:
        box, plane = self._tight, plane_of(self._tight.axis)
        # With no focus anywhere, the slice with most voxels is taken.
        index = int(box.sum_by_slice(focus + 1e-9, box.axis).argmax())
        sites = np.rot90(np.take(box.fill(np.arange(len(focus))), index, box.axis))
        aspect = box.size[plane[1]] / box.size[plane[0]]
        centre = np.argwhere(box.mask).mean(axis=0)
        centre[box.axis] = index
        side = "front is right" if box.axis == 0 else "left is left"
        words = f"{box.slice_name(box.axis, centre)} mm, {side}"
        return draw_mosaic(sites, aspect, maps, scale, path), words


def shared_sides(pairs: Ints) -> Floats:
    """(n, 2, 2) the ends of the side that each of (n, 2, 2) pairs of adjacent pixels shares.

    >>> shared_sides(np.array([[[0, 0], [1, 0]]])).tolist()
    [[[0.5, -0.5], [0.5, 0.5]]]
    """
    middle = pairs.mean(axis=1)
    along = np.abs(pairs[:, 1] - pairs[:, 0])[:, ::-1] / 2
    return np.stack([middle - along, middle + along], axis=1)
