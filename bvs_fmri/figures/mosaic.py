"""One view of every subject of a group, side by side."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from bvs_core.arrays import Bools, Floats
from bvs_fmri.figures.canvas import WIDTH, add_colour_bar, literal, new_figure, save_figure
from bvs_fmri.figures.colours import colour_table
from bvs_fmri.figures.painter import ColourScale

_SUBJECTS_PER_ROW = 10


def draw_mosaic(
    sites: Floats,
    aspect: float,
    maps: Mapping[str, tuple[Bools, Floats]],
    scale: ColourScale,
    path: Path,
) -> Path:
    """Draw one view of every subject. ``sites`` (height, width) is each pixel's site, or NaN."""
    from matplotlib.colors import ListedColormap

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
    colormap = ListedColormap(colour_table(scale.colormap if scale.limits else "diverging") / 255)
    image = axes.imshow(values, cmap=colormap, vmin=low, vmax=high, **style)
    for number, subject in enumerate(maps):
        row, column = divmod(number, per_row)
        x, y = column * (width + 1) + (width - 1) / 2, row * (band + height) + band - 0.5
        axes.text(x, y, literal(subject), fontsize=7, ha="center", va="bottom")
    add_colour_bar(figure, image, (0.91, 0.1, 0.012, 0.8), scale.label)
    return save_figure(figure, path)
