"""Maps drawn on slices of the brain that they came from.

Slices are tiled into one image. That needs no template, so it serves native space and single
slices as well, and it takes a tenth of a second.
"""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats, Ints
from bvs_interfaces.space.painter import ColourScale, Painter
from bvs_interfaces.space.volume.upright import UprightBox, plane_of
from bvs_interfaces.stage.canvas import WIDTH, add_colour_bar, literal, new_figure, save_figure

_SLICES_PER_ROW = 6
_SUBJECTS_PER_ROW = 10
_MARGIN = 2
_MAP_SHARE = 0.91
_SIDES = (("L", "R"), ("P", "A"))
# Blue turns to red at 0 with no grey between, so that the weakest active voxels stand out too.
_SIGNED = [
    (0, "#b3f0ff"),
    (0.2, "#1f9bff"),
    (0.5, "#1428b4"),
    (0.5, "#b4140a"),
    (0.8, "#ff8c00"),
    (1, "#fff27a"),
]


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
        chosen = self._choose(rows * _SLICES_PER_ROW, focus)
        grey, shown = (_tile(volume, chosen, box.axis) for volume in (self._grey, box.fill(values)))
        aspect = box.size[plane[1]] / box.size[plane[0]]
        figure, axes = _overlay(grey, shown, scale, scale.limits or _symmetric(values), aspect)

        def label(x: float, y: float, text: str, va: str = "top", ha: str = "left") -> None:
            axes.text(x, y, text, color="white", fontsize=8, va=va, ha=ha)

        width, height = np.array(box.mask.shape)[plane]
        for number, index in enumerate(chosen):
            centre = np.array(box.mask.shape) / 2
            centre[box.axis] = index
            row, column = divmod(number, _SLICES_PER_ROW)
            label(column * width, row * height + height / 50, box.slice_name(box.axis, centre))
        left, right = _SIDES[plane[0]]
        label(0, height - 1, left, va="bottom")
        label(width - 1, height - 1, right, va="bottom", ha="right")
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
            for x, side in zip((0.03, 0.97), _SIDES[plane[0]], strict=True):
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
        height, width = sites.shape
        band = max(1, height // 5)
        per_row = min(len(maps), max(_SUBJECTS_PER_ROW, math.ceil(math.sqrt(len(maps)))))
        rows = math.ceil(len(maps) / per_row)

        values, masks = np.full((2, rows, band + height, per_row, width + 1), np.nan)
        in_mask = np.isfinite(sites)
        for number, (present, own) in enumerate(maps.values()):
            row, column = divmod(number, per_row)
            for mosaic, shown in ((values, own), (masks, 1)):
                at_sites = np.full(len(present), np.nan)
                at_sites[present] = shown
                mosaic[row, band:, column, :width][in_mask] = at_sites[sites[in_mask].astype(int)]
        values, masks = (mosaic.reshape(rows * (band + height), -1) for mosaic in (values, masks))

        sizes = np.abs(values[np.isfinite(values)])
        top = float(np.percentile(sizes, 99)) if sizes.any() else 1.0
        low, high = scale.limits or (-top, top)
        aspect = box.size[plane[1]] / box.size[plane[0]]
        inches = 0.9 * WIDTH * aspect * values.shape[0] / values.shape[1]
        figure = new_figure(float(np.clip(inches, 1.6, 2.2 * min(rows, 5))), layout=None)
        axes = figure.add_axes((0, 0, 0.9, 1))
        axes.set_axis_off()
        style = {"aspect": aspect, "interpolation": "nearest"}
        axes.imshow(masks, cmap="Greys", vmin=0, vmax=3, **style)
        colormap = scale.colormap if scale.limits else "RdBu_r"
        image = axes.imshow(values, cmap=colormap, vmin=low, vmax=high, **style)
        for number, subject in enumerate(maps):
            row, column = divmod(number, per_row)
            x, y = column * (width + 1) + (width - 1) / 2, row * (band + height) + band - 0.5
            axes.text(x, y, literal(subject), fontsize=7, ha="center", va="bottom")
        add_colour_bar(figure, image, (0.91, 0.1, 0.012, 0.8), scale.label)

        centre = np.argwhere(box.mask).mean(axis=0)
        centre[box.axis] = index
        side = "front is right" if box.axis == 0 else "left is left"
        return save_figure(figure, path), f"{box.slice_name(box.axis, centre)} mm, {side}"

    def _choose(self, count: int, focus: Floats | None) -> list[int]:
        """One slice from each of ``count`` slabs: the middle one, or the one with most focus."""
        area = self._box.sum_by_slice(1)
        weight = self._box.sum_by_slice(0 if focus is None else focus)
        present = np.flatnonzero((area > 0.15 * area.max()) | (weight > 0.2 * weight.max()))
        return [
            int(slab[weight[slab].argmax()] if weight[slab].any() else slab[len(slab) // 2])
            for slab in np.array_split(present, min(count, len(present)))
        ]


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


def _symmetric(values: Floats) -> tuple[float, float]:
    sizes = np.abs(values[np.isfinite(values)])
    top = float(np.percentile(sizes, 95 if len(sizes) > 100 else 100)) if sizes.any() else 1.0
    top = top or float(sizes.max())
    return -top, top


def _overlay(
    grey: Floats, values: Floats, scale: ColourScale, limits: tuple[float, float], aspect: float
) -> tuple[Any, Any]:
    import matplotlib as mpl
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import LinearSegmentedColormap, Normalize

    signed = LinearSegmentedColormap.from_list("signed", _SIGNED)
    colours = ScalarMappable(
        Normalize(*limits), mpl.colormaps[scale.colormap] if scale.limits else signed
    )
    picture = np.where(
        np.isfinite(values)[..., None],
        colours.to_rgba(np.nan_to_num(values))[..., :3],
        np.nan_to_num(grey)[..., None],
    )
    height = np.clip(WIDTH * _MAP_SHARE * aspect * grey.shape[0] / grey.shape[1], 1.6, 4.2)
    figure = new_figure(float(height), layout=None)
    figure.set_facecolor("black")
    axes = figure.add_axes((0, 0, _MAP_SHARE, 1))
    axes.set_axis_off()
    axes.imshow((picture * 255).astype(np.uint8), aspect=aspect, interpolation="nearest")
    extend = "both" if (values < limits[0]).any() or (values > limits[1]).any() else "neither"
    place = (_MAP_SHARE + 0.008, 0.1, 0.012, 0.8)
    add_colour_bar(figure, colours, place, scale.label, extend=extend, ink="white")
    return figure, axes
