"""The picture of how activation changes over epochs."""

import math
from collections.abc import Sequence
from pathlib import Path

from bvs_core.arrays import Floats, Ints
from bvs_interfaces.stage.canvas import BLUE, GREY, ORANGE, new_figure, save_figure

_MOST_TICKS = 12


def epochs_figure(
    epochs: Sequence[int], active: Ints, estimate: Floats, units: str, path: Path
) -> Path:
    """Draw the change in extent and size, from (n_epochs, n_voxels) decisions and estimates."""
    figure = new_figure(2.8, layout=None)
    extent = figure.add_axes((0.08, 0.18, 0.4, 0.77), xlabel="epoch", ylabel="number active")
    size = figure.add_axes((0.585, 0.18, 0.4, 0.77), xlabel="epoch", ylabel=units)
    size.axhline(0, color=GREY, linewidth=0.6)
    for sign, colour, label in ((1, ORANGE, "positive"), (-1, BLUE, "negative")):
        style = {"color": colour, "marker": "o", "markersize": 4}
        extent.plot(epochs, (active == sign).sum(axis=1), label=label, **style)
        if (ever := (active == sign).any(axis=0)).any():
            size.plot(epochs, estimate[:, ever].mean(axis=1), **style)
    extent.legend(frameon=False)
    for axes in (extent, size):
        axes.set_xticks(epochs[:: math.ceil(len(epochs) / _MOST_TICKS)])
    return save_figure(figure, path)
