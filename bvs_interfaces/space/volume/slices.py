"""Maps drawn on slices of the brain that they came from.

Slices are tiled into one image. That needs no template, so it serves native space and single
slices as well, and it takes a tenth of a second.
"""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_interfaces.space.painter import ColourScale, Painter
from bvs_interfaces.space.pictures import draw_mosaic, overlay, symmetric_limits, write_on
from bvs_interfaces.space.volume.upright import SIDES, UprightBox, plane_of
from bvs_interfaces.stage.canvas import add_colour_bar, new_figure, save_figure

_SLICES_PER_ROW = 6
_MARGIN = 2


class SlicePainter(Painter):
    """Draws the voxels of an (x, y, z) mask, over a background on the same grid."""

    def __init__(self, mask: Bools, affine: Floats, background: Floats | None) -> None:
        self._tight, self._box = UprightBox(mask, affine), UprightBox(mask, affine, _MARGIN)
        self._grey = self._box.mask * 0.5
        if background is not None:
            image = self._box.crop(background)
            if np.median(image[self._box.mask]) > 0:
                self._grey = np.clip(image / np.percentile(image[self._box.mask], 99), 0, 1) * 0.85

    def draw(
        self,
        values: Floats,
        scale: ColourScale,
        path: Path,
        *,
        rows: int = 1,
        focus: Floats | None = None,
    ) -> Path:
        box, plane = self._box, plane_of(self._box.axis)
        chosen = box.choose_slices(rows * _SLICES_PER_ROW, focus)
        grey, shown = (_tile(volume, chosen, box.axis) for volume in (self._grey, box.fill(values)))
        aspect = box.size[plane[1]] / box.size[plane[0]]
        figure, axes = overlay(grey, shown, scale, scale.limits or symmetric_limits(values), aspect)

        width, height = np.array(box.mask.shape)[plane]
        for number, index in enumerate(chosen):
            row, column = divmod(number, _SLICES_PER_ROW)
            write_on(axes, column * width, row * height + height / 50, box.name_of_slice(index))
        left, right = box.sides
        write_on(axes, 0, height - 1, left, va="bottom")
        write_on(axes, width - 1, height - 1, right, va="bottom", ha="right")
        return save_figure(figure, path)

    def draw_boundaries(
        self, effect: Floats, lines: Mapping[float, Ints], focus: int, label: str, path: Path
    ) -> Path:
        from matplotlib.collections import LineCollection

        box = self._tight
        sites = box.fill(np.arange(len(effect)))[box.mask]
        position = np.argwhere(box.mask)[np.argsort(sites)]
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
        index = int(box.sum_by_slice(focus + 1e-9).argmax())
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


def _tile(volume: Floats, slices: list[int], axis: int) -> Floats:
    tiles = [np.rot90(np.take(volume, index, axis)) for index in slices]
    while len(tiles) > _SLICES_PER_ROW and len(tiles) % _SLICES_PER_ROW:
        tiles.append(np.full(tiles[0].shape, np.nan))
    starts = range(0, len(tiles), _SLICES_PER_ROW)
    return np.block([tiles[start : start + _SLICES_PER_ROW] for start in starts])
