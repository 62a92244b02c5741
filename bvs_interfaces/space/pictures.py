"""Colouring flat pictures of the brain, whether they are slices or views of the cortex."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_interfaces.space.painter import ColourScale
from bvs_interfaces.stage.canvas import WIDTH, add_colour_bar, literal, new_figure, save_figure

_SUBJECTS_PER_ROW = 10
_MAP_SHARE = 0.91
# Blue turns to red at 0 with no grey between, so that the weakest active voxels stand out too.
_SIGNED = [
    (0, "#b3f0ff"),
    (0.2, "#1f9bff"),
    (0.5, "#1428b4"),
    (0.5, "#b4140a"),
    (0.8, "#ff8c00"),
    (1, "#fff27a"),
]


def symmetric_limits(values: Floats) -> tuple[float, float]:
    """The limits of a signed scale, which the largest few values may pass."""
    sizes = np.abs(values[np.isfinite(values)])
    top = float(np.percentile(sizes, 95 if len(sizes) > 100 else 100)) if sizes.any() else 1.0
    top = top or float(sizes.max())
    return -top, top


def overlay(
    grey: Floats, values: Floats, scale: ColourScale, limits: tuple[float, float], aspect: float
) -> tuple[Any, Any]:
    """A figure and its axes, with (height, width) values in colour over grey, and a colour bar."""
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


def write_on(axes: Any, x: float, y: float, text: str, va: str = "top", ha: str = "left") -> None:
    """Write a small white label on an overlay."""
    axes.text(x, y, text, color="white", fontsize=8, va=va, ha=ha)


def draw_mosaic(
    sites: Floats,
    aspect: float,
    maps: Mapping[str, tuple[Bools, Floats]],
    scale: ColourScale,
    path: Path,
) -> Path:
    """Draw one view of every subject. ``sites`` (height, width) is each pixel's site, or NaN."""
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
    return save_figure(figure, path)
